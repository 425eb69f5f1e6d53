"""The parts of the sweep that run under other settings than the defaults."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import jax

from ocnid_jax._backend.programs import compiling_after
from ocnid_jax._platform import as_accelerator


class Share(NamedTuple):
    routes: str
    """They are the same in both dtypes."""
    size: float = 0.5
    """A factor on the usual number of problems."""


_ATOMS = "atoms atoms-direct atoms-marginals atoms-cftp"

_ON_AN_ACCELERATOR = {
    "normals": Share(
        "concrete batch adaptive vmap gradient direct traced batched cftp cdf pdf moments ranks "
        "quantile",
        0.25,
    ),
    "logistics": Share("batch", 0.25),
    "shared-tie": Share("bayes direct quantile"),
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
_BESIDE_AN_ACCELERATOR = {
    "normals": Share("concrete batch direct cftp", 1),
    "shared-scale": Share("concrete direct"),
    "foreign": Share("concrete direct"),
    "zigzag": Share("batch direct", 1),
}
_COMPILED = {
    "normals": Share("concrete direct cftp cdf pdf moments ranks bayes quantile"),
    "shared-scale": Share("concrete direct quantile"),
    "long": Share("concrete direct"),
    "gammas": Share("concrete direct cftp moments"),
    "betas": Share("concrete direct"),
    "heavy": Share("concrete jit direct"),
    "bounded": Share("concrete jit direct"),
    "far-truncated": Share("concrete direct"),
    "tables": Share("concrete jit direct cdf"),
    "foreign": Share("concrete jit direct"),
    "zigzag": Share("concrete jit direct cftp"),
    "tied-students": Share("bayes direct", 0.3),
    "cut-normals": Share("concrete jit direct cdf"),
    "dirichlet": Share("bayes direct"),
    "rankings": Share("concrete"),
    "poisson-atoms": Share(_ATOMS),
    "listed-atoms": Share(_ATOMS),
}
_SUMMARIES = "concrete cdf pdf bayes"
_WITH_X64_OFF = {
    "dates": Share(f"{_SUMMARIES} moments ranks direct cftp quantile", 1),
    "shared-scale": Share(f"{_SUMMARIES} direct quantile"),
    "far-truncated": Share(f"{_SUMMARIES} moments direct cftp"),
    "shifted": Share("concrete direct"),
    "shifted-zigzag": Share("concrete direct"),
    "scipy-methods": Share("concrete direct"),
    "normals": Share(f"{_SUMMARIES} ranks"),
    "gammas": Share(_SUMMARIES),
    "tied-students": Share("bayes"),
    "mixture": Share("concrete"),
    "normal-tables": Share("compare"),
    "poisson-atoms": Share("atoms atoms-marginals"),
}


class Mode(NamedTuple):
    shares: dict[str, Share]
    dtypes: tuple[str, ...] = ("float64", "float32")


MODES = {
    "accelerator": Mode(_ON_AN_ACCELERATOR),
    "beside-accelerator": Mode(_BESIDE_AN_ACCELERATOR),
    "compiled": Mode(_COMPILED),
    "x64-off": Mode(_WITH_X64_OFF, ("float64",)),
}


@contextlib.contextmanager
def settings(mode: str, dtype: str) -> Iterator[None]:
    with (
        jax.enable_x64(dtype == "float64" and mode != "x64-off"),
        as_accelerator(mode in ("accelerator", "beside-accelerator")),
        compiling_after(0) if mode in ("accelerator", "compiled") else contextlib.nullcontext(),
    ):
        yield
