"""All of a call's components, as blocks that lie side by side along the last batch axis.

A *block* is one distribution that the user passed. It gives as many components as its last batch
axis is long.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._orders.names import Labels
from ..families.discrete import Discrete
from ..families.family import Family, Shape
from .read import read_component

MAX_COMPONENTS = 100_000


class Blocks(NamedTuple):
    """The family, number of components and name of each block, and what the blocks share."""

    families: tuple[Family, ...]
    lengths: tuple[int, ...]
    names: tuple[str, ...]
    batch_shape: Shape
    dtype: Any
    labels: Labels


def is_list(components: Any) -> bool:
    """Whether this is a plain list or tuple of blocks. A named tuple is one component."""
    return type(components) in (list, tuple)


def read_blocks(components: Any, what: str, repeats: int) -> Blocks:
    """The blocks of one distribution, or of a list of them.

    `what` names the argument in messages. A scalar distribution that is not in a list stands for
    `repeats` components.
    """
    sources = list(components) if is_list(components) else [components]
    names = tuple(map(_name, sources))
    titles = [f"{what}{f'[{i}]' * is_list(components)} ({n})" for i, n in enumerate(names)]
    parts = list(map(read_component, sources, titles))
    families, shapes, dtypes, labels = zip(*parts, strict=True) if parts else ((),) * 4
    lengths = tuple(
        shape[-1] if shape else 1 if is_list(components) else repeats for shape in shapes
    )
    if sum(lengths) == 0:
        raise ValueError(f"{what} is empty; pass at least one distribution.")
    if sum(lengths) > MAX_COMPONENTS:
        raise ValueError(
            f"m = {sum(lengths):,} is past the limit of {MAX_COMPONENTS:,} components."
        )
    batch_shapes = [shape[:-1] for shape in shapes]
    try:
        batch_shape = np.broadcast_shapes(*batch_shapes)
    except ValueError:
        raise ValueError(f"The batch shapes {batch_shapes} do not broadcast.") from None
    kinds = {isinstance(f, Discrete): own for f, own in zip(families, titles, strict=True)}
    if len(kinds) > 1:
        raise ValueError(
            f"{kinds[True]} is discrete, and {kinds[False]} is continuous. One call cannot mix the "
            "two kinds."
        )
    joined = labels[0] if len(labels) == 1 else Labels.side_by_side(what, labels, lengths)
    return Blocks(families, lengths, names, batch_shape, _common_dtype(dtypes), joined)


def _name(source: Any) -> str:
    """The distribution's name, for messages."""
    name = type(source).__name__
    is_frozen = name in ("rv_continuous_frozen", "rv_discrete_frozen")
    return source.dist.name if is_frozen else name.removesuffix("_frozen")


def _common_dtype(dtypes: tuple[Any, ...]) -> Any:
    if unsupported := set(map(np.dtype, dtypes)) - {np.dtype("float32"), np.dtype("float64")}:
        raise TypeError(f"Components must be float32 or float64, not {unsupported.pop()}.")
    return np.result_type(*dtypes)
