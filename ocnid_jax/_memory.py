"""How much work an accelerator may take at once, read off the program that does it."""

import math
from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import Jaxpr, subjaxprs

_LARGEST_ARRAY_BYTES = 2**25
"""The limit on one array. A program holds some 5 to 60 arrays as large as its largest."""


def copies_that_fit(function: Callable[..., Any], *arguments: Any) -> float:
    """How many times the work of this call fits in the memory allowed; under 1 if it does not.

    The arguments may be mere shapes. Unlike a formula, this sees inside users' own components.
    """
    return _LARGEST_ARRAY_BYTES / _largest_array(jax.make_jaxpr(function)(*arguments).jaxpr)


def _largest_array(jaxpr: Jaxpr) -> int:
    """The size in bytes of the largest value in a jaxpr, nested ones included.

    XLA reserves memory even for branches that never run.
    """
    values: list[Any] = [value.aval for equation in jaxpr.eqns for value in equation.outvars]
    own = (math.prod(x.shape) * x.dtype.itemsize for x in values if hasattr(x, "shape"))
    return max([1, *own, *map(_largest_array, subjaxprs(jaxpr))])
