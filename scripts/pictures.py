"""Draw the docs' two pictures of the README's example."""

from pathlib import Path

import pandas as pd

import ocnid_jax as oc

DOCS = Path(__file__).parents[1] / "docs"

study = oc.groups.means(pd.read_csv(DOCS / "data/plants.csv"), outcome="weight", group="treatment")
oc.plot.estimates(study, "A < control < B").figure.savefig(DOCS / "pictures/estimates.png", dpi=110)
table = study.compare("A < control < B; A = control < B; A = control = B")
oc.plot.hypotheses(table).figure.savefig(DOCS / "pictures/hypotheses.png", dpi=110)
