"""Adapters for laws whose cdf comes from elsewhere: TFP, a cdf bijector or the user."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from ..._pytrees import is_concrete, static, types_in
from ..._special import levels
from ..._special.inverse import invert_level
from ..._special.levels import LOG_2, Mask, Real, Triple
from ..._tfp import tfd
from .family import Family


def is_array(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array | np.ndarray | np.number | float | int)


def holds_only_arrays(tree: Any) -> bool:
    return all(map(is_array, jax.tree.leaves(tree)))


def zero_like(tree: Any) -> Any:
    # With no leaves, the smallest dtype leaves the choice to the other components.
    leaves = jax.tree.leaves(tree)
    return np.zeros((), jnp.result_type(float, *leaves) if leaves else np.float32)


@jax.custom_jvp
def _tied_to(zero: Real, hidden: list[Real]) -> Real:
    return zero + sum(jnp.isnan(value).any().astype(zero.dtype) * 0 for value in hidden)


@_tied_to.defjvp
def _refuse_derivative(*_: Any) -> Any:
    raise TypeError(
        "A component depends on a differentiated value that is not among its pytree's leaves, so "
        "its gradient cannot be had. Hold the value in a field of a NamedTuple, or derive a TFP "
        "object from AutoCompositeTensorDistribution, instead of closing over it."
    )


def _full_precision() -> Any:
    """A context for others' code, in which an accelerator keeps the digits of a matrix product."""
    return jax.default_matmul_precision("highest")


class _Foreign(Family):
    """A subclass gives `_log_cdf`, and what else its source has. Any quantile is a first guess."""

    source: Any
    like: Real
    """A zero that carries the dtype and the batch shape, since a source may have no leaves."""
    types: tuple[type, ...] = static()
    tails_are_accurate = False
    poles_may_move = True

    @classmethod
    def around(cls, source: Any, like: Any) -> Self:
        return cls(source, like, types_in(source))

    def watching(self, evaluate: Callable[[Self], None]) -> Self:
        """Trace `evaluate`, and refuse derivatives in any traced value that the source hides."""
        constants = jax.make_jaxpr(evaluate)(self).consts
        hidden = [value for value in constants if not is_concrete(value)]
        return dataclasses.replace(self, like=_tied_to(self.like, hidden)) if hidden else self  # type: ignore[type-var]

    @property
    def dtype(self) -> Any:
        return self.like.dtype

    def astype(self, dtype: Any) -> Self:
        def convert(leaf: Any) -> Any:
            is_float = jnp.issubdtype(jnp.result_type(leaf), jnp.floating)
            return jnp.asarray(leaf, dtype if is_float else None)

        return jax.tree.map(convert, self)

    @property
    def requirement(self) -> str:
        return "valid parameters, and a continuous cdf that rises from 0 to 1 over its support"

    @property
    def cdf_remedy(self) -> str:
        return "Write it as your own component, with an accurate log_cdf and log_survival_function."

    def is_valid(self) -> Mask:
        target = jnp.array([-1, 1], self.dtype)
        x = self._from_level(target)
        reached = jnp.all(jnp.abs(self._to_level(x) - target) < 0.1) & (x[0] < x[1])
        return reached & jnp.all(self._log_pdf(x) > -jnp.inf) & ~self._has_mass_outside()

    def _has_mass_outside(self) -> Mask:
        """Such mass would become an atom at the end. An end may be off by rounding."""
        ends = jnp.stack(self.support())
        outward, eps = jnp.array([-1, 1], self.dtype), levels.epsilon(ends)
        slack = 4 * eps * jnp.where(jnp.isfinite(ends), jnp.abs(ends), 0).max()
        level = self._to_level(jnp.stack([ends, ends + outward * slack]))
        heavy = outward[None] * level < -math.log(max(1e-6, 64 * eps))
        return jnp.any(heavy.all(0) & jnp.isfinite(ends))

    def _log_pdf(self, x: Real) -> Real:
        with _full_precision():
            return self._log_density(x)

    def _log_cdf(self, x: Real) -> Real:
        raise NotImplementedError

    def _log_sf(self, x: Real) -> Real:
        return levels.log1mexp(jnp.minimum(self._log_cdf(x), 0))

    def _log_density(self, x: Real) -> Real:
        level, slope = jax.jvp(self._to_level, (x,), (jnp.ones_like(x),))
        return jnp.where(jnp.isinf(level), -jnp.inf, jnp.log(slope) - jnp.abs(level) - LOG_2)

    def _quantile(self, p: Real) -> Real:
        raise NotImplementedError

    def _to_level(self, x: Real) -> Real:
        far = jnp.array([1e12, levels.huge(x) ** 0.45], x.dtype)
        points = jnp.concatenate([-far, far, x.ravel()])
        with _full_precision():
            below, above = self._log_cdf(points), self._log_sf(points)
        found = jnp.where(below < -LOG_2, below + LOG_2, -above - LOG_2).astype(self.dtype)
        level, deep = found[4:].reshape(x.shape), -2 * math.log(levels.epsilon(x))
        # Many cdfs overflow into NaN or nonsense at huge points, long after their mass has run out.
        low = jnp.where(found[:2] < -deep, -far, -jnp.inf).max()
        high = jnp.where(found[2:4] > deep, far, jnp.inf).min()
        broken = ((x < low) | (x > high)) & ~(jnp.sign(x) * level > deep)
        return jnp.where(broken, jnp.sign(x) * jnp.inf, level)

    def _from_level(self, level: Real) -> Real:
        return self._invert(level, jnp.full_like(level, jnp.nan))

    def _from_level_near(self, level: Real, points: Triple, known: Triple) -> Real:
        return self._invert(level, levels.interpolate(level, points, known))

    def _invert(self, level: Real, guess: Real) -> Real:
        try:
            start = self._quantile(jnp.exp(levels.log_cdf(level))).astype(self.dtype)
        except NotImplementedError:
            low, high = self.support()
            edge = jnp.where(jnp.isfinite(low), low + 1, jnp.where(jnp.isfinite(high), high - 1, 0))
            middle = jnp.where(jnp.isfinite(high - low), low + (high - low) / 2, edge)
            start = jnp.where(jnp.isnan(guess), middle, guess)
        start = jnp.broadcast_to(start, level.shape)
        return invert_level(self._to_level, self._log_pdf, self.support(), level, start)


