"""The library's one idea: G = Σ ∫ f ∏ G, forward over an order's steps and then back.

`forward` gives each G, and with them Z. `backward` gives the derivative of log Z in each site's
density, which times that density is the site's marginal. Neither knows how a function of x is
stored: an `Algebra` says that. `_orders/steps.py` says what a step is.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import jax
import numpy as np
from jaxtyping import Array, Float

from ._backend import lax, on_numpy, using_numpy, xp
from ._orders.steps import NONE, ONE, Steps
from ._special.cumulative import cumlogsumexp
from ._special.fusion import anywhere
from ._special.scans import LOG_ZERO, reversed_if, shifted

Function = TypeVar("Function")
"""A function of x, as an array or a named tuple of them. One more axis makes a stack."""


class Algebra(Protocol[Function]):
    """How to store, add, multiply and integrate functions of x that are not negative.

    Each integral also gives a *record*: an array of whatever else its caller wants to know. Only
    a strict order on atoms has steps that shift, so only `LogMasses` has a method for those.
    """

    def constant(self, log_value: float) -> Function: ...

    def plus(self, a: Function, b: Function) -> Function: ...

    def times(self, a: Function, b: Function) -> Function: ...

    def integral(self, f: Function) -> tuple[Function, Array]:
        """The integral from -∞ to x, and a record."""

    def transposed_integral(self, cotangent: Function, log_seed: Array) -> tuple[Function, Array]:
        """The cotangent of the integrand, and a record.

        The arguments are the cotangent of the integral, and the log of that of its value at ∞.
        """

    def log_totals(self, stack: Function) -> Float[Array, " n"]:
        """The log of each integral's value at ∞."""

    def blank_record(self) -> Array:
        """The record of a step that has no integral."""


class Forward(NamedTuple, Generic[Function]):
    log_z: Float[Array, ""]
    f: Function
    """The sites' densities, as functions of -x if the steps are reversed; then the constant 1."""
    g: Function
    """Each slot's function; then the constant 0."""
    records: Float[Array, "steps ..."]


def _each(operation: Callable[..., Any], *functions: Any) -> Any:
    """`jax.tree.map` for an array or a named tuple of arrays. On NumPy it is much faster."""
    if isinstance(functions[0], tuple):
        return type(functions[0])(*map(operation, *functions))
    return operation(*functions)


def _get(stack: Any, index: Any) -> Any:
    return _each(operator.itemgetter(index), stack) if isinstance(stack, tuple) else stack[index]


def _put(stack: Any, index: Array | int, entry: Any) -> Any:
    return _each(lambda x, y: lax.dynamic_update_index_in_dim(x, y, index, 0), stack, entry)


def _put_all(stack: Any, indices: tuple[Array, ...], entries: tuple[Any, ...]) -> Any:
    """The stack with several new entries. XLA would copy it between separate updates."""
    if on_numpy():
        for index, entry in zip(indices, entries, strict=True):
            _put(stack, index, entry)
        return stack
    return _each(lambda x, *new: x.at[xp.stack(indices)].set(xp.stack(new)), stack, *entries)


def _repeated(entry: Any, count: int) -> Any:
    return _each(lambda x: xp.repeat(x[None], count, 0), entry)


def _fold(steps: Steps, take: Callable[..., Any], state: Any, reverse: bool = False) -> Any:
    """The state after `take(state, number, *step)` for each real step."""
    table, length = xp.asarray(steps.table), steps.length
    if on_numpy():
        rows = list(enumerate(table[:length].tolist()))[:: -1 if reverse else 1]
        return lax.fori_loop(0, len(rows), lambda i, s: take(s, rows[i][0], *rows[i][1]), state)
    if length is None:  # A scan, unlike the loop below, can be differentiated in reverse.
        numbered = xp.arange(len(table), dtype=xp.int32), table
        return lax.scan(
            lambda s, x: (take(s, x[0], *x[1]), None), state, numbered, reverse=reverse
        )[0]
    # Under `vmap` all take as many steps as the longest, or JAX would mask every slot at each one.
    count = lax.while_loop(lambda n: anywhere(n < length), lambda n: n + 1, xp.int32(0))

    def advance(done: Array, state: Any) -> Any:
        number = count - 1 - done if reverse else done
        return take(state, number, *xp.where(number < length, table[number], NONE))

    return lax.fori_loop(xp.int32(0), count, advance, state)


