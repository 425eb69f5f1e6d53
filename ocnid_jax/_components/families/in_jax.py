"""Adapters for laws that are others' JAX code: TFP, a cdf bijector or the user's own."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from ..._backend import compiled, on_numpy, using_jax, xp
from ..._pytrees import is_concrete, library_of, static, types_in
from ..._special import levels
from ..._special.levels import LOG_2, Real
from ..._tfp import tfd
from ..rounding import AsGiven, has_narrow_part
from .foreign import ByIdentity, Foreign

_CHUNK_LENGTH = 512


def is_array(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array | np.ndarray | np.number | float | int)


def holds_only_arrays(tree: Any) -> bool:
    return all(map(is_array, jax.tree.leaves(tree)))


def zero_like(tree: Any) -> Any:
    """A scalar zero in the float dtype of the tree's leaves."""
    # With no leaves, the smallest dtype leaves the choice to the other components.
    leaves = jax.tree.leaves(tree)
    return np.zeros((), jnp.result_type(float, *leaves) if leaves else np.float32)


@jax.custom_jvp
def _without_derivative_in(zero: Real, hidden: list[Real]) -> Real:
    """The zero, made to depend on the hidden values, so that a derivative in them raises."""
    return zero + sum(jnp.isnan(value).any().astype(zero.dtype) * 0 for value in hidden)


@_without_derivative_in.defjvp
def _refuse_derivative(*_: Any) -> Any:
    raise TypeError(
        "A component depends on a differentiated value that is not among its pytree's leaves, so "
        "its gradient cannot be had. Hold the value in a field of a NamedTuple, or derive a TFP "
        "object from AutoCompositeTensorDistribution, instead of closing over it."
    )


