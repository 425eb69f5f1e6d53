"""Each way to write a component: its random parameters, and the same law for the judge."""

import functools
import importlib
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats
from tensorflow_probability.substrates.jax import bijectors as tfb
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

from . import densities as d
from .judge import truncated

REGIMES = ("ordinary", "wild", "extreme")
"""Wild: scales 50-fold apart, and upsets of tens of them. Extreme: also shapes down to 0.001 or
counts in the millions, truncations far in a tail, and rare modes."""


def nd() -> Any:
    """NumPyro's distributions, imported late so that the other kinds run without that extra."""
    return importlib.import_module("numpyro.distributions")


class Dice:
    """Random parameters for one problem."""

    def __init__(self, rng: np.random.Generator, regime: str) -> None:
        self.rng, self._regime = rng, REGIMES.index(regime)
        self.is_extreme = regime == "extreme"
        self._count = self._among((1e3, 3e6)) if self.is_extreme and rng.random() < 0.2 else 0

    def _among(self, *ranges: tuple[float, float]) -> float:
        low, high = ranges[min(self._regime, len(ranges) - 1)]
        return low * (high / low) ** self.rng.random()

    def loc(self) -> float:
        # On a lattice, so that float32 holds sums of a location and a width.
        return round(self.rng.normal(0, (1.2, 8, 8)[self._regime]) * 1024) / 1024

    def scale(self) -> float:
        return round(self._among((0.6, 2.5), (0.1, 5)) * 1024) / 1024

    def thin_scale(self) -> float:
        return self._among((0.1, 0.5), (0.003, 0.1), (3e-4, 0.003))

    def shape(self) -> float:
        if self._count:
            return self._count + self.rng.normal(0, 2) * self._count**0.5
        return self._among((0.6, 20), (0.3, 300), (0.001, 3))

    def rate(self, shape: float) -> float:
        return 1.0 if self._count else max(shape, 1) / self.scale()

    def power(self) -> float:
        return self._among((0.6, 3), (0.3, 10), (0.001, 2))

    def df(self) -> float:
        return self._among((3, 30), (1, 100), (0.3, 5))

    @functools.cached_property
    def shared_df(self) -> float:
        """One for all components. It is whole, as that of a study is."""
        return round(self._among((4, 300), (1, 1e6), (1, 6)))

    def against_the_order(self) -> tuple[float, float]:
        """A location and a scale. Each location is 10 standard errors below the one before."""
        scale, (loc, before) = self.scale(), vars(self).get("_last", (0, 0))
        self._last = loc - 10 * np.hypot(scale, before), scale
        return self._last

    def window(self) -> tuple[float, float]:
        """Where to truncate a standard law."""
        low = round(self.rng.normal(0, (1, 4, 30)[self._regime]) * 64) / 64
        return low - 1, low - 1 + round(self._among((2, 8), (0.2, 30), (0.1, 100)) * 64) / 64

    def chance(self) -> float:
        return self._among((0.1, 0.5), (1e-3, 0.5), (1e-9, 1e-5))

    @functools.cached_property
    def unit(self) -> float:
        """One for all components, out to where float32 ends."""
        return self._among((1e-3, 1e3), (1e-12, 1e12), (1e-25, 1e25))

    @functools.cached_property
    def fineness(self) -> float:
        """A width over a location, one for all components. At 1e-5 a shape is at its limit."""
        return self._among((1e-3, 1e-2), (1e-4, 1e-3), (1e-5, 1e-4))

    def near_one(self) -> tuple[float, float]:
        """A location and a width."""
        width = self.fineness * self.rng.uniform(1.001, 2)
        return 1 + self.fineness * self.rng.normal(0, 2), width


class Source(NamedTuple):
    roll: Callable[[Dice], tuple[float, ...]]
    build: Callable[..., Any]
    law: Callable[..., d.Law]
    pymc: Callable[..., Any] | None = None
    """Takes the module, then the parameters; for the families that PyMC's Numba kernels take."""
    can_trace: bool = True
    shares_scale: bool = False
    """If so, its first parameter is the degrees of freedom; `law` takes the shared scale last."""


def _located(dice: Dice) -> tuple[float, ...]:
    return dice.loc(), dice.scale()


def _with_df(dice: Dice) -> tuple[float, ...]:
    return dice.df(), *_located(dice)


def _shape_and_rate(dice: Dice) -> tuple[float, ...]:
    return (shape := dice.shape()), dice.rate(shape)


def _power_and_scale(dice: Dice) -> tuple[float, ...]:
    return dice.power(), dice.scale()


def _shifted_power(dice: Dice) -> tuple[float, ...]:
    return dice.power(), *_located(dice)


