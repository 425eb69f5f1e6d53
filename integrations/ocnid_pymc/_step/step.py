"""The step method: propose a whole ordered block, and check the move against the model."""

import dataclasses
import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep, Competence, StepMethodState
from pymc.step_methods.state import dataclass_state
from pymc.util import get_random_generator, get_value_vars_from_user_vars

from .._distributions.ordered import OrderedRV
from .._jax_server import process
from .change_points.memory import WITH_SWEEPS, ChangePointMemory
from .change_points.proposals import FromValues, Move
from .choice import choose_proposal, trial_points
from .compiled import Point
from .conditional import Conditional
from .proposal import Proposal
from .smooth.memory import SmoothMemory
from .smooth.proposals import FromGradients, Manual
from .target import Target

_REVIEW_EVERY = 200
_POOR_ACCEPTANCE = 0.3


@dataclass_state
class OrderedStepState(StepMethodState):
    tune: bool
    memories: dict[Any, dict[str, Any]]


@dataclasses.dataclass
class _BlockMemory(SmoothMemory, ChangePointMemory):
    """The memory for either kind of proposal, since new data can change a block's kind."""


class _Block(NamedTuple):
    """One ordered vector: a row of a variable, and what proposes its values."""

    target: Target
    row: tuple[int, ...]
    propose: FromGradients | FromValues | Manual | Move


