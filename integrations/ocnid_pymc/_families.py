"""PyMC's distributions as the library's families."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.util import check_dist_not_registered
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

End: TypeAlias = float | TensorVariable


class Family(NamedTuple):
    """Each function but `read` takes the parameters of the library's family of this name."""

    distribution: Any
    n_parameters: int
    build: Callable[..., TensorVariable]
    ends: Callable[..., tuple[End, End]]
    spread: Callable[..., TensorVariable]
    read: Callable[..., Sequence[Any]] = lambda *parameters: parameters
    """From the parameters of PyMC's operator."""


def _real(*_: Any) -> tuple[End, End]:
    return -np.inf, np.inf


def _positive(*_: Any) -> tuple[End, End]:
    return 0.0, np.inf


def _last(*parameters: Any) -> Any:
    return parameters[-1]


def _truncated_normal(loc: Any, scale: Any, low: Any, high: Any) -> TensorVariable:
    # PyMC's gradient is NaN at an infinite end unless it is told that the end is absent.
    low, high = (None if np.isinf(fixed_value(end) or 0) else end for end in (low, high))
    return pm.TruncatedNormal.dist(loc, scale, lower=low, upper=high)


FAMILIES = {
    "Exponential": Family(
        pm.Exponential, 1, pm.Exponential.dist, _positive, lambda r: 1 / r, lambda s: [1 / s]
    ),
    "Weibull": Family(pm.Weibull, 2, pm.Weibull.dist, _positive, lambda k, s: s / (1 + k)),
    "Normal": Family(pm.Normal, 2, pm.Normal.dist, _real, _last),
    "LogNormal": Family(pm.LogNormal, 2, pm.LogNormal.dist, _positive, lambda m, s: pt.exp(m) * s),
    "HalfNormal": Family(pm.HalfNormal, 1, pm.HalfNormal.dist, _positive, _last, lambda _, s: [s]),
    "TruncatedNormal": Family(
        pm.TruncatedNormal,
        4,
        _truncated_normal,
        lambda *p: p[2:],
        lambda _, s, a, b: pt.minimum(s, b - a),
    ),
    "Cauchy": Family(pm.Cauchy, 2, pm.Cauchy.dist, _real, _last),
    "HalfCauchy": Family(
        pm.HalfCauchy, 2, lambda _, s: pm.HalfCauchy.dist(s), _positive, _last, lambda s: [0.0, s]
    ),
    "Pareto": Family(pm.Pareto, 2, pm.Pareto.dist, lambda _, s: (s, np.inf), lambda k, s: s / k),
    "Gumbel": Family(pm.Gumbel, 2, pm.Gumbel.dist, _real, _last),
    "Logistic": Family(pm.Logistic, 2, pm.Logistic.dist, _real, _last),
    "Laplace": Family(pm.Laplace, 2, pm.Laplace.dist, _real, _last),
    "Uniform": Family(
        pm.Uniform, 2, pm.Uniform.dist, lambda a, b: (a, b), lambda a, b: (b - a) / 2
    ),
    # ChiSquared is a gamma operator too.
    "Gamma": Family(
        pm.Gamma, 2, pm.Gamma.dist, _positive, lambda a, r: a**0.5 / r, lambda a, s: [a, 1 / s]
    ),
    "InverseGamma": Family(
        pm.InverseGamma, 2, pm.InverseGamma.dist, _positive, lambda a, s: s / (1 + a) ** 1.5
    ),
    "Beta": Family(
        pm.Beta,
        2,
        pm.Beta.dist,
        lambda *_: (0.0, 1.0),
        lambda a, b: (a * b / (a + b + 1)) ** 0.5 / (a + b),
    ),
    "StudentT": Family(
        pm.StudentT, 3, lambda df, m, s: pm.StudentT.dist(df, mu=m, sigma=s), _real, _last
    ),
}


def is_constant(variables: Sequence[Any]) -> bool:
    return all(v.owner is not None or isinstance(v, Constant) for v in ancestors(variables))


def evaluate(variable: TensorVariable) -> np.ndarray:
    return variable.eval(mode="FAST_COMPILE")


def fixed_value(end: End) -> float | None:
    """The one number that an end has at every site and for all parameters, if there is one."""
    if isinstance(end, float):
        return end
    if not is_constant([end]):
        return None
    values = np.unique(evaluate(end))
    return float(values[0]) if len(values) == 1 else None


def family_of(variable: TensorVariable) -> str | None:
    operator = getattr(getattr(variable, "owner", None), "op", None)
    return next(
        (name for name, row in FAMILIES.items() if isinstance(operator, row.distribution)), None
    )


def parameters_of(variable: TensorVariable, name: str) -> list[TensorVariable]:
    given = variable.owner.op.dist_params(variable.owner)
    return [
        pt.as_tensor(p).astype("float64")
        for p in FAMILIES[name].read(*(p.astype("float64") for p in given))
    ]


def read_block(dist: Any, label: str) -> tuple[str, int, list[TensorVariable]]:
    """A `.dist()`'s family, its length along the order, and parameters with its batch axes."""
    name = family_of(dist)
    if name is None:
        given = getattr(getattr(dist, "owner", None), "op", type(dist).__name__)
        raise TypeError(
            f"{label} is {given}. Pass the .dist() of a continuous scalar PyMC distribution: "
            f"{', '.join(FAMILIES)} or ChiSquared."
        )
    check_dist_not_registered(dist)
    parameters = parameters_of(dist, name)
    if dist.ndim == 0:
        return name, 1, [p[None] for p in parameters]
    length = dist.type.shape[-1]
    if length is None:
        length = int(evaluate(dist.shape[-1]))
    size = dist.owner.op.size_param(dist.owner)
    if dist.ndim > 1 and not rv_size_is_none(size):
        # One parameter carries the batch, and it is not one that may be a constant end.
        parameters[0] = pt.broadcast_to(parameters[0], tuple(size))
    return name, length, [pt.atleast_1d(p) for p in parameters]
