"""The library's families as PyTensor graphs."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import binomln, check_parameters, factln
from pymc.distributions.distribution import support_point
from pymc.logprob.utils import CheckParameterValue
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from .graphs import fixed_value

Kind: TypeAlias = str | tuple[Any, ...]
"""An entry of `Law.kinds`, which lists the forms that it takes."""
End: TypeAlias = float | TensorVariable


class Family(NamedTuple):
    """One family's graphs. Each function takes the parameters that `Law.problem` does."""

    n_parameters: int
    log_density: Callable[..., TensorVariable]
    """It takes x first, and leaves out the mass of a truncation, which goes with log Z."""
    ends: Callable[..., tuple[End, End]]
    centre: Callable[..., End]
    spread: Callable[..., End]
    has_gaps: bool = False
    """Whether the density is zero somewhere between its ends."""
    is_discrete: bool = False
    knots: tuple[float, ...] = ()
    """The grid points of a tabulated density that border on some mass."""


def _of_pymc(
    n_parameters: int,
    build: Callable[..., TensorVariable],
    ends: Callable[..., tuple[End, End]],
    spread: Callable[..., TensorVariable],
) -> Family:
    return Family(
        n_parameters,
        lambda x, *p: pm.logp(build(*p), x, warn_rvs=False),
        ends,
        lambda *p: support_point(build(*p)),
        spread,
    )


def _discrete(n_parameters: int, build: Any, ends: Callable[..., tuple[End, End]]) -> Family:
    """A discrete family, with the parameters of SciPy's law of the same name."""
    return _of_pymc(n_parameters, build, ends, _last)._replace(is_discrete=True)


def with_checks_of(
    x: TensorVariable, logp: TensorVariable, inputs: Sequence[Any]
) -> TensorVariable:
    """x, under the checks that one of PyMC's logps makes of its inputs."""
    for part in ancestors([logp], blockers=inputs):
        if part not in inputs and part.owner and isinstance(part.owner.op, CheckParameterValue):
            x = part.owner.op(x, *part.owner.inputs[1:])
    return x


def _trials(n_parameters: int, build: Any, ends: Any, tally: Any) -> Family:
    """A family that counts trials, whose last parameters are p and 1 - p.

    `tally` gives the log of the number of ways to x, and its successes and failures. PyMC's own
    logp may or may not lose the digits of 1 - p, and Z must be that of the same law.
    """

    def log_power(p: Any, q: Any, count: Any) -> TensorVariable:
        near_one = pt.log1p(-pt.where(q < 0.5, q, 0))
        return count * pt.where(q < 0.5, near_one, pt.log(pt.where(pt.eq(count, 0), 1, p)))

    def log_density(x: TensorVariable, *parameters: Any) -> TensorVariable:
        (*shapes, p, q), (low, high) = parameters, ends(*parameters)
        log_ways, successes, failures = tally(x, *shapes)
        found = log_ways + log_power(p, q, successes) + log_power(q, p, failures)
        found = pt.where((low <= x) & (x <= high), found, -np.inf)
        own = pm.logp(build(*shapes, p), x, warn_rvs=False)
        return with_checks_of(found, own, [x, *parameters])

    return _discrete(n_parameters, None, ends)._replace(log_density=log_density)


def _negative_binomial_tally(x: TensorVariable, n: TensorVariable) -> tuple[Any, Any, Any]:
    """The `tally` of x failures before the nth success."""
    # For a large n, the difference of two log-gammas would lose more than Stirling's series.
    stirling = x * pt.log(n) + (n + x - 0.5) * pt.log1p(x / n) - x - x / (12 * n * (n + x))
    return pt.where(n > 1e3, stirling, pt.gammaln(x + n) - pt.gammaln(n)) - factln(x), n, x


def _real(*_: Any) -> tuple[End, End]:
    return -np.inf, np.inf


def _positive(*_: Any) -> tuple[End, End]:
    return 0.0, np.inf


def _last(*parameters: Any) -> Any:
    return parameters[-1]


def _truncated_normal(loc: Any, scale: Any, low: Any, high: Any) -> TensorVariable:
    return pm.TruncatedNormal.dist(loc, scale, lower=low, upper=high)


