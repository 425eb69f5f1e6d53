"""SciPy's frozen distributions and its newer distribution objects, as families."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ..families.elementary import Cauchy, HalfCauchy, Laplace, Logistic, Uniform
from ..families.family import Family
from ..families.foreign import ByIdentity
from ..families.gamma import Beta, Gamma, InverseGamma, SharedStudent, StudentT
from ..families.hazard import Exponential, GeneralizedPareto, Gumbel, Pareto, Weibull
from ..families.in_scipy import ScipyLaw, ScipyObject
from ..families.normal import HalfNormal, LogNormal, Normal, TruncatedNormal
from ..families.wrappers import Affine, Truncated
from . import discrete

Builder = Callable[..., Family]
_MOST_DEGREES = 1e16
"""With more degrees of freedom, a shared scale would vary by less than floats can show."""


def _shifted(build: Builder) -> Builder:
    """A builder that takes loc too, for a family that has no location.

    `build` takes the scale, then SciPy's shapes.
    """

    def shift(loc: Any, scale: Any, *shapes: Any) -> Family:
        family = build(scale, *shapes)
        return Affine(family, loc, np.ones_like(loc)) if loc.any() else family

    return shift


def _beta(loc: Any, scale: Any, a: Any, b: Any) -> Family:
    return Affine(Beta(a, b), loc, scale) if loc.any() or (scale != 1).any() else Beta(a, b)


# Each takes loc, scale and then the shapes.
_BUILDERS: dict[str, Builder] = {
    "beta": _beta,
    "cauchy": Cauchy,
    "chi2": _shifted(lambda s, df: Gamma(df / 2, 0.5 / s)),
    "erlang": _shifted(lambda s, a: Gamma(a, 1 / s)),
    "expon": _shifted(lambda s: Exponential(1 / s)),
    "gamma": _shifted(lambda s, a: Gamma(a, 1 / s)),
    "genpareto": GeneralizedPareto,
    "gumbel_l": lambda m, s: Affine(Gumbel(0 * m, s), m, -np.ones_like(s)),  # type: ignore[arg-type]
    "gumbel_r": Gumbel,
    "halfcauchy": HalfCauchy,
    "halfnorm": _shifted(HalfNormal),
    "invgamma": _shifted(lambda s, a: InverseGamma(a, s)),
    "laplace": Laplace,
    "logistic": Logistic,
    "lognorm": _shifted(lambda s, sigma: LogNormal(np.log(s), sigma)),
    "lomax": lambda m, s, c: GeneralizedPareto(m, s / c, 1 / c),
    "norm": Normal,
    "pareto": _shifted(lambda s, b: Pareto(b, s)),
    "rayleigh": _shifted(lambda s: Weibull(np.full_like(s, 2), 2**0.5 * s)),  # type: ignore[arg-type]
    "t": lambda m, s, df: StudentT(df, m, s),
    "truncexpon": _shifted(lambda s, b: Truncated(Exponential(1 / s), 0 * s, s * b)),
    "truncnorm": lambda m, s, a, b: TruncatedNormal(m, s, m + s * a, m + s * b),
    "uniform": lambda m, s: Uniform(m, m + s),
    "weibull_max": lambda m, s, c: Affine(Weibull(c, s), m, -np.ones_like(s)),  # type: ignore[arg-type]
    "weibull_min": _shifted(lambda s, c: Weibull(c, s)),
}


def _build(name: str | Builder, *given: Any) -> Family:
    """The family with this loc, scale and shapes."""
    loc, scale, *shapes = np.broadcast_arrays(*(np.asarray(v, np.float64) for v in given))
    with np.errstate(all="ignore"):
        build = _BUILDERS[name] if isinstance(name, str) else name
        return build(loc, np.where(scale > 0, scale, np.nan), *shapes)


def _through_methods(law: Any) -> Builder:
    """A builder that calls the law's own methods, for one that has no family here."""

    def build(loc: Any, scale: Any, *shapes: Any) -> Family:
        return Affine(ScipyLaw(np.zeros_like(loc), ByIdentity(law), list(shapes)), loc, scale)  # type: ignore[arg-type]

    return build


def _read_frozen(law: Any, label: str) -> Family:
    """The family of a frozen `rv_continuous`."""
    from scipy import stats

    # A user's subclass may carry any name, and a new instance of SciPy's may have other ends.
    name = str(law.dist.name)
    usual = getattr(stats, name, None)
    is_known = name in _BUILDERS and type(law.dist) is type(usual)
    is_known = is_known and (law.dist.a, law.dist.b) == (usual.a, usual.b)  # type: ignore[union-attr]
    return _build(name if is_known else _through_methods(law.dist), *_arguments(law))


