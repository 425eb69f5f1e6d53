"""Draw the pictures of the README's example, and of the guide to rankings."""

import contextlib
import re
from pathlib import Path

import pandas as pd
from matplotlib import pyplot

import ocnid_jax as oc

DOCS = Path(__file__).parents[1] / "docs"

study = oc.groups.means(pd.read_csv(DOCS / "data/plants.csv"), outcome="weight", group="treatment")
oc.plot.estimates(study, "A < control < B").figure.savefig(DOCS / "pictures/estimates.png", dpi=110)
table = study.compare("A < control < B; A = control < B; A = control = B")
oc.plot.hypotheses(table).figure.savefig(DOCS / "pictures/hypotheses.png", dpi=110)

with contextlib.chdir(DOCS.parent):
    exec("".join(re.findall(r"```python\n(.*?)```", (DOCS / "rankings.md").read_text(), re.S)), {})
pyplot.savefig(DOCS / "pictures/skills.png", dpi=110)