def _truncated_normal_density(x: Any, loc: Any, scale: Any, *ends: Any) -> TensorVariable:
    """PyMC's logp with infinite ends dropped or moved far out, where its gradient is not NaN."""
    far = pt.minimum(loc, x) - 10 * scale, pt.maximum(loc, x) + 10 * scale

    def finite(end: Any, absent: float, other: Any) -> Any:
        if (known := fixed_value(end)) is None:
            return pt.where(pt.eq(end, absent), other, end)
        return None if known == absent else end

    law = _truncated_normal(loc, scale, *map(finite, ends, _real(), far))
    return pm.logp(law, x, warn_rvs=False)


# The half families' loc is always zero here; `read` moves them with "Shifted".
_NAMED = {
    "Exponential": _of_pymc(1, pm.Exponential.dist, _positive, lambda r: 1 / r),
    "Weibull": _of_pymc(2, pm.Weibull.dist, _positive, lambda k, s: s / (1 + k)),
    "Normal": _of_pymc(2, pm.Normal.dist, _real, _last),
    "LogNormal": _of_pymc(2, pm.LogNormal.dist, _positive, lambda m, s: pt.exp(m) * s),
    "HalfNormal": _of_pymc(1, pm.HalfNormal.dist, _positive, _last),
    "TruncatedNormal": _of_pymc(
        4, _truncated_normal, lambda *p: p[2:], lambda _, s, a, b: pt.minimum(s, b - a)
    )._replace(log_density=_truncated_normal_density),
    "Cauchy": _of_pymc(2, pm.Cauchy.dist, _real, _last),
    "HalfCauchy": _of_pymc(2, lambda _, s: pm.HalfCauchy.dist(s), _positive, _last),
    "Pareto": _of_pymc(2, pm.Pareto.dist, lambda _, s: (s, np.inf), lambda k, s: s / k),
    "Gumbel": _of_pymc(2, pm.Gumbel.dist, _real, _last),
    "Logistic": _of_pymc(2, pm.Logistic.dist, _real, _last),
    "Laplace": _of_pymc(2, pm.Laplace.dist, _real, _last),
    "Uniform": _of_pymc(2, pm.Uniform.dist, lambda a, b: (a, b), lambda a, b: (b - a) / 2),
    "Gamma": _of_pymc(2, pm.Gamma.dist, _positive, lambda a, r: a**0.5 / r),
    "InverseGamma": _of_pymc(2, pm.InverseGamma.dist, _positive, lambda a, s: s / (1 + a) ** 1.5),
    "Beta": _of_pymc(
        2, pm.Beta.dist, lambda *_: (0.0, 1.0), lambda a, b: (a * b / (a + b + 1)) ** 0.5 / (a + b)
    ),
    "StudentT": _of_pymc(3, lambda df, m, s: pm.StudentT.dist(df, mu=m, sigma=s), _real, _last),
    "HalfStudentT": _of_pymc(3, lambda df, _, s: pm.HalfStudentT.dist(df, s), _positive, _last),
    "poisson": _discrete(1, pm.Poisson.dist, _positive),
    "bernoulli": _trials(2, pm.Bernoulli.dist, lambda *_: (0.0, 1.0), lambda x: (0, x, 1 - x)),
    "binom": _trials(
        3, pm.Binomial.dist, lambda n, *_: (0.0, n), lambda x, n: (binomln(n, x), x, n - x)
    ),
    "nbinom": _trials(
        3, lambda n, p: pm.NegativeBinomial.dist(n=n, p=p), _positive, _negative_binomial_tally
    ),
    "geom": _trials(2, pm.Geometric.dist, lambda *_: (1.0, np.inf), lambda x: (0, 1, x - 1)),
    "betabinom": _discrete(
        3, lambda n, a, b: pm.BetaBinomial.dist(a, b, n), lambda n, *_: (0.0, n)
    ),
    "randint": _discrete(
        2, lambda a, b: pm.DiscreteUniform.dist(a, b - 1), lambda a, b: (a, b - 1)
    ),
}


def _shifted(kind: Kind) -> Family:
    base = family(kind)

    def ends(*p: Any) -> tuple[End, End]:
        low, high = (
            end if fixed_value(end) in (-np.inf, np.inf) else end + p[-1]
            for end in base.ends(*p[:-1])
        )
        return low, high

    return Family(
        base.n_parameters + 1,
        lambda x, *p: base.log_density(x - p[-1], *p[:-1]),
        ends,
        lambda *p: base.centre(*p[:-1]) + p[-1],
        lambda *p: base.spread(*p[:-1]),
    )