def _unless(is_needless: Array, operation: Callable[[Any, Any], Any], a: Any, b: Any) -> Any:
    """`operation(a, b)`, which NumPy skips for `a` where it is needless. XLA gains nothing so."""
    return a if on_numpy() and is_needless else operation(a, b)


def along_chain(algebra: Any, densities: Any) -> tuple[Any, Any, Array]:
    """A chain's last G; and for each site, the G below it and the record of its integral.

    This is `forward` as a scan, which needs no slots. Of an `Algebra` it uses only `constant`,
    `times` and `integral`.
    """

    def add_site(below: Any, f: Any) -> tuple[Any, Any]:
        g, record = algebra.integral(algebra.times(f, below))
        return g, (below, record)

    last, (below, records) = lax.scan(add_site, algebra.constant(0), densities)
    return last, below, records


def forward(algebra: Algebra[Function], steps: Steps, densities: Function) -> Forward[Function]:
    """log Z and every slot's function, from the stack of the sites' densities."""
    one, zero, blank = algebra.constant(0), algebra.constant(LOG_ZERO), algebra.blank_record()
    f = _each(
        lambda x, y: xp.concatenate([x, y[None]]), reversed_if(steps.is_reversed, densities), one
    )
    finishes = [lambda x: (x, blank), algebra.integral]
    if isinstance(algebra, LogMasses):
        finishes.append(lambda x: (algebra.shift(x), blank))

    def take(state: Any, number: Array, *step: Array) -> Any:
        (g, records), (site, left, right, target, finish, carry) = state, step
        term = _unless(right == ONE, algebra.times, _get(g, left), _get(g, right))
        term = _unless(site == NONE, algebra.times, term, _get(f, site))
        total = _unless(carry == NONE, lambda a, b: algebra.plus(b, a), term, _get(g, carry))
        value, record = lax.switch(finish, finishes, total)
        return _put(g, target, value), _put(records, number, record)

    g = _put(_repeated(zero, len(steps.is_root) + 1), ONE, one)
    g, records = _fold(steps, take, (g, _repeated(blank, len(steps.table))))
    return Forward(xp.where(steps.is_root, algebra.log_totals(g)[:-1], 0).sum(), f, g, records)


