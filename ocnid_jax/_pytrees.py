"""Pytrees whose structures differ whenever their types do.

`jit` reuses compiled code for arguments of equal structure. Under JAX's `register_dataclass` two
classes with as many fields have equal structures (JAX 0.10 to 0.12), so it is never used here.
"""

import dataclasses
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import PyTreeDef

_Class = TypeVar("_Class", bound=type)


def static(**options: Any) -> Any:
    """A field that belongs to the structure, and not to the leaves."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: _Class) -> _Class:
    """The class as a frozen dataclass and a pytree. Unflattening skips its `__init__`."""
    fields = dataclasses.fields(dataclasses.dataclass(frozen=True, eq=False)(cls))
    static_names = [field.name for field in fields if field.metadata.get("static")]
    child_names = [field.name for field in fields if field.name not in static_names]

    def flatten(node: Any) -> tuple[list[Any], tuple[Any, ...]]:
        values = node.__dict__
        return [values[name] for name in child_names], tuple(
            [values[name] for name in static_names]
        )

    def unflatten(constants: tuple[Any, ...], children: Any) -> Any:
        node: Any = object.__new__(cls)
        node.__dict__.update(zip(static_names + child_names, (*constants, *children), strict=True))
        return node

    jax.tree_util.register_pytree_node(cls, flatten, unflatten)
    return cls


def is_concrete(tree: Any) -> bool:
    """Whether no leaf is a tracer."""
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def runs_now(tree: Any) -> bool:
    """Whether a computation on these values gives concrete results, as it does not inside `jit`."""
    # This operation is traced like any other, and otherwise does not start XLA.
    return is_concrete(tree) and is_concrete(jax.lax.stop_gradient(np.float32(0)))


def stop_gradient(tree: Any) -> Any:
    """`lax.stop_gradient`, which leaves concrete values as they are."""
    return tree if is_concrete(tree) else jax.lax.stop_gradient(tree)


def library_of(*arrays: Any) -> Any:
    """`numpy` if all the arrays are NumPy's, and otherwise `jax.numpy`.

    JAX would compile a program for each new shape.
    """
    return np if all(isinstance(x, np.ndarray | np.generic) for x in arrays) else jnp


def types_in(tree: Any) -> tuple[type, ...]:
    """The types of all nodes and static data. Keep them as static data beside a user's pytree.

    Static data count too, because two named tuples with equal entries are equal.
    """
    found, pending = [], [jax.tree.structure(tree)]
    while pending:
        item = pending.pop()
        if isinstance(item, PyTreeDef):
            if node := item.node_data():
                found.append(node[0])
                pending += [node[1], *item.children()]
            continue
        found.append(type(item))
        if isinstance(item, tuple | list):
            pending += item
        elif isinstance(item, dict):
            pending += item.values()
        elif dataclasses.is_dataclass(type(item)):
            pending += (getattr(item, f.name) for f in dataclasses.fields(item) if f.compare)
    return tuple(found)