def _truncated(kind: Kind) -> Family:
    """The truncated family, without the cdf that PyMC's logp needs and some families lack."""
    base = family(kind)

    def log_density(x: TensorVariable, *p: Any) -> TensorVariable:
        found = pt.where((p[-2] <= x) & (x <= p[-1]), base.log_density(x, *p[:-2]), -np.inf)
        return check_parameters(found, p[-2] <= p[-1], msg="lower <= upper")

    def ends(*p: Any) -> tuple[End, End]:
        low, high = base.ends(*p[:-2])
        return pt.maximum(low, p[-2]), pt.minimum(high, p[-1])

    def spread(*p: Any) -> End:
        low, high = ends(*p)
        return pt.minimum(base.spread(*p[:-2]), (high - low) / 2)

    def centre(*p: Any) -> End:
        (low, high), margin = ends(*p), spread(*p) / 2
        return pt.clip(base.centre(*p[:-2]), low + margin, high - margin)

    return Family(base.n_parameters + 2, log_density, ends, centre, spread, *base[5:])


def _interpolated(*table: bytes) -> Family:
    grid, density = map(np.frombuffer, table)
    masses = np.diff(grid) * (density[1:] + density[:-1]) / 2
    cdf, density = np.append(0, masses.cumsum() / masses.sum()), density / masses.sum()
    first, last = np.flatnonzero(masses)[[0, -1]]
    lower, median, upper = np.interp([0.25, 0.5, 0.75], cdf, grid).tolist()

    def log_density(x: TensorVariable, _: Any) -> TensorVariable:
        k = pt.clip(pt.searchsorted(grid, x, side="right") - 1, 0, len(grid) - 2)
        start, width, left, right = (
            pt.as_tensor(v)[k] for v in (grid, np.diff(grid), density, density[1:])
        )
        share = (x - start) / width
        inside = (grid[0] <= x) & (x <= grid[-1])
        return pt.where(inside, pt.log(left * (1 - share) + right * share), -np.inf)

    return Family(
        1,
        log_density,
        lambda _: (pt.constant(grid[first]), pt.constant(grid[last + 1])),
        lambda _: median,
        lambda _: upper - lower,
        has_gaps=not masses[first:last].all(),
        knots=tuple(grid[np.convolve(masses, [1, 1]) > 0].tolist()),
    )


def require_probabilities(p: np.ndarray) -> None:
    """Refuse the p of a `Categorical` that PyMC would. The library would rescale it instead."""
    if (wrong := ~((p >= 0).all(-1) & np.isclose(p.sum(-1), 1))).any():
        raise ValueError(f"A Categorical component needs p >= 0 and sum(p) = 1, not {p[wrong][0]}.")


def _categorical(count: int, *table: bytes) -> Family:
    """The categorical family, whose parameters are the probabilities.

    With a constant table of them, it has one parameter, which only carries the shape.
    """

    def log_density(x: TensorVariable, *p: Any) -> TensorVariable:
        if not table:
            chance = sum(pt.where(pt.eq(x, k), own, 0) for k, own in enumerate(p))
            conditions = pt.isclose(sum(p), 1), *((own >= 0) & (own <= 1) for own in p)
            return check_parameters(pt.log(chance), *conditions, msg="0 <= p <= 1, sum(p) = 1")
        chance = pt.as_tensor(np.frombuffer(table[0]))[pt.clip(x, 0, count - 1).astype("int64")]
        return pt.where((x >= 0) & (x < count), pt.log(chance), -np.inf)

    return _discrete(1 if table else count, None, lambda *_: (0.0, count - 1.0))._replace(
        log_density=log_density
    )


_MADE: dict[str, Callable[..., Family]] = {
    "Shifted": _shifted,
    "Truncated": _truncated,
    "Interpolated": _interpolated,
    "Categorical": _categorical,
}


def family(kind: Kind) -> Family:
    return _NAMED[kind] if isinstance(kind, str) else _MADE[kind[0]](*kind[1:])