def _arguments(law: Any) -> list[Any]:
    """A frozen law's loc, scale and shapes."""
    names = [*(getattr(law.dist, "shapes", None) or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, "scale": 1} | dict(zip(names, law.args, strict=False)) | law.kwds
    return [given[name] for name in (*names[-2:], *names[:-2])]


def _read_discrete(law: Any, inner: Any, label: str) -> Family:
    """The family of a discrete law. `inner` is the law before it was frozen, or the law itself."""
    from scipy import stats

    if type(law) is getattr(stats, "Binomial", None):
        return discrete.built("binom", law.n, law.p)
    is_list = type(inner).__name__ == "rv_sample" and type(inner).__module__.startswith("scipy.")
    name = "rv_discrete" if is_list else str(getattr(inner, "name", ""))
    if name not in discrete.BY_SCIPY_NAME or not (
        is_list or type(inner) is type(getattr(stats, name))
    ):
        raise discrete.unknown_discrete(label)
    if law is inner and not is_list:
        raise TypeError(f"{label} is not frozen; call it with its parameters, as in poisson(2).")
    loc, _, *shapes = [0, 1] if law is inner else _arguments(law)
    shapes = [inner.xk, inner.pk] if is_list else list(map(np.asarray, shapes))
    return discrete.built(name, *shapes, loc=loc)


def _read_object(law: Any, label: str) -> Family:
    """The family of one of SciPy's newer distribution objects.

    It reads `_dist`, since SciPy has no public way to the law inside a transformed one.
    """
    from scipy import stats

    kind = type(law).__name__ if type(law).__module__.startswith("scipy.") else ""
    if kind in ("Normal", "StandardNormal"):
        return _build("norm", law.mu, law.sigma)
    if kind == "Uniform":
        return _build("uniform", law.a, law.b - law.a)
    if kind == "Logistic":
        return _build("logistic", 0, 1)
    if kind == "ShiftedScaledDistribution":
        loc, scale = (np.asarray(v, np.float64) for v in (law.loc, law.scale))
        return Affine(_read_object(law._dist, label), loc, scale)  # type: ignore[arg-type]
    if kind == "TruncatedDistribution":
        return Truncated(_read_object(law._dist, label), *map(np.asarray, law.support()))  # type: ignore[arg-type]
    # make_distribution records its source only in the docstring.
    made = re.match(r"This class represents `scipy\.stats\.(\w+)`", type(law).__doc__ or "")
    if not all(hasattr(law, name) for name in ("logpdf", "logcdf", "logccdf", "support")):
        raise TypeError(
            f"{label} is not a SciPy law of one variable. If its coordinates are independent, pass "
            "a law whose parameters are arrays, as in norm([0, 1], 1)."
        )
    if kind and made and made[1] in _BUILDERS:
        usual = getattr(stats, made[1])
        shapes = [getattr(law, x, np.nan) for x in (usual.shapes or "").replace(",", " ").split()]
        # A user's own subclass may carry any name.
        if np.allclose(law.icdf(0.3), usual.ppf(0.3, *shapes), 1e-9, 0, equal_nan=True):
            return _build(made[1], 0, 1, *shapes)
    like = np.zeros(np.broadcast_shapes(*map(np.shape, law.support())))
    return ScipyObject(like, ByIdentity(law), np.arange(float(like.size)).reshape(like.shape))  # type: ignore[arg-type]


def _scales(matrix: np.ndarray, label: str) -> np.ndarray:
    """The square roots of a diagonal matrix's entries. Any other matrix is refused."""
    with np.errstate(invalid="ignore"):
        scales = np.sqrt(np.diag(matrix))
    # A matrix that is an inverse has rounding errors where it should have zeros.
    is_off = np.abs(matrix - np.diag(np.diag(matrix))) > 1e-12 * np.outer(scales, scales)
    if is_off.any():
        raise ValueError(
            f"{label} has a matrix that is not diagonal: its entry "
            f"{np.argwhere(is_off)[0].tolist()} is not zero. Components may share a scale, but "
            "cannot be correlated. If the order is not too unlikely, keep those draws of the law's "
            "own rvs() that meet it. R's bain tests hypotheses on correlated estimates, and R's "
            "TruncatedNormal draws them."
        )
    return scales


def read_scipy(law: Any, label: str) -> Family:
    """The family of any SciPy law of one variable. `label` names it in messages."""
    # Imported late, since it is slow and whoever passes such a law has it loaded.
    from scipy import stats

    if type(law).__name__ == "multivariate_normal_frozen":
        return _build("norm", law.mean, _scales(law.cov, label))
    if type(law).__name__ == "multivariate_t_frozen":
        df = min(law.df, _MOST_DEGREES)
        return _build(
            lambda m, s, df: SharedStudent(df, m, s), law.loc, _scales(law.shape, label), df
        )
    inner = getattr(law, "dist", law)
    if isinstance(inner, stats.rv_discrete) or "Discrete" in str(type(law).__mro__):
        return _read_discrete(law, inner, label)
    if isinstance(law, stats.rv_continuous):
        raise TypeError(f"{label} is not frozen; call it with its parameters, as in norm(0, 1).")
    read = _read_frozen if isinstance(inner, stats.rv_continuous) else _read_object
    return read(law, label)