def _cut(dice: Dice) -> tuple[float, ...]:
    loc, scale = _located(dice)
    return loc, scale, *(loc + scale * end for end in dice.window())


def _interval(dice: Dice) -> tuple[float, ...]:
    loc, scale = _located(dice)
    return loc - 2 * scale, loc + 2 * scale


def _dose(dice: Dice) -> tuple[float, ...]:
    """A vague prior, and a few patients or none."""
    prior, treated = dice.shape() if dice.is_extreme else 0.05, dice.rng.choice([0, 0, 3, 6])
    toxic = dice.rng.binomial(treated, dice.rng.random())
    return prior + toxic, prior + treated - toxic


def _generalized_pareto(loc: float, scale: float, k: float) -> d.Law:
    return (
        d.beta_prime(1, 1 / k, loc, scale / k) if k > 0 else d.beta(1, -1 / k, loc, loc - scale / k)
    )


def _half_student(df: float, loc: float, scale: float) -> d.Law:
    return d.beta_prime(0.5, df / 2, loc, scale * df**0.5, 2)


def _two_normals(chance: Any, loc: Any, offset: Any, scale: Any) -> Any:
    return tfd.MixtureSameFamily(
        tfd.Categorical(logits=jnp.log(jnp.stack([chance, 1 - chance], -1))),
        tfd.Normal(jnp.stack([loc + offset, loc], -1), jnp.stack([scale, scale], -1)),
    )


def _table(dice: Dice) -> tuple[float, ...]:
    inner = [dice.chance() if dice.rng.random() < 0.4 else 1 for _ in range(4)]
    return *_located(dice), dice.rng.random(), *inner, dice.rng.random()


_KNOTS = np.array([-4, -2, -1, 0, 1, 2, 3, 5], np.float32)


def _tabulated(loc: Any, scale: Any, *heights: Any) -> Any:
    """The last of the heights lies past a stretch of zeros."""
    grid = loc[..., None] + scale[..., None] * _KNOTS
    return oc.Tabulated(grid, jnp.stack([*heights[:-1], 0 * loc, 0 * loc, heights[-1]], -1))


class _Rayleigh(NamedTuple):
    scale: jax.Array

    def support(self) -> tuple[float, float]:
        return 0.0, jnp.inf

    def log_survival_function(self, x: jax.Array) -> jax.Array:
        return -((x / self.scale) ** 2)

    def log_cdf(self, x: jax.Array) -> jax.Array:
        return jnp.log(-jnp.expm1(self.log_survival_function(x)))


def _scipy(roll: Any, build: Any, law: Any) -> Source:
    return Source(roll, build, law, can_trace=False)


def _affine(law: Any, loc: Any, scale: Any) -> Any:
    return nd().TransformedDistribution(law, nd().transforms.AffineTransform(loc, scale))


