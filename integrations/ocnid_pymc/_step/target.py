"""What a model says about one ordered variable given all the others, as compiled functions."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions import transforms
from pymc.logprob.basic import transformed_conditional_logp
from pymc.logprob.utils import replace_rvs_by_values
from pytensor.graph.traversal import ancestors, graph_inputs
from pytensor.tensor import TensorVariable
from pytensor.tensor.sharedvar import TensorSharedVariable

from ocnid_jax._integration import Law

from .._distributions.ordered import OrderedRV
from .._reading.families import Kind, family
from .._reading.posets import integer_bounds, transitive_closure
from .._reading.read import read
from .._reading.spec import parameters_among
from .children import Children, Graphs, with_rows
from .compiled import Compiled, Point


def _has_ordered(transform: Any) -> bool:
    parts = getattr(transform, "transform_list", [transform])
    return any(isinstance(part, transforms.Ordered) for part in parts)


class Target:
    """The terms of the model's logp that hold x, as a function of x itself, with no Jacobian.

    Call `prepare` before use, and again if the values of its `containers` have changed.
    """

    def __init__(self, model: pm.Model, variable: TensorVariable, automatic: bool) -> None:
        self.name, self.value = variable.name, model.rvs_to_values[variable]
        transform, operator = model.rvs_to_transforms[variable], variable.owner.op
        self.spec = operator.spec if isinstance(operator, OrderedRV) else None
        if self.spec is None and not _has_ordered(transform):
            raise ValueError(
                f"{self.name} is not ordered. OrderedStep takes an ocnid_pymc.Ordered variable, or "
                "one with transform=pm.distributions.transforms.ordered. It does not take the "
                "imputed values of a partly observed one; leave those to NUTS."
            )
        x = self.value.type("x")
        maps = {
            "rvs_to_values": model.rvs_to_values | {variable: x},
            "rvs_to_transforms": model.rvs_to_transforms | {variable: None},
        }

        def compiled(first: TensorVariable, outputs: Sequence[Any]) -> Compiled:
            return Compiled(model.value_vars, first, replace_rvs_by_values(outputs, **maps))

        inputs = variable.owner.inputs
        kind, parameters = read(variable) or (None, [])
        own_ends = family(kind).ends(*parameters) if kind else (-np.inf, np.inf)
        logps = transformed_conditional_logp(model.basic_RVs, **maps)
        terms = dict(zip(model.basic_RVs, logps, strict=True))
        own = terms.pop(variable)
        rest = [*terms.values(), *replace_rvs_by_values(model.potentials, **maps)]
        children = [term for term in rest if x in set(ancestors([term]))]
        many, each = with_rows(x), None
        if self.spec is not None:
            # log Z does not hold x, and proposals are in order anyway.
            given = parameters_among(inputs)
            each = pt.concatenate(self.spec.log_densities(many, given), -1)
            own, each = replace_rvs_by_values([self.spec.log_product(x, given), each], **maps)
        elif kind and own.ndim == x.ndim:
            each = family(kind).log_density(many, *(pt.second(many, p) for p in parameters))
            [each] = replace_rvs_by_values([each], **maps)
        logp = sum((term.sum() for term in children), own.sum())
        self.is_discrete = bool(self.spec and self.spec.is_discrete)
        self._whole = sum((term.sum() for term in rest), own.sum())
        self._whole_logp: Compiled | None = None
        self.is_alone = len(model.value_vars) == 1
        self._logp = Compiled(model.value_vars, x, [logp])
        self._gradient = None
        if automatic and not self.is_discrete:
            with contextlib.suppress(NotImplementedError, pytensor.gradient.NullTypeGradError):
                gradient = pytensor.grad(logp, x, disconnected_inputs="ignore")
                self._gradient = Compiled(model.value_vars, x, [gradient])

        def through(direction: str, value: TensorVariable) -> TensorVariable:
            return value + 0 if transform is None else getattr(transform, direction)(value, *inputs)

        low, high = self._ends(variable, own_ends, x, through)
        self._to_value = compiled(x, [through("forward", x)])
        self._from_value = compiled(x, [through("backward", x), low, high])
        laws = [low, high, *(given for given in inputs if isinstance(given, TensorVariable))]
        self.graphs = Graphs(
            model.value_vars,
            x,
            [*children, own] if each is None else children,
            many,
            pt.zeros_like(many) if each is None else each,
            [term for term in rest if term not in children],
            set(graph_inputs(replace_rvs_by_values(laws, **maps))),
        )
        roots = graph_inputs([logp, *inputs])
        self.containers = [root for root in roots if isinstance(root, TensorSharedVariable)]
        kinds = self.spec.kinds if self.spec else [kind] if kind else []
        self.knots = np.array([knot for block in kinds for knot in family(block).knots])

        # With no children the conditional is the variable's own law.
        self._own_kinds: tuple[Kind, ...] = ()
        self._own_ends = None
        if not children and automatic and not self.is_discrete:
            if self.spec is not None:
                self._own_kinds = self.spec.kinds
                self.prior_parameters = compiled(x, self.spec.filled(parameters_among(inputs)))
            elif kind:
                self._own_kinds = (kind,)
                self._own_ends = compiled(x, [end + pt.zeros_like(x) for end in own_ends])
                self.prior_parameters = compiled(x, [p + pt.zeros_like(x) for p in parameters])

        others = [other for other in model.free_RVs if other is not variable]
        self._other_names = [other.name for other in others]
        self._others = compiled(x, others) if others and not automatic else None

    def prepare(self, point: Point) -> None:
        """Set `law` and `poset`, the order; and `kinds`, if the conditional is x's own law."""
        self.law = self.spec.law if self.spec else Law((), self._is_decreasing(point))
        self.poset = self.law.poset_for(np.shape(point[self.value.name])[-1])
        self.kinds = self._own_kinds if self._transform_is_onto(point) else ()

    @property
    def has_gradient(self) -> bool:
        return self._gradient is not None

    def to_sites(self, x: np.ndarray) -> np.ndarray:
        return x[..., self.poset.leaders]

    def from_sites(self, x: np.ndarray) -> np.ndarray:
        return x[..., self.poset.site_of]

    @functools.cached_property
    def children(self) -> Children:
        return Children(self.graphs)

    def prepare_values(self, x: np.ndarray, point: Point) -> None:
        """Get ready what only proposals from the logp's values need, which is slow to compile."""
        self.children.prepare(x, point)
        self.is_above = transitive_closure(self.poset)
        # Continuous coordinates may share a cell, however strict their own order is.
        weak = dataclasses.replace(self.poset, strict_pairs=())
        self.cell_poset = self.poset if self.is_discrete else weak
        if self._whole_logp is None and not self.is_alone:
            self._whole_logp = Compiled(self.graphs.value_vars, self.graphs.x, [self._whole])

    def whole_logp(self, point: Point) -> float:
        """The logp of all variables, without x's Jacobian and log Z. See `prepare_values`."""
        assert self._whole_logp is not None
        return float(self._whole_logp(self.read(point)[0], point)[0])

    def _ends(
        self,
        variable: TensorVariable,
        own_ends: Any,
        x: TensorVariable,
        through: Callable[..., Any],
    ) -> list[TensorVariable]:
        if self.spec is not None:
            low, high = self.spec.support(parameters_among(variable.owner.inputs))
            if self.is_discrete:
                least, most = integer_bounds(self.spec.law.poset)
                low, high = pt.maximum(low, least), pt.minimum(high, most)
            return [low + pt.zeros_like(x), high + pt.zeros_like(x)]
        # A transform has an end where its values stop moving.
        near, far = (
            pt.stack([through("backward", pt.full_like(x, s * t)) for s in (-1, 1)])
            for t in (300, 600)
        )
        ends = []
        for sign, own in zip((-1, 1), own_ends, strict=True):
            a, b = (
                pt.where(pt.isnan(v), -np.inf, sign * v).max((0, -1), keepdims=True)[0]
                for v in (near, far)
            )
            end = pt.where(abs(b - a) < 1, pt.where(abs(b) < 1e-100, 0, b), np.inf)
            ends.append(sign * pt.minimum(end, sign * pt.as_tensor(own)) + pt.zeros_like(x))
        return ends

    def _transform_is_onto(self, point: Point) -> bool:
        """Whether the transform leaves the variable its family's whole support."""
        if self._own_ends is None:
            return True
        own = self._own_ends(point[self.value.name], point)
        return all(map(np.allclose, own, self.read(point)[1:]))

    def _is_decreasing(self, point: Point) -> bool:
        """Whether PyMC's ordered transform gives decreasing vectors, as found by trying it."""
        shape = np.shape(point[self.value.name])
        trials = np.random.default_rng(0).normal(-2, 2, (200, *shape))
        steps = np.diff([self._from_value(trial, point)[0] for trial in trials])
        if not (np.all(steps >= 0) or np.all(steps <= 0)):
            raise ValueError(
                f"The transform of {self.name} does not keep it in order, as happens when its "
                "bounds differ between coordinates. Define it with ocnid_pymc.Ordered."
            )
        return bool(np.any(steps < 0))

    def read(self, point: Point) -> list[np.ndarray]:
        """x at the point, and the lower and upper ends of its coordinates."""
        return self._from_value(point[self.value.name], point)

    def to_value(self, x: np.ndarray, point: Point) -> np.ndarray:
        return self._to_value(x, point)[0]

    def logp(self, x: np.ndarray, point: Point) -> float:
        return float(self._logp(x, point)[0])

    def gradient(self, x: np.ndarray, point: Point) -> np.ndarray:
        assert self._gradient is not None
        return self._gradient(x, point)[0]

    def other_values(self, x: np.ndarray, point: Point) -> Point:
        """The other free variables by name, untransformed."""
        values = self._others(x, point) if self._others else []
        return dict(zip(self._other_names, values, strict=True))
