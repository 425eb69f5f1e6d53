"""Map a function over a batch, in chunks that suit the platform."""

import operator
from collections.abc import Callable
from typing import Any

import jax
from jaxtyping import Array

from .._backend import checkpoint, lax, on_numpy, vmap, xp
from .._memory import copies_that_fit
from .._platform import on_cpu


def over_batch(function: Callable[..., Any], *arguments: Any, cpu_chunk: int = 1) -> Any:
    """The function of each entry along the first axis of every leaf, stacked.

    A CPU takes `cpu_chunk` entries at once: by default one, so that easy problems do not wait for
    hard ones. An accelerator takes as many as a fixed amount of memory holds.
    """
    # Bare leaves, since TFP's objects cannot be rebuilt around mere shapes.
    leaves, structure = jax.tree.flatten(arguments)

    def of_entry(entry: list[Array]) -> Any:
        return function(*jax.tree.unflatten(structure, entry))

    if len(leaves[0]) == 1:
        return jax.tree.map(operator.itemgetter(None), of_entry([x[0] for x in leaves]))
    if on_cpu():
        return _in_chunks(of_entry, leaves, 1 if on_numpy() else cpu_chunk)
    traced_once = jax.jit(of_entry)
    entry = [jax.ShapeDtypeStruct(x.shape[1:], x.dtype) for x in leaves]
    size = int(copies_that_fit(traced_once, entry))
    # Without a checkpoint, reverse mode would keep the temporaries of all the chunks.
    is_split = len(leaves[0]) > size
    return _in_chunks(checkpoint(traced_once) if is_split else traced_once, leaves, size)


def _in_chunks(function: Callable[[list[Array]], Any], leaves: list[Array], size: int) -> Any:
    """As `lax.map(batch_size=size)`, but padded, so that no remainder is compiled separately."""
    count = len(leaves[0])
    if size <= 1:
        return lax.map(function, leaves)
    if count <= size:
        return vmap(function)(leaves)
    chunks = -(-count // size)
    size = -(-count // chunks)

    def split(x: Array) -> Array:
        spare = [(0, chunks * size - count)] + [(0, 0)] * (x.ndim - 1)
        return xp.pad(x, spare, mode="edge").reshape(chunks, size, *x.shape[1:])

    found = lax.map(vmap(function), list(map(split, leaves)))
    return jax.tree.map(lambda x: x.reshape(chunks * size, *x.shape[2:])[:count], found)