def backward(
    algebra: Algebra[Function], steps: Steps, found: Forward[Function]
) -> tuple[Function, Float[Array, "steps ..."]]:
    """The derivative of log Z in each site's density, as a stack; and each step's record."""
    _, f, g, _ = found
    zero, blank = algebra.constant(LOG_ZERO), algebra.blank_record()
    log_seeds = xp.where(xp.append(steps.is_root, False), -algebra.log_totals(g), LOG_ZERO)
    transposes = [lambda x, _: (x, blank), algebra.transposed_integral]
    if isinstance(algebra, LogMasses):
        transposes.append(lambda x, _: (algebra.shift(x, reverse=True), blank))

    def undo(state: Any, number: Array, *step: Array) -> Any:
        (by_g, by_f, records), (site, left, right, target, finish, carry) = state, step
        by_sum, record = lax.switch(finish, transposes, _get(by_g, target), log_seeds[target])
        records = _put(records, number, record)

        def to_carry() -> Any:
            """A sum that grows in its own target passes its cotangent on to its earlier terms."""
            added = _unless(carry == NONE, algebra.plus, by_sum, _get(by_g, carry))
            return _each(functools.partial(xp.where, carry == target), by_sum, added)

        def pass_on(has_right: bool) -> tuple[Any, ...]:
            own, first, second = _get(f, site), _get(g, left), _get(g, right)
            old_site, old_left, old_right = _get(by_f, site), _get(by_g, left), _get(by_g, right)
            by_product = _unless(site == NONE, algebra.times, by_sum, own)
            by_site = _unless(left == ONE, algebra.times, by_sum, first)
            by_left, by_right = by_product, old_right
            if has_right:
                by_site, by_left = algebra.times(by_site, second), algebra.times(by_left, second)
                by_right = algebra.plus(old_right, algebra.times(by_product, first))
            by_carry = lax.cond(anywhere(carry != target), to_carry, lambda: by_sum)
            by_slots = algebra.plus(old_left, by_left), by_right, by_carry
            return _unless(site == NONE, algebra.plus, old_site, by_site), by_slots

        # XLA updates the stacks in place only if a `cond` stands between their reads and writes.
        has_right = anywhere(right != ONE)
        by_site, by_slots = lax.cond(has_right, lambda: pass_on(True), lambda: pass_on(False))
        by_g = _put_all(by_g, (left, right, carry), by_slots)
        return by_g, _put(by_f, site, by_site), records

    by_g, by_f = (_repeated(zero, len(jax.tree.leaves(stack)[0])) for stack in (g, f))
    _, by_f, records = _fold(steps, undo, (by_g, by_f, _repeated(blank, len(steps.table))), True)
    return reversed_if(steps.is_reversed, _get(by_f, slice(-1))), records  # type: ignore[arg-type]


class LogMasses(NamedTuple):
    """Functions on a row of atoms or cells, as logs. An integral is a cumulative sum."""

    like: Float[Array, " k"]
    records_terms: bool = False
    """Whether an integral's record is the terms that it sums. If not, it is empty."""

    def constant(self, log_value: float) -> Array:
        return xp.full_like(self.like, log_value)

    def plus(self, a: Array, b: Array) -> Array:
        return xp.logaddexp(a, b)

    def times(self, a: Array, b: Array) -> Array:
        return xp.maximum(a + b, LOG_ZERO)

    def integral(self, f: Array) -> tuple[Array, Array]:
        return cumlogsumexp(f), f if self.records_terms else f[:0]

    def transposed_integral(self, cotangent: Array, log_seed: Array) -> tuple[Array, Array]:
        from_above = xp.append(xp.logaddexp(cotangent[-1], log_seed), cotangent[-2::-1])
        return cumlogsumexp(from_above)[::-1], cotangent if self.records_terms else cotangent[:0]

    def shift(self, f: Array, reverse: bool = False) -> Array:
        """The value at the atom before, or with `reverse` at the one after."""
        return shifted(f[::-1], LOG_ZERO)[::-1] if reverse else shifted(f, LOG_ZERO)

    def log_totals(self, stack: Array) -> Array:
        return stack[:, -1]

    def blank_record(self) -> Array:
        return self.constant(LOG_ZERO)[: None if self.records_terms else 0]


class _Powers:
    """Functions c x^k on (0, 1), as the pair log c and k. All the terms of a sum have one k."""

    def constant(self, log_value: float) -> np.ndarray:
        return np.array([log_value, 0.0])

    def plus(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.array([np.logaddexp(a[0], b[0]), b[1]])

    times = staticmethod(np.add)

    def integral(self, f: np.ndarray) -> tuple[np.ndarray, float]:
        return np.array([f[0] - np.log(f[1] + 1), f[1] + 1]), 0

    def log_totals(self, stack: np.ndarray) -> np.ndarray:
        return stack[:, 0]

    def blank_record(self) -> np.ndarray:
        return np.zeros(())


def log_z_of_one_law(steps: Steps) -> float:
    """log Z if all the sites have one continuous law. Any gives the same, so take the uniform."""
    with using_numpy(may_compile=False):
        uniforms = np.zeros((steps.table[:, 0].max() + 1, 2))
        upright = steps._replace(is_reversed=np.False_)
        return float(forward(_Powers(), upright, uniforms).log_z)  # type: ignore[arg-type]