SOURCES = {
    "Normal": Source(_located, tfd.Normal, d.normal, lambda pm, *p: pm.Normal.dist(*p)),
    "thin Normal": Source(lambda dice: (dice.loc(), dice.thin_scale()), tfd.Normal, d.normal),
    "Logistic": Source(_located, tfd.Logistic, d.logistic, lambda pm, *p: pm.Logistic.dist(*p)),
    "Gumbel": Source(_located, tfd.Gumbel, d.gumbel, lambda pm, *p: pm.Gumbel.dist(*p)),
    "Gumbel of one scale": Source(
        lambda dice: (dice.loc(),),
        lambda loc: tfd.Gumbel(loc, 0.25),
        lambda loc: d.gumbel(loc, 0.25),
        lambda pm, loc: pm.Gumbel.dist(loc, 0.25),
    ),
    "Laplace": Source(_located, tfd.Laplace, d.laplace, lambda pm, *p: pm.Laplace.dist(*p)),
    "Cauchy": Source(_located, tfd.Cauchy, lambda *p: d.student(1, *p)),
    "StudentT": Source(
        _with_df, tfd.StudentT, d.student, lambda pm, df, m, s: pm.StudentT.dist(df, mu=m, sigma=s)
    ),
    "Gamma": Source(
        _shape_and_rate,
        tfd.Gamma,
        lambda a, rate: d.gamma(a, 0, 1 / rate),
        lambda pm, *p: pm.Gamma.dist(*p),
    ),
    "InverseGamma": Source(
        _shape_and_rate,
        tfd.InverseGamma,
        lambda a, scale: d.gamma(a, 0, scale, -1),
        lambda pm, *p: pm.InverseGamma.dist(*p),
    ),
    "Beta": Source(
        lambda dice: (dice.shape(), dice.shape()), tfd.Beta, d.beta, lambda pm, *p: pm.Beta.dist(*p)
    ),
    "Beta of a dose": Source(_dose, tfd.Beta, d.beta, lambda pm, *p: pm.Beta.dist(*p)),
    "Dirichlet": Source(lambda dice: (dice.shape(),), tfd.Dirichlet, lambda a: d.gamma(a, 0, 1)),
    "Chi2": Source(lambda dice: (dice.shape(),), tfd.Chi2, lambda df: d.gamma(df / 2, 0, 2)),
    "Exponential": Source(
        lambda dice: (dice.scale(),),
        tfd.Exponential,
        lambda rate: d.gamma(1, 0, 1 / rate),
        lambda pm, rate: pm.Exponential.dist(rate),
    ),
    "Weibull": Source(
        _power_and_scale,
        tfd.Weibull,
        lambda k, scale: d.gamma(1, 0, scale, k),
        lambda pm, *p: pm.Weibull.dist(*p),
    ),
    "LogNormal": Source(
        lambda dice: (dice.loc() / 2, 1 / dice.power()),
        tfd.LogNormal,
        d.log_normal,
        lambda pm, *p: pm.LogNormal.dist(*p),
    ),
    "HalfNormal": Source(
        lambda dice: (dice.scale(),),
        tfd.HalfNormal,
        lambda scale: d.gamma(0.5, 0, scale * 2**0.5, 2),
        lambda pm, scale: pm.HalfNormal.dist(scale),
    ),
    "HalfCauchy": Source(_located, tfd.HalfCauchy, lambda *p: _half_student(1, *p)),
    "HalfStudentT": Source(_with_df, tfd.HalfStudentT, _half_student),
    "Pareto": Source(_power_and_scale, tfd.Pareto, lambda k, s: d.beta_prime(1, k, s, s)),
    "GeneralizedPareto": Source(
        lambda dice: (*_located(dice), dice.rng.choice([-0.25, 0.5]) / dice.power()),
        tfd.GeneralizedPareto,
        _generalized_pareto,
    ),
    "Uniform": Source(_interval, tfd.Uniform, lambda *ends: d.beta(1, 1, *ends)),
    "TruncatedNormal": Source(
        _cut, tfd.TruncatedNormal, lambda m, s, *ends: truncated(d.normal(m, s), *ends)
    ),
    "mixture": Source(
        lambda dice: (dice.chance(), dice.loc() / 8, -4 * dice.scale() - 15 * dice.is_extreme, 1),
        _two_normals,
        lambda p, m, offset, s: d.mixture([p, 1 - p], [d.normal(m + offset, s), d.normal(m, s)]),
    ),
    "table": Source(
        _table,
        _tabulated,
        lambda m, s, *h: d.polygon(m + s * _KNOTS.astype(float), np.array([*h[:-1], 0, 0, h[-1]])),
    ),
    "LogLogistic": Source(
        lambda dice: (dice.loc() / 2, 1 / dice.power()),
        tfd.LogLogistic,
        lambda m, s: d.beta_prime(1, 1, 0, np.exp(m), 1 / s),
    ),
    "cdf bijector": Source(
        _located, lambda m, s: tfb.Sigmoid()(tfb.Scale(1 / s)(tfb.Shift(-m))), d.logistic
    ),
    "own": Source(lambda dice: (dice.scale(),), _Rayleigh, lambda s: d.gamma(1, 0, s, 2)),
    "scipy norm": _scipy(lambda dice: (4 * dice.loc(), dice.scale()), stats.norm, d.normal),
    "scipy truncexpon": _scipy(
        lambda dice: (dice.rng.integers(3, 100), *_located(dice)),
        stats.truncexpon,
        lambda b, m, s: truncated(d.gamma(1, m, s), m, m + s * b),
    ),
    "scipy gamma": _scipy(_shifted_power, stats.gamma, d.gamma),
    "scipy beta": _scipy(
        lambda dice: (dice.power(), dice.power(), dice.loc() - 2, 4 * dice.scale()),
        stats.beta,
        lambda a, b, m, s: d.beta(a, b, m, m + s),
    ),
    "scipy weibull_max": _scipy(
        _shifted_power, stats.weibull_max, lambda k, m, s: d.gamma(1, m, -s, k)
    ),
    "scipy gumbel_l": _scipy(_located, stats.gumbel_l, lambda m, s: d.gumbel(m, -s)),
    "scipy lognorm": _scipy(
        lambda dice: (1 / dice.power(), *_located(dice)),
        stats.lognorm,
        lambda sd, m, s: d.log_normal(0, sd, m, s),
    ),
    "scipy lomax": _scipy(_shifted_power, stats.lomax, lambda k, m, s: d.beta_prime(1, k, m, s)),
    "scipy date": _scipy(
        lambda dice: (1.7e9 + 30 * dice.loc(), 30 * dice.scale()), stats.norm, d.normal
    ),
    "scipy fisk": _scipy(_shifted_power, stats.fisk, lambda k, m, s: d.beta_prime(1, 1, m, s, k)),
    "scipy triang": _scipy(
        lambda dice: (dice.rng.integers(1, 16) / 16, dice.loc() - 2, 4 * dice.scale()),
        stats.triang,
        lambda c, m, s: d.polygon(m + s * np.array([0, c, 1]), np.array([0.0, 1, 0])),
    ),
    "scipy betaprime": _scipy(
        lambda dice: (dice.power(), *_shifted_power(dice)), stats.betaprime, d.beta_prime
    ),
    "scipy exp": _scipy(
        lambda dice: (dice.loc() / 2, 1 / dice.power()),
        lambda m, s: stats.exp(stats.Normal(mu=m, sigma=s)),
        d.log_normal,
    ),
    "scipy truncate": _scipy(
        lambda dice: (*_located(dice), *dice.window()),
        lambda m, s, a, b: stats.truncate(stats.Logistic(), a, b) * s + m,
        lambda m, s, a, b: truncated(d.logistic(m, s), m + s * a, m + s * b),
    ),
    "numpyro StudentT": Source(
        _with_df,
        lambda *p: nd().StudentT(*p),
        d.student,
        lambda pm, df, m, s: pm.StudentT.dist(df, mu=m, sigma=s),
    ),
    "numpyro truncated Laplace": Source(
        _cut,
        lambda m, s, a, b: nd().TruncatedDistribution(nd().Laplace(m, s), low=a, high=b),
        lambda m, s, *ends: truncated(d.laplace(m, s), *ends),
    ),
    "numpyro mirrored tail": Source(
        lambda dice: (*_located(dice), dice.window()[0]),
        lambda m, s, a: _affine(nd().TruncatedDistribution(nd().Logistic(0 * m), low=a), m, -s),
        lambda m, s, a: truncated(d.logistic(m, s), -np.inf, m - s * a),
    ),
    "numpyro shifted Gamma": Source(
        lambda dice: (dice.shape(), *_located(dice)),
        lambda a, m, s: _affine(nd().Gamma(a, 0 * a + 1), m, s),
        d.gamma,
    ),
}

