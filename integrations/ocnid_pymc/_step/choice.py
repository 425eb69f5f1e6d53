"""The choice between the step's two kinds of proposal, from probes of the conditional."""

import numpy as np
from pymc.util import is_transformed_name

from .change_points.proposals import FromValues
from .compiled import Point
from .conditional import Conditional
from .smooth.proposals import FromGradients
from .target import Target


def _jittered(start: Point, name: str, rng: np.random.Generator, is_far: bool = False) -> Point:
    """The start, with the continuous variables other than `name` moved at random.

    To go far, only variables with no transform move, since those alone have the data's units.
    """
    point = dict(start)
    for other, value in start.items():
        if (
            other != name
            and value.dtype.kind == "f"
            and not (is_far and is_transformed_name(other))
        ):
            step = rng.uniform(-0.3, 0.3, value.shape) * (100 + abs(value) if is_far else 1)
            point[other] = np.asarray(value + step, value.dtype)
    return point


def trial_points(start: Point, name: str) -> list[Point]:
    """The start, and points near it: a coefficient that starts at zero can hide structure."""
    rng = np.random.default_rng(0)
    return [start, *(_jittered(start, name, rng) for _ in range(2))]


def choose_proposal(
    target: Target, start: Point, row: tuple[int, ...]
) -> FromGradients | FromValues:
    """The proposal for one row: from gradients if the logp is smooth in it, else from values."""
    name = target.value.name
    trials = [Conditional(target, point, row) for point in trial_points(start, name)]
    if target.kinds:
        return FromGradients(trials)
    if not target.has_gradient or len(target.knots) or any(trial.has_jumps() for trial in trials):
        return FromValues(trials)
    # A model of large numbers shows its jumps only far from its start.
    far = Conditional(target, _jittered(start, name, np.random.default_rng(0), is_far=True), row)
    return FromValues(trials) if far.has_jumps() else FromGradients(trials)
