"""NumPyro's distributions as the library's components."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpyro.distributions as nd
from numpyro.distributions import truncated

from ocnid_jax._integration import FAMILIES

_TRUNCATED = (
    truncated.LeftTruncatedDistribution,
    truncated.RightTruncatedDistribution,
    truncated.TwoSidedTruncatedDistribution,
)


def _same(name: str, *fields: str) -> Callable[[Any], tuple[Any, ...]]:
    return lambda law: (name, *(getattr(law, field) for field in fields))


_READERS: dict[type, Callable[[Any], tuple[Any, ...]]] = {
    **{
        getattr(nd, name): _same(name, "loc", "scale")
        for name in ("Normal", "LogNormal", "Cauchy", "Gumbel", "Logistic", "Laplace")
    },
    nd.Exponential: _same("Exponential", "rate"),
    nd.Weibull: _same("Weibull", "concentration", "scale"),
    nd.HalfNormal: _same("HalfNormal", "scale"),
    nd.HalfCauchy: lambda law: ("HalfCauchy", 0, law.scale),
    nd.Pareto: _same("Pareto", "alpha", "scale"),
    nd.Uniform: _same("Uniform", "low", "high"),
    nd.Gamma: _same("Gamma", "concentration", "rate"),
    nd.Chi2: _same("Gamma", "concentration", "rate"),
    nd.InverseGamma: _same("InverseGamma", "concentration", "rate"),
    nd.Beta: _same("Beta", "concentration1", "concentration0"),
    nd.StudentT: _same("StudentT", "df", "loc", "scale"),
}


def convert(law: Any) -> Any:
    """Anything that is not a NumPyro distribution passes through."""
    if not isinstance(law, nd.Distribution):
        return law
    shape = law.batch_shape
    if isinstance(law, nd.ExpandedDistribution):
        law = law.base_dist
    if isinstance(law, _TRUNCATED) and type(law.base_dist) is nd.Normal:
        ends = getattr(law, "low", -jnp.inf), getattr(law, "high", jnp.inf)
        name, *parameters = "TruncatedNormal", law.base_dist.loc, law.base_dist.scale, *ends
    elif type(law) in _READERS:
        name, *parameters = _READERS[type(law)](law)
    else:
        raise TypeError(
            f"NumPyro's {type(law).__name__} cannot be a component. Pass TruncatedNormal, "
            f"{', '.join(kind.__name__ for kind in _READERS)}, or any scalar TFP distribution "
            "with a cdf."
        )
    dtype = jnp.result_type(float, *parameters)
    return FAMILIES[name](*(jnp.broadcast_to(jnp.asarray(p, dtype), shape) for p in parameters))
