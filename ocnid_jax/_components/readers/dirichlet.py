"""A Dirichlet from any library, as the gammas whose shares of their sum it is."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from ..._pytrees import is_concrete
from ..._tfp import tfd
from ..families.family import Shape
from ..families.gamma import Share
from ..rounding import AsGiven


def read_dirichlet(law: Any) -> tuple[Share, Shape] | None:
    """A Dirichlet's gammas and their batch shape, or None for any other law."""
    kind = type(law).__module__.partition(".")[0], type(law).__name__
    if kind == ("numpyro", "ExpandedDistribution") and (inner := read_dirichlet(law.base_dist)):
        return inner[0], (*law.batch_shape, *law.event_shape)
    if kind == ("scipy", "dirichlet_frozen"):
        concentration = law.alpha.astype(np.float64)
    elif kind == ("numpyro", "Dirichlet") or isinstance(law, tfd.Dirichlet):
        concentration = AsGiven(law).concentration
    else:
        return None
    if is_concrete(concentration):
        concentration = np.asarray(concentration, np.float64)
    else:
        concentration = concentration.astype(jnp.result_type(float, concentration))
    return Share(concentration, np.ones((), concentration.dtype)), concentration.shape  # type: ignore[arg-type]
