"""The operator behind log Z and a ranking's probability: Numba's rules, then JAX if they fail."""

import functools
import pickle
import warnings
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from ocnid_jax._integration import Law, LogZ

from .._compiling import cached_njit
from .._jax_server.process import call
from .._reading.families import family
from . import closed_forms, quick
from .mesh import SMOOTH

_NO_HESSIAN = (
    "In PyTensor, the logp of an Ordered or a Ranking has no second derivative in its components' "
    "parameters. Take jax.hessian of pymc.sampling.jax.get_jaxified_logp(model)."
)


class Integral(Op):
    """The operator for log Z [problems], and its gradient in the table [problems, rows, m].

    - `table` has each component's parameters down a column, padded with zeros.
    - `lengths` are those of the blocks.
    - `rankings` has a row for each problem: a ranking, or an encoded order if `task` has `sizes`.
    - `present` [problems, m] goes with rows that are not encoded.

    The table and these two may each have one row for all problems.
    """

    __props__ = ("task",)

    def __init__(self, task: LogZ) -> None:
        self.task, law, moving = task, task.law, task.moving
        places = places_in_table(law, [1] * len(law.kinds))
        rows = sorted({row for (_, row, _), moves in zip(places, moving, strict=True) if moves})
        # As arrays, so that one compiled function can serve every law.
        self.constants = (
            np.frombuffer(pickle.dumps(task), np.uint8).copy(),
            _codes(law),
            np.array([task.sizes is not None, task.form is not None, law.kinds[0] == "Gumbel"]),
            np.array(rows, np.int64),
        )

    def __str__(self) -> str:
        return "OrderedLogNormalizer"  # Its law may hold whole tables.

    def make_node(self, table: Any, lengths: Any, rankings: Any, present: Any) -> Apply:
        counts = {x.type.shape[0] for x in (table, rankings, present)} - {1}
        count = next(iter(counts - {None} or counts), 1)
        outputs = (
            pt.tensor(dtype="float64", shape=(count, *own)) for own in ((), table.type.shape[1:])
        )
        return Apply(self, [table, lengths, rankings, present], list(outputs))

    def infer_shape(self, *arguments: Any) -> list[Any]:
        node, shapes = arguments[-2:]
        counts = (shapes[i][0] for i in (0, 2, 3) if node.inputs[i].type.shape[0] != 1)
        count = next(counts, 1)
        return [(count,), (count, *shapes[0][1:])]

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        # Numba would compile again for any other layout.
        inputs = (x if x.flags.carray else x.copy() for x in inputs)
        outputs[0][0], outputs[1][0] = integrate(*self.constants, *inputs)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[number == 0] * 2 for number in range(len(node.inputs))]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        by_table = grad_not_implemented(self, 0, inputs[0], _NO_HESSIAN)
        if isinstance(cotangents[1].type, DisconnectedType):
            by_table = cotangents[0][:, None, None] * outputs[1]
            if inputs[0].type.shape[0] == 1:
                by_table = by_table.sum(0, keepdims=True)
        return [by_table, *(DisconnectedType()() for _ in inputs[1:])]

    if not hasattr(Op, "pullback"):  # Its name before PyTensor 3.
        L_op = pullback


def _codes(law: Law) -> np.ndarray:
    """Each block's place in `SMOOTH`; empty unless all are there, with the same support."""
    kinds = law.kinds
    suits = all(kind in SMOOTH for kind in kinds) and len({family(k).ends() for k in kinds}) == 1
    return np.array([SMOOTH.index(str(kind)) for kind in kinds if suits], np.int64)


def places_in_table(law: Law, lengths: Any) -> list[tuple[Any, int, slice]]:
    """The index of each parameter in the table, for blocks of these lengths."""
    ends = np.cumsum(lengths).tolist()
    return [
        (..., row, slice(start, end))
        for kind, start, end in zip(law.kinds, [0, *ends], ends, strict=False)
        for row in range(family(kind).n_parameters)
    ]


@cached_njit()
def integrate(
    packed: Any, codes: Any, flags: Any, rows: Any, table: Any, lengths: Any, rankings: Any,
    present: Any,
) -> tuple[Any, Any]:  # fmt: skip
    count, (is_encoded, is_closed, is_luce) = len(table), flags
    for other in (len(rankings), len(present)):
        if other != count and other != 1 and count != 1:
            raise ValueError("The rankings, present and the parameters do not broadcast.")
        count = other if count == 1 else count
    log_z, gradient = np.full(count, np.nan), np.zeros((count, *table.shape[1:]))
    if is_closed:
        closed_forms.fill(is_luce, is_encoded, table, rankings, present, log_z, gradient)
    if len(codes) and np.isnan(log_z.sum()):
        each = np.repeat(codes, lengths)
        quick.estimate(each, is_encoded, rows, table, rankings, present, log_z, gradient)
    if np.isnan(log_z.sum()):
        with numba.objmode():
            _fill_by_jax(packed, lengths, table, rankings, present, log_z, gradient)
    return log_z, gradient


def _fill_by_jax(
    packed: Any, lengths: Any, table: Any, rankings: Any, present: Any, log_z: Any, gradient: Any
) -> None:
    """Fill in by JAX the problems whose `log_z` is still NaN."""
    left = np.isnan(log_z)
    table, *seen = (x[np.flatnonzero(left) % len(x)] for x in (table, rankings, present))
    log_z[left], gradient[left] = _by_jax(packed.tobytes(), pickle.dumps((table, lengths, *seen)))


@functools.lru_cache(maxsize=32)
def _by_jax(packed: bytes, problems: bytes) -> tuple[np.ndarray, np.ndarray]:
    """log Z and its gradient from the server, cached since a model often repeats its values."""
    task = pickle.loads(packed)
    table, lengths, orders, present = pickle.loads(problems)
    places, gradient = places_in_table(task.law, lengths), np.zeros_like(table)
    parameters = [table[place] for place in places]
    log_z, *slopes = call("log_z_by_rows", task, parameters, orders, present)
    for place, slope in zip(places, slopes, strict=True):
        gradient[place] = slope
    if np.isnan(log_z).any():
        warnings.warn(
            f"The quadrature of {'a Ranking' if task.of_rankings else 'an Ordered'} variable "
            "missed its accuracy at some parameter values, so its logp is NaN there and the "
            "sampler cannot go there.",
            RuntimeWarning,
            stacklevel=1,
        )
    if np.isneginf(log_z).any() and not task.of_rankings:
        warnings.warn(
            "The supports of an Ordered variable cannot be ordered at some values of their ends: "
            "a component lies wholly below one that it must exceed. Its logp is not finite there.",
            RuntimeWarning,
            stacklevel=1,
        )
    return log_z, gradient
