"""This package's operators in Numba, which nutpie and PyMC 6 compile to."""

import zlib
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pymc.distributions.shape_utils import rv_size_is_none
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import basic, numba_funcify

from .._distributions.operator import ComponentsRV
from .._log_z.integral import Integral, integrate

# PyTensor's cache on disk must miss once the code behind an operator changes.
_SOURCE = zlib.crc32(
    b"".join(f.read_bytes() for f in sorted(Path(__file__).parents[1].rglob("*.py")))
)


class _Draw(Op):
    """All of a variable's draws from one key. PyTensor's own loop would make a table for each."""

    __props__ = ("variable", "output", "is_sized")

    def __init__(self, variable: ComponentsRV, output: Any, is_sized: bool) -> None:
        self.variable, self.output, self.is_sized = variable, output, is_sized

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [self.output()])

    def draw(self, inputs: Any) -> np.ndarray:
        key, size, *parameters = inputs
        size = size if self.is_sized else None
        return self.variable.draw_on_numpy(key.astype(np.uint32), size, *parameters)

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = self.draw(inputs)


def replacement(node: Apply) -> list[Any] | None:
    if not isinstance(node.op, ComponentsRV):
        return None
    rng, size, *parameters = node.inputs
    next_rng, key = pt.random.basic.IntegersRV().make_node(rng, (2,), 0, 2**32).outputs
    operator = _Draw(node.op, node.outputs[1].type, not rv_size_is_none(size))
    return [next_rng, operator(key, size if operator.is_sized else key, *parameters)]


@numba_funcify.register(_Draw)
def _draw(operator: _Draw, **_: Any) -> Any:
    kind, in_python = basic.get_numba_type(operator.output), operator.draw

    @basic.numba_njit
    def draw(*inputs: Any) -> Any:
        with numba.objmode(found=kind):
            found = in_python(inputs)
        return found

    return draw


@basic.register_funcify_default_op_cache_key(Integral)
def _integral(operator: Integral, **_: Any) -> Any:
    packed, codes, flags, rows = operator.constants

    # Copies have the one layout that `integrate` is compiled for.
    @basic.numba_njit
    def log_z(table: Any, lengths: Any, rankings: Any, present: Any) -> Any:
        constants = packed.copy(), codes.copy(), flags.copy(), rows.copy()
        return integrate(*constants, table.copy(), lengths.copy(), rankings.copy(), present.copy())

    return log_z, _SOURCE