class OrderedStep(BlockedStep):
    """Draw ordered variables as whole blocks from their full conditionals.

    Every move is checked against the model's logp and corrected by a Metropolis step, so a
    conditional that is not exact costs acceptance and never changes the posterior. `pm.sample`
    gives it any `Ordered` variable of discrete components, with no `step=`. After drawing change
    points, it also moves them together with their segments' parameters.

    Parameters
    ----------
    vars
        `Ordered` variables, or ordinary ones with PyMC's ordered transform.
    conditional
        For one vector: a function from a dict of the other free variables' values, by name and
        untransformed, to `ocnid_jax` components. These are drawn by CFTP. Without it the step finds
        the conditional itself.
    model, rng, blocked, initial_point, compile_kwargs
        As PyMC passes them to any step. The last has no effect.

    Notes
    -----
    It adds to ``sample_stats``: ``acceptance``, the probability of accepting the move;
    ``engine``, 0 for the direct sampler and 1 for CFTP; and ``coupling_time``, CFTP's start in
    sweeps. With several blocks these are the least acceptance and the greatest of the others.
    """

    name = "ordered"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "acceptance": (np.float64, []),
        "engine": (np.int64, []),
        "coupling_time": (np.int64, []),
    }
    _state_class = OrderedStepState

    def __init__(
        self,
        vars: Sequence[Any],
        conditional: Callable[[Point], Any] | None = None,
        *,
        model: pm.Model | None = None,
        rng: Any = None,
        blocked: bool = True,
        initial_point: Point | None = None,
        compile_kwargs: dict[str, Any] | None = None,
    ) -> None:
        model = pm.modelcontext(model)
        self.vars = get_value_vars_from_user_vars(vars, model)
        is_discrete = [value.dtype in pm.vartypes.discrete_types for value in self.vars]
        if conditional is not None and any(is_discrete):
            raise ValueError("A discrete variable needs no conditional=; leave it out.")
        if not all(is_discrete):
            process.start()
        self.rng = get_random_generator(rng)
        self.tune = True
        self._warned: set[str] = set()
        self._conditional = conditional
        self._memories: defaultdict[Any, _BlockMemory] = defaultdict(_BlockMemory)
        start = initial_point or model.initial_point(random_seed=0)
        variables = (model.values_to_rvs[value] for value in self.vars)
        self._targets = [Target(model, each, conditional is None) for each in variables]
        self._data = [(c, c.get_value()) for target in self._targets for c in target.containers]
        self._data_have_changed = self._blocks_are_stale = False
        self._find_blocks(start)
        if conditional is not None:
            # Fail or warn here, where the user sees it, rather than in a chain's own process.
            trial_rng = np.random.default_rng(0)
            for point in trial_points(start, self.vars[0].name):
                self._move(self._blocks[0], _BlockMemory(), point, trial_rng)

    @staticmethod
    def competence(var: Any, has_grad: bool) -> Competence:
        operator = getattr(var.owner, "op", None)
        is_ours = isinstance(operator, OrderedRV) and operator.spec.is_discrete
        return Competence.IDEAL if is_ours else Competence.INCOMPATIBLE

    def _shapes_at(self, point: Point) -> list[tuple[int, ...]]:
        return [point[value.name].shape for value in self.vars]

    @np.errstate(all="ignore")
    def _find_blocks(self, point: Point) -> None:
        """Find the blocks and their proposals, under the model's present data."""
        shapes, blocks = self._shapes_at(point), []
        if self._conditional is not None and list(map(len, shapes)) != [1]:
            raise ValueError(f"conditional= is for one vector, not variables of shapes {shapes}.")
        for target, shape in zip(self._targets, shapes, strict=True):
            target.prepare(point)
            for row in np.ndindex(shape[:-1]):
                if self._conditional is not None:
                    blocks.append(_Block(target, row, Manual(self._conditional)))
                else:
                    blocks.append(_Block(target, row, choose_proposal(target, point, row)))
        self._shapes, self._blocks, self._blocks_are_stale = shapes, blocks, False
        self._warned.clear()

    @property
    def memories(self) -> dict[Any, dict[str, Any]]:
        return {block: vars(memory) for block, memory in self._memories.items()}

    @memories.setter
    def memories(self, saved: dict[Any, dict[str, Any]]) -> None:
        self._memories.clear()
        self._memories.update((key, _BlockMemory(**own)) for key, own in saved.items())

    def set_rng(self, rng: Any) -> None:
        """Start a chain; PyMC 5 calls this. Nothing may carry over from the chain before."""
        self.rng = get_random_generator(rng, copy=False)
        self._memories.clear()
        self._data_have_changed |= not all(
            np.array_equal(container.get_value(borrow=True), then) for container, then in self._data
        )
        self._blocks_are_stale = self._data_have_changed

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """Start a chain; PyMC 6 calls this."""
        self.set_rng(rng)
        self.tune = tune > 0

    def reset_tuning(self) -> None:
        self.tune = True

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        if self._blocks_are_stale or self._shapes_at(point) != self._shapes:
            self._find_blocks(point)
        least, longest = 1.0, 0
        for block in self._blocks:
            name = block.target.value.name
            memory = self._memories[name, point[name].shape, block.row]
            point, is_held = self._search(block, memory, point)
            if is_held:
                continue
            point, acceptance, time = self._move(block, memory, point, self.rng)
            if isinstance(block.propose, FromValues) and block.propose.segments:
                point = block.propose.segments.move(point, memory, self.rng, self.tune)
            least, longest = min(least, acceptance), max(longest, time)
            if not self.tune and not memory.fallback_level:
                self._review(block, memory, acceptance)
        return point, [{"acceptance": least, "engine": int(longest > 0), "coupling_time": longest}]

    @np.errstate(all="ignore")
    def _search(self, block: _Block, memory: _BlockMemory, point: Point) -> tuple[Point, bool]:
        target, propose = block.target, block.propose
        if not (isinstance(propose, FromValues) and propose.searches):
            return point, False

        def scatter(point: Point) -> Point:
            now = Conditional(target, point, block.row)
            value = target.to_value(now.embed(propose.scattered(now, self.rng)), point)
            return {**point, target.value.name: value}

        m = point[target.value.name].shape[-1]
        return memory.search.visit(point, m, self.tune, target.whole_logp, scatter, self.rng)

    @np.errstate(all="ignore")
    def _move(
        self, block: _Block, memory: _BlockMemory, point: Point, rng: np.random.Generator
    ) -> tuple[Point, float, int]:
        now = Conditional(block.target, point, block.row)
        proposal = block.propose(now, memory, rng, self.tune)
        value = block.target.to_value(now.embed(proposal.x), point)
        acceptance, is_exact = _acceptance(now, proposal)
        if proposal.meant_to_be_exact and not is_exact:
            memory.has_mismatched = True
            if isinstance(block.propose, Manual):
                self._warn(
                    f"The conditional used for {now.target.name} does not match the model's logp. "
                    "A Metropolis step corrects the chain, which stays valid but may mix slowly: "
                    "if sample_stats['acceptance'] is low, fix conditional=."
                )
        acceptance *= bool(np.isfinite(value).all())
        if acceptance == 1 or rng.random() < acceptance:
            point = {**point, block.target.value.name: value}
        if isinstance(block.propose, FromValues):
            if self.tune and acceptance < 0.5:
                block.propose.split_cells(now, proposal, memory)
            block.propose.review(acceptance, memory)
            if memory.fallback_level == WITH_SWEEPS:
                self._warn(
                    f"The model's logp is not a sum of one-coordinate terms in {now.target.name}, "
                    "or is too steep for the step's cells. OrderedStep corrects for that, and also "
                    "moves one coordinate at a time: the chain stays valid, but may mix slowly."
                )
            for move in block.propose.sweep(now, memory, rng):
                point, *_ = self._move(block._replace(propose=move), memory, point, rng)
        return point, acceptance, proposal.coupling_time

    def _review(self, block: _Block, memory: _BlockMemory, acceptance: float) -> None:
        memory.recent.append(acceptance)
        if len(memory.recent) == _REVIEW_EVERY:
            if np.mean(memory.recent) < _POOR_ACCEPTANCE:
                self._warn(
                    f"OrderedStep rejects most of its moves of {block.target.name}. Leave it out "
                    "for NUTS, or use pm.Slice if the logp has jumps."
                )
            memory.recent = []

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warnings.warn(message, UserWarning, stacklevel=2)


def _acceptance(now: Conditional, proposal: Proposal) -> tuple[float, bool]:
    """The probability of accepting it, and whether its density agrees with the model's logp."""
    new = now.logp(proposal.x)
    if proposal.log_ratio is None:
        return float(new > -math.inf), True
    old = now.logp(now.x)
    mismatch = new - old - proposal.log_ratio
    eps = np.finfo(np.promote_types(now.whole.dtype, np.float32)).eps
    rounding = eps**0.5 * (1 + abs(new - old)) + 1e-12 * abs(new)
    is_exact = math.isfinite(new) and abs(mismatch) < 1e-3 + 1e3 * rounding
    return 0.0 if math.isnan(mismatch) else math.exp(min(mismatch, 0)), is_exact