def _is_plain_image(law: Any) -> bool:
    """Whether a law is another's image under a bijector, and knows no more of its own support."""
    inherited = tfd.TransformedDistribution._default_event_space_bijector
    return getattr(type(law), "_default_event_space_bijector", None) is inherited


def _tfp_support(law: Any) -> tuple[Real, Real]:
    ends: Any
    if isinstance(law, tfd.MixtureSameFamily):
        inner = law.components_distribution
        low, high = (jnp.broadcast_to(end, inner.batch_shape) for end in _tfp_support(inner))
        return low.min(-1), high.max(-1)
    if isinstance(law, tfd.Mixture):
        lows, highs = zip(*map(_tfp_support, law.components), strict=True)
        return functools.reduce(jnp.minimum, lows), functools.reduce(jnp.maximum, highs)
    if isinstance(law, tfd.BatchBroadcast | tfd.BatchReshape):
        fit = jnp.reshape if isinstance(law, tfd.BatchReshape) else jnp.broadcast_to
        low, high = (fit(end, tuple(law.batch_shape)) for end in _tfp_support(law.distribution))
        return low, high
    infinity = jnp.full(law.batch_shape, jnp.inf, law.dtype)
    if _is_plain_image(law):
        bijector, ends = law.bijector, _tfp_support(law.distribution)
    else:
        try:
            bijector, ends = law.experimental_default_event_space_bijector(), (-infinity, infinity)
        except NotImplementedError:
            bijector = None
    if bijector is None:
        return -infinity, infinity
    try:
        images = [bijector.forward(end) for end in ends]
    except TypeError:  # Some laws build this bijector in float32, whatever their own dtype.
        images = [bijector.forward(end.astype(np.float32)) for end in ends]
    ends = jnp.stack([jnp.broadcast_to(end, infinity.shape) for end in images]).astype(law.dtype)
    known = ~jnp.isnan(ends).any(0)
    return jnp.where(known, ends.min(0), -infinity), jnp.where(known, ends.max(0), infinity)


class _FromTfp(_Foreign):
    """TFP knows which axes of a parameter belong to the batch."""

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.like.shape

    def _with_source(self, source: Any, shape: tuple[int, ...]) -> Self:
        # TFP leaves out parameters that it does not list, such as SinhArcsinh's inner normal.
        whole = dataclasses.replace(self, source=source, like=jnp.broadcast_to(self.like, shape))  # type: ignore[type-var]
        return jax.tree.map(lambda x: x if jnp.ndim(x) else jnp.broadcast_to(x, shape), whole)


