"""Turn what a user passes as one component into a `Family`, or say why it cannot be one."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._masks import unmasked
from ..._orders.names import Labels
from ..._pytrees import is_concrete
from ..._tables.frames import axes_of
from ..._tfp import tfb, tfd
from ..families.discrete import Discrete
from ..families.family import STAND_INS, Family, Shape
from ..families.foreign import Foreign
from ..families.in_jax import UserLaw, holds_only_arrays, is_array, zero_like
from ..families.tabulated import PiecewiseLinear, Tabulated
from ..rounding import rounding_error
from .dirichlet import read_dirichlet
from .from_numpyro import read_numpyro
from .from_scipy import read_scipy
from .from_tfp import read_tfp

FAMILIES: dict[str, Any] = {family.__name__: family for family in STAND_INS.values()}
"""Families by name, for the integrations, which pass them with no TFP object between."""

_INSTEAD = {
    "pymc": "a PyMC object; pass a TFP distribution, or use ocnid_pymc.Ordered in a model",
    "pytensor": "a PyMC variable; pass a TFP distribution, or use ocnid_pymc.Ordered in a model",
}
_SCIPY_KEEPS = ("args", "kwds", "_original_parameters", "_dist")


class Component(NamedTuple):
    """What is read from one distribution, which may be a batch."""

    family: Family
    """Its parameters are as they were given: not yet broadcast, and not yet rounded."""
    batch_shape: Shape
    dtype: Any
    """The dtype of its draws in a concrete call."""
    labels: Labels


def read_component(source: Any, label: str) -> Component:
    """The family, batch shape, dtype and labels of a distribution. `label` names it in messages."""
    given = list(_as_given(source))
    for part in given:
        unmasked(label, part)
    family, shape = _read(source, label)
    try:
        shape = family.batch_shape if shape is None else shape
    except ValueError:
        shapes = [np.shape(leaf) for leaf in jax.tree.leaves(family)]
        raise ValueError(f"{label} has parameter shapes {shapes} that do not broadcast.") from None
    if not isinstance(source, Family | Tabulated):  # The caller may go on to change its arrays.
        family = jax.tree.map(lambda x: x.copy() if isinstance(x, np.ndarray) else x, family)
    # Axes past those of the batch run over a law's atoms or its grid.
    labelled = [vars(source).get("_axes")] if isinstance(source, Tabulated) else map(axes_of, given)
    axes = (own[: len(shape)] for own in labelled if own)
    labels = Labels().joined(*(Labels.of(f"a parameter of {label}", own) for own in axes))
    return Component(family, shape, _dtype_of(source, family), labels)


def _libraries(source: Any) -> set[str]:
    """The top-level packages that define the source's class and its bases."""
    return {kind.__module__.partition(".")[0] for kind in type(source).__mro__}


def _dtype_of(source: Any, family: Family) -> Any:
    """The dtype of its draws: by JAX's rules for TFP and NumPyro, and by NumPy's for the rest."""
    if "scipy" in _libraries(source):
        return np.dtype(np.float64)
    if isinstance(family, UserLaw) and is_concrete(source):
        given = (x for x in jax.tree.leaves(source) if isinstance(x, np.ndarray))
        if family.dtype == np.float32 and any(x.dtype == np.float64 for x in given):
            return np.dtype(np.float64) if family.can_widen else family.dtype
    if isinstance(family, Foreign) or isinstance(source, Tabulated):
        return family.dtype
    if isinstance(source, Family):
        return max((x.dtype for x in jax.tree.leaves(source) if x.dtype.kind == "f"), key=_width)
    if isinstance(source, tfd.Distribution) and not isinstance(family, Discrete):
        return jax.dtypes.canonicalize_dtype(source.dtype)  # Its leaves are slow to find.
    return jnp.result_type(float, *filter(is_array, jax.tree.leaves(source)))


def _width(dtype: Any) -> int:
    return dtype.itemsize


def _as_given(source: Any) -> Iterator[Any]:
    """Each parameter as the user gave it, nested ones too.

    Libraries drop a parameter's mask and labels, but keep what they were given beside it.
    """
    parts: Any = ()
    if isinstance(source, tfd.Distribution | tfb.Bijector):
        parts = source.parameters.values()
    elif type(source).__module__.startswith("scipy."):
        parts = (vars(source).get(name) for name in _SCIPY_KEEPS if hasattr(source, "__dict__"))
    elif not jax.tree_util.all_leaves([source]):
        parts = jax.tree.leaves(source, is_leaf=lambda part: part is not source)
    else:
        yield source
    for part in parts:
        yield from _as_given(part)


def as_family(source: Any) -> Family:
    """The family of a distribution, in the dtype of its draws."""
    family, _, dtype, _ = read_component(source, "The component")
    return family.astype(dtype)


def _read(source: Any, label: str) -> tuple[Family, Shape | None]:
    """The family, and its batch shape if that may be wider than the family's own."""
    if isinstance(source, Family):
        return source, None
    if shares := read_dirichlet(source):
        return shares
    if isinstance(source, Tabulated):
        if source._needs_float64 and source.grid.dtype == np.float32:
            raise rounding_error(f"the grid of {label}")
        return PiecewiseLinear.read(source), None
    if isinstance(source, tfd.Distribution | tfb.Bijector):
        return read_tfp(source, label)
    if isinstance(source, type):
        raise TypeError(f"{label} is the class {source.__name__}; call it with its parameters.")
    libraries = _libraries(source)
    if "scipy" in libraries:
        return read_scipy(source, label), None
    if "numpyro" in libraries:
        family = read_numpyro(source, label)
        return family, np.broadcast_shapes(family.batch_shape, source.batch_shape)
    if known := libraries & _INSTEAD.keys():
        raise TypeError(f"{label} is {_INSTEAD[known.pop()]}.")
    return _read_own(source, label), None


def _read_own(source: Any, label: str) -> Family:
    """The family of a user's own pytree with a `cdf` or `log_cdf` method."""
    if not (hasattr(source, "cdf") or hasattr(source, "log_cdf")):
        raise TypeError(
            f"{label} is not a component. Pass a scalar distribution from "
            "tensorflow_probability.substrates.jax, SciPy or NumPyro, a cdf bijector, an "
            "oc.Tabulated, or a pytree with a cdf or log_cdf method."
        )
    if not holds_only_arrays(source):
        raise TypeError(
            f"{label} has a cdf but is not a pytree of arrays. Make it a NamedTuple or register it "
            "with jax.tree_util; a TFP object must come from tensorflow_probability.substrates.jax."
        )

    def evaluate(family: UserLaw) -> None:
        one = jax.tree.map(lambda leaf: jnp.zeros((), leaf.dtype), family)
        one.to_level(jnp.zeros(2, family.dtype))

    return UserLaw.around(source, zero_like(source)).refusing_hidden_derivatives(evaluate)
