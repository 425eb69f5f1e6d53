"""The part of the sweep that takes the branches for a GPU or TPU, on whatever device there is."""

from typing import NamedTuple


class Share(NamedTuple):
    routes: str
    """They are the same in both dtypes."""
    size: float = 0.5
    """A factor on the usual number of problems."""


_ATOMS = "atoms atoms-direct atoms-marginals atoms-cftp"

SHARES = {
    "normals": Share(
        "concrete batch adaptive vmap gradient direct traced batched cftp cdf pdf moments ranks",
        0.25,
    ),
    "logistics": Share("batch", 0.25),
    "long": Share("batch direct"),
    "gammas": Share("batch gradient direct batched cftp"),
    "betas": Share("concrete direct cdf pathwise"),
    "heavy": Share("concrete direct"),
    "tables": Share("concrete direct cftp cdf"),
    "mixture": Share("gradient direct"),
    "zigzag": Share("batch direct batched cftp"),
    "diamond": Share("gradient cdf"),
    "tied-mixed": Share("bayes direct"),
    "cut-normals": Share("concrete direct"),
    "rankings": Share("batch gradient"),
    "judges": Share("rows rows-gradient"),
    "luce-judges": Share("rows rows-gradient"),
    "poisson-atoms": Share(f"{_ATOMS} atoms-gradient"),
    "listed-atoms": Share(_ATOMS),
}
