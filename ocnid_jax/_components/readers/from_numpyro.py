"""NumPyro's distributions as families. They are known by name, so NumPyro is never imported."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from ..._pytrees import is_concrete
from ..families.elementary import Cauchy, HalfCauchy, Laplace, Logistic, Uniform
from ..families.family import Family
from ..families.gamma import Beta, Gamma, HalfStudentT, InverseGamma, StudentT
from ..families.hazard import Exponential, Gumbel, Pareto, Weibull
from ..families.normal import HalfNormal, LogNormal, Normal, TruncatedNormal
from ..families.wrappers import Affine, Truncated
from .discrete import read_discrete, unknown_discrete

# The family, and the attribute or constant for each of its parameters.
_PLAIN: dict[str, tuple[Any, ...]] = {
    "Beta": (Beta, "concentration1", "concentration0"),
    "BetaProportion": (Beta, "concentration1", "concentration0"),
    "Cauchy": (Cauchy, "loc", "scale"),
    "Chi2": (Gamma, "concentration", "rate"),
    "Exponential": (Exponential, "rate"),
    "Gamma": (Gamma, "concentration", "rate"),
    "Gumbel": (Gumbel, "loc", "scale"),
    "HalfCauchy": (HalfCauchy, 0, "scale"),
    "HalfNormal": (HalfNormal, "scale"),
    "InverseGamma": (InverseGamma, "concentration", "rate"),
    "Laplace": (Laplace, "loc", "scale"),
    "Logistic": (Logistic, "loc", "scale"),
    "LogNormal": (LogNormal, "loc", "scale"),
    "Normal": (Normal, "loc", "scale"),
    "Pareto": (Pareto, "alpha", "scale"),
    "StudentT": (StudentT, "df", "loc", "scale"),
    "Uniform": (Uniform, "low", "high"),
    "Weibull": (Weibull, "concentration", "scale"),
}
_TRUNCATED = [
    f"{side}Truncated{kind}"
    for side in ("Left", "Right", "TwoSided")
    for kind in ("Distribution", "Gamma")
]


def _kind(thing: Any) -> str:
    """The name of NumPyro's class; empty for any other, such as a user's subclass."""
    return type(thing).__name__ if type(thing).__module__.startswith("numpyro.") else ""


def _concrete(value: Any) -> np.ndarray:
    return np.asarray(value, np.float32 if np.asarray(value).dtype == np.float32 else np.float64)


def _floats(*values: Any) -> list[Any]:
    """The values as float arrays. Concrete ones become NumPy's, and are not rounded."""
    dtype = jnp.result_type(float, *values)
    # A traced value stays the same object if it can, which shows when two components share it.
    return [
        _concrete(v) if is_concrete(v) else v if v.dtype == dtype else v.astype(dtype)
        for v in values
    ]


def _has_atoms(law: Any) -> bool:
    is_wrapped = _kind(law) in (*_TRUNCATED, "TransformedDistribution", "ExpandedDistribution")
    if is_wrapped:
        return _has_atoms(law.base_dist)
    return bool(getattr(law.support, "is_discrete", False)) and not law.event_shape


def read_numpyro(law: Any, label: str) -> Family:
    """The law's family, whose parameters broadcast to its batch shape but may have fewer axes."""
    kind = _kind(law)
    if kind in _PLAIN:
        family, *fields = _PLAIN[kind]
        return family(*_floats(*(getattr(law, f) if isinstance(f, str) else f for f in fields)))
    if kind == "ExpandedDistribution":
        return read_numpyro(law.base_dist, label)
    if discrete := read_discrete(law):
        return discrete
    if _has_atoms(law):
        raise unknown_discrete(label)
    if kind in _TRUNCATED:
        base = read_numpyro(law.base_dist, label)
        ends = getattr(law, "low", -np.inf), getattr(law, "high", np.inf)
        if isinstance(base, Normal):
            return TruncatedNormal(*_floats(base.loc, base.scale, *ends))
        return Truncated(base, *_floats(*ends))
    if kind == "FoldedDistribution" and _kind(law.base_dist) == "StudentT":
        df, loc, scale = _floats(law.base_dist.df, law.base_dist.loc, law.base_dist.scale)
        if is_concrete(loc) and loc.any():
            raise ValueError(
                f"{label} folds a StudentT whose loc is not 0; only that one is known."
            )
        return HalfStudentT(
            df, loc, scale if is_concrete(loc) else jnp.where(loc == 0, scale, jnp.nan)
        )
    if kind == "TransformedDistribution" and {*map(_kind, law.transforms)} <= {"AffineTransform"}:
        family = read_numpyro(law.base_dist, label)
        for transform in law.transforms:
            family = Affine(family, *_floats(transform.loc, transform.scale))
        return family
    if kind == "TransformedDistribution":
        raise TypeError(
            f"{label} has the transforms {[type(each).__name__ for each in law.transforms]}, its "
            "base's own included, and only affine ones can be read. Use TFP's bijectors."
        )
    raise TypeError(
        f"{label}: NumPyro's {type(law).__name__} cannot be a component. Pass one of "
        f"{', '.join(_PLAIN)}, truncated if need be; a folded "
        "StudentT; any scalar TFP distribution with a cdf; or oc.Tabulated."
    )