_NARROW: dict[str, Callable[[float, float, Dice], tuple[float, ...]]] = {
    "Gamma": lambda x, w, dice: (w**-2, w**-2 / (x * dice.unit)),
    "InverseGamma": lambda x, w, dice: (w**-2, w**-2 * x * dice.unit),
    "Chi2": lambda x, w, dice: (x / dice.fineness**2,),
    "Dirichlet": lambda x, w, dice: (x / dice.fineness**2 / 2,),
    "Beta": lambda x, w, dice: (0.3 * x / w**2, (1 - 0.3 * x) / w**2),
    "LogNormal": lambda x, w, dice: (np.log(x * dice.unit), w),
    "LogLogistic": lambda x, w, dice: (np.log(x * dice.unit), w),
    "Weibull": lambda x, w, dice: (1 / w, x * dice.unit),
    "Pareto": lambda x, w, dice: (1 / w, x * dice.unit),
    "StudentT": lambda x, w, dice: (w**-2, x * dice.unit, w * dice.unit),
    "Uniform": lambda x, w, dice: ((x - 3 * w) * dice.unit, (x + 3 * w) * dice.unit),
    "GeneralizedPareto": lambda x, w, dice: (x * dice.unit, 3 * w * dice.unit, -0.3),
    "numpyro shifted Gamma": lambda x, w, dice: (
        w**-2,
        0.1 * dice.unit,
        0.9 * x * w**2 * dice.unit,
    ),
    **dict.fromkeys(
        ("Normal", "Gumbel", "Laplace", "Cauchy"), lambda x, w, dice: (x * dice.unit, w * dice.unit)
    ),
}
"""Parameters that put a law near x, with about the width w, in the problem's unit."""

SOURCES |= {
    f"narrow {name}": SOURCES[name]._replace(roll=lambda dice, own=own: own(*dice.near_one(), dice))
    for name, own in _NARROW.items()
}


SOURCES |= {
    name: Source(
        lambda dice, own=own: (dice.shared_df, *own(dice)),
        lambda df, loc, scale: stats.multivariate_t(loc, np.diag(scale**2), df[0]),
        lambda _, loc, scale, shared=1: d.normal(loc, scale * shared),
        can_trace=False,
        shares_scale=True,
    )
    for name, own in {
        "shared scale": _located,
        "shared scale, against the order": Dice.against_the_order,
        "shared scale, centred": lambda dice: (0, dice.scale()),
    }.items()
}