class TfpLaw(_FromTfp):
    def broadcast(self, shape: tuple[int, ...]) -> Self:
        return self._with_source(self.source._broadcast_parameters_with_batch_shape(shape), shape)

    def _call(self, method: str, x: Real) -> Real:
        # With x64 on, some float32 laws answer in float64.
        return getattr(self.source, method)(x).astype(x.dtype)

    def _support(self) -> tuple[Real, Real]:
        return _tfp_support(self.source)

    def _log_density(self, x: Real) -> Real:
        return self._call("log_prob", x)

    def _log_cdf(self, x: Real) -> Real:
        return self._call("log_cdf", x)

    def _log_sf(self, x: Real) -> Real:
        return self._call("log_survival_function", x)

    def _quantile(self, p: Real) -> Real:
        return self._call("quantile", p)


class _Held:
    """A constant compared by identity, which `jit` can take as static data."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Held) and self.value is other.value


class WholeTfpLaw(TfpLaw):
    """A TFP law that cannot be split by `vmap`: evaluate its whole batch and keep one entry.

    Every entry carries all the law's arrays, as `source`.
    """

    entry: Any
    structure: Any = static()
    others: tuple[_Held | None, ...] = static()
    """The leaves that are not arrays, and None in the place of each array."""

    @classmethod
    def around(cls, source: Any, like: Any) -> Self:
        leaves, structure = jax.tree.flatten(source)
        shape = tuple(source.batch_shape)
        entry = np.arange(math.prod(shape), dtype=np.int32).reshape(shape)
        arrays = [jnp.broadcast_to(x, (*shape, *jnp.shape(x))) for x in leaves if is_array(x)]
        others = tuple(None if is_array(leaf) else _Held(leaf) for leaf in leaves)
        return cls(arrays, like, types_in(source), entry, structure, others)

    def broadcast(self, shape: tuple[int, ...]) -> Self:
        rank = self.entry.ndim
        return jax.tree.map(lambda x: jnp.broadcast_to(x, (*shape, *x.shape[rank:])), self)

    def _law(self) -> Any:
        arrays = iter(self.source)
        return self.structure.unflatten(
            held.value if held else next(arrays) for held in self.others
        )

    def _call(self, method: str, x: Real) -> Real:
        with jax.ensure_compile_time_eval():
            law = self._law()
            spread = x.reshape(x.shape + (1,) * len(law.batch_shape)).astype(law.dtype)
            values = getattr(law, method)(jnp.broadcast_to(spread, (*x.shape, *law.batch_shape)))
        return values.reshape((*x.shape, -1))[..., self.entry].astype(x.dtype)

    def _support(self) -> tuple[Real, Real]:
        low, high = _tfp_support(self._law())
        return low.reshape(-1)[self.entry], high.reshape(-1)[self.entry]


class CdfBijector(_FromTfp):
    def broadcast(self, shape: tuple[int, ...]) -> Self:
        source = self.source._broadcast_parameters_with_batch_shape(shape, x_event_ndims=0)
        return self._with_source(source, shape)

    def _support(self) -> tuple[Real, Real]:
        return self._quantile(self.like), self._quantile(self.like + 1)

    def _log_density(self, x: Real) -> Real:
        log_slope = self.source.forward_log_det_jacobian(x, event_ndims=0)
        return jnp.broadcast_to(log_slope, x.shape).astype(self.dtype)

    def _log_cdf(self, x: Real) -> Real:
        return jnp.log(self.source.forward(x))

    def _quantile(self, p: Real) -> Real:
        return self.source.inverse(p)


class UserLaw(_Foreign):
    """A pytree with `cdf` or `log_cdf`; see docs/components.md for its optional methods."""

    @property
    def cdf_remedy(self) -> str:
        wanted = ("log_cdf", "log_survival_function", "support")
        missing = ", ".join(name for name in wanted if not hasattr(self.source, name))
        return f"Give it these methods too: {missing}." if missing else "Check its methods there."

    def _support(self) -> tuple[Real | float, Real | float]:
        return self.source.support() if hasattr(self.source, "support") else super()._support()

    def _log_density(self, x: Real) -> Real:
        if hasattr(self.source, "log_prob"):
            return jnp.broadcast_to(self.source.log_prob(x), x.shape).astype(self.dtype)
        return super()._log_density(x)

    def _log_cdf(self, x: Real) -> Real:
        if hasattr(self.source, "log_cdf"):
            return self.source.log_cdf(x)
        return jnp.log(self.source.cdf(x))

    def _log_sf(self, x: Real) -> Real:
        if hasattr(self.source, "log_survival_function"):
            return self.source.log_survival_function(x)
        return super()._log_sf(x)

    def _quantile(self, p: Real) -> Real:
        if hasattr(self.source, "quantile"):
            return self.source.quantile(p)
        raise NotImplementedError
