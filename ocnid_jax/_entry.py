"""How a public call starts and ends.

`computing` chooses the dtype and the array library that the call works in. `result` gives its
arrays the form that the caller gets.
"""

import contextlib
import dataclasses
import functools
import math
import operator
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from ._backend import is_large, on_numpy, using_jax, using_numpy
from ._components.families.in_scipy import TABULATE
from ._components.families.tabulated import PiecewiseLinear
from ._components.rounding import NOTICEABLE, rounding_error
from ._hypotheses.equalities import log_height
from ._normalizer import log_z
from ._platform import on_cpu
from ._problem.precision import in_float32, refuse_rounding, with_atoms_matched
from ._problem.problem import Problem
from ._pytrees import is_concrete, runs_now

_LEAST_SHARE = 1e-32
"""A density, as a share of its table's peak, below which masses may underflow in float32."""


def _starts_on_numpy(tree: Any, values: int) -> bool:
    """Whether a concrete call on these arrays, which draws so many values, should start on NumPy.

    It does not if the caller has chosen among several devices. Beside an accelerator a large one
    does not either, since its arrays would be copied to the host and back.
    """
    is_placed = any(getattr(leaf, "committed", False) for leaf in jax.tree.leaves(tree))
    if on_cpu():
        return not (is_placed and jax.device_count() > 1)
    return not (is_placed or is_large(tree, values))


def _refuse_lost_tails(problem: Problem) -> None:
    """Raise if the order needs a `Tabulated`'s least densities, which float32 takes for zero."""

    def flushed(block: Any) -> Any:
        if not (isinstance(block, PiecewiseLinear) and block.dtype == np.float64):
            return block
        density = np.asarray(block.density)
        is_lost = (density > 0) & (density < _LEAST_SHARE * density.max(-1, keepdims=True))
        kept = dataclasses.replace(block, density=np.where(is_lost, 0, density))  # type: ignore[arg-type]
        return PiecewiseLinear.read(kept) if is_lost.any() else block

    blocks = tuple(map(flushed, problem.blocks))
    if all(map(operator.is_, blocks, problem.blocks)):
        return
    with jax.ensure_compile_time_eval(), jax.enable_x64(True), using_numpy(may_compile=False):
        both = problem, dataclasses.replace(problem, blocks=blocks)
        wide = (jax.tree.map(np.asarray, own).in_dtype(np.float64).with_products() for own in both)
        whole, left = (log_z(own, False, None) + log_height(own, False) for own in wide)
        if np.any(~(np.abs(whole - left) <= NOTICEABLE) & np.isfinite(whole)):
            raise rounding_error("the least densities of Tabulated")


@contextlib.contextmanager
def computing(
    problem: Problem,
    *inputs: Any,
    widens: bool = False,
    mesh: Any = None,
    has_order: bool = True,
    shape: tuple[int, ...] = (),
) -> Iterator[Problem]:
    """A context in which a call computes; it gives the problem in the dtype that it will work in.

    A concrete call works in the components' dtype, or in float64 if it `widens`. Draws do not,
    since their uniforms depend on the dtype. A traced call has only the dtypes that JAX allows.
    `shape` is that of the draws, if the call makes any.
    """
    dtype, is_traced = problem.given_dtype, not runs_now((problem, inputs))
    own_methods = [
        name
        for name, b in zip(problem.block_names, problem.blocks, strict=True)
        if not b.is_traceable
    ]
    if own_methods and (is_traced or mesh is not None):
        raise TypeError(
            f"A component ({own_methods[0]}) runs through SciPy's own methods, which JAX cannot "
            f"trace or shard. Call from outside jit, vmap and grad, with no mesh; or {TABULATE}."
        )
    if problem.has_shared_scale and (is_traced or mesh is not None):
        raise TypeError(
            "A multivariate_t cannot be traced or sharded. Call from outside jit, vmap and grad, "
            "with no mesh; or make the scale a parameter of your model, and pass normal components."
        )
    if is_traced:
        dtype = jax.dtypes.canonicalize_dtype(dtype)
    elif widens and dtype == np.float32 and all(block.can_widen for block in problem.blocks):
        dtype = np.dtype(np.float64)
    refuse_rounding(problem, dtype)
    if dtype == np.float32 and has_order and is_concrete(problem):
        _refuse_lost_tails(problem)
    with contextlib.ExitStack() as stack:
        if dtype == np.float64:
            stack.enter_context(jax.enable_x64(True))
        values = math.prod(shape) * problem.count * problem.size
        tries_numpy = not is_traced and mesh is None and _starts_on_numpy((problem, inputs), values)
        if tries_numpy or own_methods or problem.has_shared_scale:
            stack.enter_context(using_numpy(may_compile=not own_methods))
            problem = jax.tree.map(np.asarray, problem)
        else:
            stack.enter_context(using_jax())
            problem = in_float32(problem) if dtype == np.float32 else problem
        if problem.is_discrete and dtype == np.float64 and is_concrete(inputs):
            problem = with_atoms_matched(problem, *inputs)
        yield problem.in_dtype(dtype).with_products()


def _jax_can_hold(x: Any) -> bool:
    return x.dtype.kind != "f" or jax.dtypes.canonicalize_dtype(x.dtype) == x.dtype


@np.errstate(all="ignore")
def _rounded(dtype: Any, x: Any) -> Any:
    """The array rounded to `dtype`; or unchanged, if it is concrete and that would overflow."""
    if not is_concrete(x):
        return x.astype(jax.dtypes.canonicalize_dtype(dtype))
    if x.dtype == dtype:
        return x
    x = np.asarray(x)
    return x if np.any(np.isinf(x.astype(dtype)) & np.isfinite(x)) else x.astype(dtype)


def result(tree: Any, dtype: Any = None) -> Any:
    """A call's arrays as the caller gets them: JAX's, unless it could not hold them.

    Call it outside `computing`. With a `dtype` that has the range, they are rounded to that.
    """
    if dtype is not None:
        tree = jax.tree.map(functools.partial(_rounded, dtype), tree)
    leaves = jax.tree.leaves(tree)
    if on_numpy() or not all(map(_jax_can_hold, leaves)):
        if all(getattr(x, "is_fully_addressable", True) for x in leaves):
            return jax.tree.map(lambda x: np.require(x, requirements=["C", "W"])[()], tree)
        return tree
    return jax.tree.map(lambda x: x if isinstance(x, jax.Array) else jax.device_put(x), tree)
