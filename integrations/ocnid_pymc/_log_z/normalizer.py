"""The graphs of log Z and of a ranking's log probability."""

import math
from typing import Any

import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.tensor import TensorVariable

from ocnid_jax._integration import Law, LogZ, distinct_rows

from .._reading.graphs import is_literal
from .._reading.lengths import Length, Tensors, batch_shape, same_length, shape_of
from .._reading.posets import to_sites
from .._reading.spec import VectorSpec
from .integral import Integral


def log_normalizer(spec: VectorSpec, parameters: Tensors) -> TensorVariable:
    """log Z plus the log masses that any truncations keep. Constant parameters fold it away."""
    law, m = spec.law, spec.size(parameters)
    if is_uniform_chain(spec, parameters):
        n, m = (parameters[1] - parameters[0])[..., 0], pt.cast(m, "float64")
        shares = pt.log1p(-pt.arange(m) / pt.maximum(n, m)[..., None]).sum(-1)
        # With no room, no vector has a logp for this to divide.
        return shares - pt.gammaln(m + 1)
    if spec.is_discrete or not spec.is_identical(parameters):
        return _by_quadrature(spec, parameters)
    is_chain = law.partial_order is None
    log_z = -pt.gammaln(pt.cast(m + 1, "float64")) if is_chain else law.log_z_if_identical()
    if spec.kinds[0][0] != "Truncated":
        return pt.as_tensor(log_z, dtype="float64")
    one = VectorSpec(Law(law.kinds[:1]), Law(law.kinds[:1]))
    return log_z + m * _by_quadrature(one, [p[..., :1] for p in next(one.blocks(parameters))[1]])


def is_uniform_chain(spec: VectorSpec, parameters: Tensors) -> bool:
    """Whether it is a chain of identical discrete uniforms, whose Z has a closed form."""
    is_chain = spec.law.order is None
    return is_chain and spec.kinds[0] == "randint" and spec.is_identical(parameters)


def _by_quadrature(spec: VectorSpec, parameters: Tensors) -> TensorVariable:
    everyone = pt.ones(1, "bool")
    if spec.law.partial_order is None or spec.is_discrete:
        # A chain is one ranking, whatever its length.
        coordinates = pt.arange(spec.size(parameters), dtype="int64")
        ranking = to_sites(spec.law, coordinates)[::-1]
        return integral(spec, parameters, ranking, everyone, False)
    order, sizes = spec.law.encoded_order()
    return integral(spec, parameters, pt.as_tensor(order), everyone, False, None, sizes)


def closed_form_of(spec: VectorSpec, parameters: Tensors, width: int | None = None) -> str | None:
    """The closed form of these components' rankings, or None. See `Law.closed_form`."""
    has_one_scale = spec.kinds[0] == "Gumbel" and spec.is_identical(parameters, slice(1, None))
    return spec.law.closed_form(has_one_scale, width)


def log_probability(
    spec: VectorSpec, parameters: Tensors, rankings: TensorVariable, present: TensorVariable
) -> TensorVariable:
    m = spec.size(parameters)
    form = closed_form_of(spec, parameters, m if isinstance(m, int) else 0)
    is_shared = all(all(x.type.broadcastable[:-1]) for x in (*parameters, present))
    if not (is_shared and isinstance(rankings, Constant) and rankings.ndim > 1):
        return integral(spec, parameters, rankings, present, True, form)
    # Equal rankings share a quadrature.
    listed = rankings.data.reshape(-1, rankings.data.shape[-1])
    first, which = distinct_rows(listed)
    *parameters, present = (x.dimshuffle(x.ndim - 1) for x in (*parameters, present))
    found = integral(spec, parameters, pt.as_tensor(listed[first]), present, True, form)
    return found[which.reshape(rankings.data.shape[:-1])]


def _flat(x: TensorVariable, rank: int, batch: tuple[Length, ...]) -> TensorVariable:
    """x with one batch axis before its last `rank` axes, of length 1 if all problems share it."""
    if all(x.type.broadcastable[:-rank]):
        return x.dimshuffle("x", *range(x.ndim - rank, x.ndim))
    if len(batch) == 1:
        # The kernels would share a lone row, and its gradient would have the wrong shape.
        return same_length(x, shape_of(x)[0], batch[0], "A batch of {} does not go with one of {}.")
    own = shape_of(x)[-rank:]
    return pt.broadcast_to(x, (*batch, *own)).reshape((math.prod(batch), *own))


def integral(
    spec: VectorSpec, parameters: Tensors, rankings: Any, present: Any, of_rankings: bool,
    form: str | None = None, sizes: tuple[int, int] | None = None,
) -> TensorVariable:  # fmt: skip
    """The value of an `Integral`, for inputs with any batch axes."""
    blocks = [own for _, own in spec.blocks(parameters)]
    columns = [
        spec.join([own[row] if row < len(own) else 0.0 for own in blocks], parameters)
        for row in range(max(map(len, blocks)))
    ]
    batch = batch_shape([*parameters, rankings, present])
    moving = tuple(not is_literal(p) for p in parameters)
    operator = Integral(LogZ(spec.law, moving, of_rankings, form, sizes))
    log_z, _ = operator(
        _flat(pt.stack(columns, axis=-2), 2, batch),
        pt.stack([pt.as_tensor(n).astype("int64") for n in spec.lengths(parameters)]),
        _flat(rankings, 1, batch),
        _flat(present, 1, batch),
    )
    return log_z.reshape(batch) if len(batch) > 1 else log_z if batch else log_z[0]