def _compiled_in_chunks(method: Callable[..., Any]) -> Callable[..., Any]:
    """An elementwise JAX method, made callable on NumPy.

    There it runs compiled, on chunks of one length, so that one program serves all problems.
    """

    @functools.wraps(method)
    def either(law: "_InJax", x: Real) -> Any:
        if not on_numpy():
            # Or an accelerator would drop the digits of a matrix product in others' code.
            with jax.default_matmul_precision("highest"):
                return method(law, x)
        rows = np.resize(x, (max(-(-x.size // _CHUNK_LENGTH), 1), _CHUNK_LENGTH))
        found = [compiled(either, law, row) for row in rows]
        return jax.tree.map(lambda *y: np.concatenate(y)[: x.size].reshape(x.shape), *found)

    return either


class _InJax(Foreign):
    """A law whose methods are JAX code. A subclass gives `_log_cdf`, and what else it has.

    The source is held as its leaves, since TFP's objects are slow to rebuild.
    """

    arrays: list[Any]
    structure: Any = static()
    types: tuple[type, ...] = static()
    """The source's `types_in`, so that sources of different types never share a program."""
    is_narrow: bool = static()
    """Whether rounding to float32 would noticeably move the source."""

    @classmethod
    def around(cls, source: Any, like: Any) -> Self:
        """The adapter for a source. `like` is a zero with its dtype and batch shape."""
        leaves, structure = jax.tree.flatten(source)
        arrays = list(map(AsGiven(source).value_of, leaves))
        return cls(like, arrays, structure, types_in(source), has_narrow_part(source))

    @property
    def source(self) -> Any:
        return self.structure.unflatten(self.arrays)

    def refusing_hidden_derivatives(self, evaluate: Callable[[Self], None]) -> Self:
        """The family, made to refuse derivatives in traced values that the source closes over.

        It finds those by tracing `evaluate`, which may itself raise.
        """
        with using_jax():
            constants = jax.make_jaxpr(evaluate)(self.astype(self.dtype)).consts
        hidden = [value for value in constants if not is_concrete(value)]
        return (
            dataclasses.replace(self, like=_without_derivative_in(self.like, hidden))
            if hidden
            else self
        )  # type: ignore[type-var]

    def astype(self, dtype: Any) -> Self:
        def convert(leaf: Any) -> Any:
            is_float = jnp.issubdtype(jnp.result_type(leaf), jnp.floating)
            library = jnp if isinstance(leaf, jax.Array) else np
            return library.asarray(leaf, dtype if is_float else None)

        return jax.tree.map(convert, self)

    def needs_float64(self) -> bool:
        return self.is_narrow

    @property
    def can_widen(self) -> bool:
        """Whether the source answers in float64 once its leaves are float64.

        One that holds float32 values outside its leaves fails, or answers in float32.
        """
        with using_jax(), jax.enable_x64(True):
            try:
                wide = jax.tree.map(np.asarray, self).astype(np.float64)
                return jax.eval_shape(type(self)._one_value, wide).dtype == np.float64
            except (TypeError, ValueError):
                return False

    def _one_value(self) -> Real:
        """Any value of the log cdf, from which `can_widen` reads the dtype."""
        raise NotImplementedError

    def _support(self) -> Any:
        return compiled(type(self)._ends, self) if on_numpy() else self._ends()

    @_compiled_in_chunks
    def _log_pdf(self, x: Real) -> Real:
        return jnp.broadcast_to(self._log_density(x), x.shape).astype(self.dtype)

    @_compiled_in_chunks
    def _log_tails(self, x: Real) -> tuple[Real, Real]:
        return self._log_cdf(x), self._log_sf(x)

    @_compiled_in_chunks
    def _guess(self, p: Real) -> Real:
        try:
            return jnp.broadcast_to(self._quantile(p), p.shape).astype(self.dtype)
        except NotImplementedError:
            return jnp.full_like(p, jnp.nan)

    def _ends(self) -> tuple[Real | float, Real | float]:
        return -jnp.inf, jnp.inf

    def _log_cdf(self, x: Real) -> Real:
        raise NotImplementedError

    def _log_sf(self, x: Real) -> Real:
        return levels.log1mexp(jnp.minimum(self._log_cdf(x), 0))

    def _log_density(self, x: Real) -> Real:
        """The log density, by differentiating the cdf unless a subclass has a better way."""
        level, slope = jax.jvp(self._to_level, (x,), (jnp.ones_like(x),))
        return jnp.where(jnp.isinf(level), -jnp.inf, jnp.log(slope) - jnp.abs(level) - LOG_2)

    def _quantile(self, p: Real) -> Real:
        raise NotImplementedError


def _is_plain_image(law: Any) -> bool:
    """Whether a law is another's image under a bijector, and knows no more of its own support."""
    inherited = tfd.TransformedDistribution._default_event_space_bijector
    return getattr(type(law), "_default_event_space_bijector", None) is inherited


def _tfp_support(law: Any) -> tuple[Real, Real]:
    """The ends of a TFP law's support, read from its bijectors; infinite where those do not say."""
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


class _FromTfp(_InJax):
    """An adapter for a TFP object, which itself knows the batch axes of its parameters."""

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.like.shape

    def _with_source(self, source: Any, shape: tuple[int, ...]) -> Self:
        """This adapter around a source whose parameters TFP has broadcast to `shape`."""
        # TFP leaves out parameters that it does not list, such as SinhArcsinh's inner normal.
        arrays, structure = jax.tree.flatten(source)
        arrays = [np.asarray(x) if on_numpy() else x for x in arrays]
        arrays = [x if np.ndim(x) else xp.broadcast_to(x, shape) for x in arrays]
        like = xp.broadcast_to(self.like, shape)
        return dataclasses.replace(self, like=like, arrays=arrays, structure=structure)  # type: ignore[type-var]


class TfpLaw(_FromTfp):
    """A TFP distribution that `vmap` can split into its components."""

    def broadcast(self, shape: tuple[int, ...]) -> Self:
        return self._with_source(self.source._broadcast_parameters_with_batch_shape(shape), shape)

    def _one_value(self) -> Real:
        return self.source.log_cdf(self.like)

    def _call(self, method: str, x: Real) -> Real:
        # With x64 on, some float32 laws answer in float64.
        return getattr(self.source, method)(x).astype(x.dtype)

    def _ends(self) -> tuple[Real, Real]:
        return _tfp_support(self.source)

    def _log_density(self, x: Real) -> Real:
        return self._call("log_prob", x)

    def _log_cdf(self, x: Real) -> Real:
        return self._call("log_cdf", x)

    def _log_sf(self, x: Real) -> Real:
        return self._call("log_survival_function", x)

    def _quantile(self, p: Real) -> Real:
        return self._call("quantile", p)


class WholeTfpLaw(TfpLaw):
    """A TFP law that cannot be split by `vmap`: evaluate its whole batch and keep one entry.

    Every entry carries all the law's arrays.
    """

    entry: Any
    """Each component's index in the flattened batch."""
    others: tuple[ByIdentity | None, ...] = static()
    """The leaves that are not arrays, and None in the place of each array."""

    @classmethod
    def around(cls, source: Any, like: Any) -> Self:
        leaves, structure = jax.tree.flatten(source)
        shape = tuple(source.batch_shape)
        entry = np.arange(math.prod(shape), dtype=np.int32).reshape(shape)
        given = map(AsGiven(source).value_of, filter(is_array, leaves))
        arrays = [library_of(x).broadcast_to(x, (*shape, *np.shape(x))) for x in given]
        others = tuple(None if is_array(leaf) else ByIdentity(leaf) for leaf in leaves)
        return cls(
            like, arrays, structure, types_in(source), has_narrow_part(source), entry, others
        )

    def _one_value(self) -> Real:
        first = (0,) * self.like.ndim
        return jax.tree.map(lambda x: x[first], self).source.log_cdf(self.like)

    def broadcast(self, shape: tuple[int, ...]) -> Self:
        rank = self.entry.ndim
        return jax.tree.map(
            lambda x: library_of(x).broadcast_to(x, (*shape, *x.shape[rank:])), self
        )

    @property
    def source(self) -> Any:
        arrays = iter(self.arrays)
        return self.structure.unflatten(
            held.value if held else next(arrays) for held in self.others
        )

    def _call(self, method: str, x: Real) -> Real:
        with jax.ensure_compile_time_eval():
            law = self.source
            spread = x.reshape(x.shape + (1,) * len(law.batch_shape)).astype(law.dtype)
            values = getattr(law, method)(jnp.broadcast_to(spread, (*x.shape, *law.batch_shape)))
        return values.reshape((*x.shape, -1))[..., self.entry].astype(x.dtype)

    def _ends(self) -> tuple[Real, Real]:
        low, high = _tfp_support(self.source)
        return low.reshape(-1)[self.entry], high.reshape(-1)[self.entry]


class CdfBijector(_FromTfp):
    """The law whose cdf is a TFP bijector's `forward`."""

    def broadcast(self, shape: tuple[int, ...]) -> Self:
        source = self.source._broadcast_parameters_with_batch_shape(shape, x_event_ndims=0)
        return self._with_source(source, shape)

    def _ends(self) -> tuple[Real, Real]:
        return self._quantile(self.like), self._quantile(self.like + 1)

    def _log_density(self, x: Real) -> Real:
        return self.source.forward_log_det_jacobian(x, event_ndims=0)

    def _one_value(self) -> Real:
        return self._log_cdf(self.like)

    def _log_cdf(self, x: Real) -> Real:
        return jnp.log(self.source.forward(x))

    def _quantile(self, p: Real) -> Real:
        return self.source.inverse(p)


class UserLaw(_InJax):
    """A pytree with `cdf` or `log_cdf`. docs/reference/components.md lists its other methods."""

    def _one_value(self) -> Real:
        one = jax.tree.map(lambda leaf: jnp.zeros((), leaf.dtype), self)
        return one._log_cdf(jnp.zeros(2, self.dtype))

    @property
    def cdf_remedy(self) -> str:
        wanted = ("log_cdf", "log_survival_function", "support")
        missing = ", ".join(name for name in wanted if not hasattr(self.source, name))
        return f"Give it these methods too: {missing}." if missing else "Check its methods there."

    def _ends(self) -> tuple[Real | float, Real | float]:
        return self.source.support() if hasattr(self.source, "support") else super()._ends()

    def _log_density(self, x: Real) -> Real:
        if hasattr(self.source, "log_prob"):
            return self.source.log_prob(x)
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
