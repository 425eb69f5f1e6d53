"""The step on change points and their segments' parameters, which must keep the exact posterior.

That comes from enumeration and conjugate updates, and then plain rejection for any potential.
"""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

import ocnid_jax as oc

from ..draws import ALPHA
from ..verdicts import REFUSED, RIGHT, WRONG, Verdict

_STARTS, _STEPS, _TUNING, _EXACT = 2000, 2, 60, 200_000


class Case(NamedTuple):
    m: int
    prior: str
    """uniform, weak, poisson, decreasing or continuous."""
    written: str
    """switch, indexing, comparisons or slices."""
    noise: str
    """poisson; normal, with a mean and a precision for each segment; or bounded, by its own end."""
    has_scalars: bool = False
    """Whether each segment's parameters are variables of their own."""
    potential: str = ""
    """One that is no sum over segments: smooth or rising parameters, or long segments."""


CASES = [
    Case(2, "uniform", "indexing", "poisson"),
    Case(3, "weak", "switch", "poisson", has_scalars=True),
    Case(2, "poisson", "comparisons", "normal"),
    Case(3, "continuous", "switch", "poisson"),
    Case(2, "decreasing", "slices", "poisson"),
    Case(1, "continuous", "indexing", "normal", has_scalars=True),
    Case(2, "uniform", "switch", "bounded"),
    Case(3, "uniform", "indexing", "poisson", potential="smooth"),
    Case(2, "weak", "comparisons", "poisson", potential="rising"),
    Case(2, "poisson", "switch", "normal", potential="long"),
]


def _potential(name: str, x: Any, level: Any, where: Callable[..., Any]) -> Any:
    """At most 0. The first axis is that of the change points, or of the segments."""
    rises = level[1:] - level[:-1]
    if name == "long":
        return -2 / (1 + x[1:] - x[:-1])
    return where(rises > 0, 0, -np.inf) if name == "rising" else -0.5 * rises**2


@dataclasses.dataclass
class Series:
    case: Case
    y: np.ndarray
    number: int
    entropy: tuple[int, int]

    @classmethod
    def draw(cls, kind: str, seed: int, number: int) -> "Series":
        case, rng = CASES[number % len(CASES)], np.random.default_rng([seed, number])
        levels = np.sort(rng.gamma(2, 1, case.m + 1))
        levels = levels if case.potential else rng.permutation(levels)
        level = levels[np.sort(rng.integers(case.m + 1, size=rng.integers(8, 15)))]
        noises = {
            "poisson": rng.poisson(level),
            "normal": rng.normal(level - 2),
            "bounded": rng.uniform(0, 1 + level),
        }
        return cls(case, noises[case.noise], number, (seed, number))

    def _change_points(self) -> Any:
        import pymc as pm
        from ocnid_pymc import Ordered

        (m, prior, *_), n = self.case, len(self.y)
        law = pm.Uniform.dist(0, n) if prior == "continuous" else pm.DiscreteUniform.dist(1, n - 1)
        law = pm.Poisson.dist(np.linspace(3, 7, m)) if prior == "poisson" else law
        order = oc.Order.grid(m, strict=False) if prior == "weak" else None
        x = Ordered("x", law, shape=m, order=order, decreasing=prior == "decreasing")
        return x[::-1] if prior == "decreasing" else x

    def _over_time(self, x: Any, values: Any) -> Any:
        import pytensor.tensor as pt

        (m, _, written, *_), t = self.case, np.arange(len(self.y))
        if written == "indexing":
            return values[(t[:, None] >= x).sum(1)]
        if written == "comparisons":
            return values[0] + ((t[:, None] >= x) * (values[1:] - values[:-1])).sum(1)
        if written == "slices":
            ends = itertools.pairwise([0, *(x[i] for i in range(m)), len(t)])
            return pt.concatenate([pt.full((b - a,), values[s]) for s, (a, b) in enumerate(ends)])
        found = values[0]
        for i in range(m):
            found = pt.switch(t >= x[i], values[i + 1], found)
        return found

    def model(self) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        segments = self.case.m + 1

        def parameter(name: str, law: Any, first: Any, second: Any) -> Any:
            if not self.case.has_scalars:
                return law(name, first, second, shape=segments)
            second = second * pt.ones(segments)
            return pt.stack([law(f"{name}{s}", first, second[s]) for s in range(segments)])

        with pm.Model() as model:
            x = self._change_points()
            if self.case.noise == "poisson":
                level = parameter("level", pm.Gamma, 2, 1)
                pm.Poisson("y", self._over_time(x, level), observed=self.y)
            elif self.case.noise == "bounded":
                level = parameter("level", pm.Pareto, 1.5, 1)
                pm.Uniform("y", 0, self._over_time(x, level), observed=self.y)
            else:
                precision = parameter("precision", pm.Gamma, 3, 3)
                level = parameter("level", pm.Normal, 0, precision**-0.5)
                spread = self._over_time(x, precision) ** -0.5
                pm.Normal("y", self._over_time(x, level), spread, observed=self.y)
            if self.case.potential:
                pm.Potential("potential", _potential(self.case.potential, x, level, pt.where))
        return model

    def _conjugate(self, x: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The log evidence of each rising x, and a draw [segments, parameters] given it."""
        y, segment = self.y[:, None], (np.arange(len(self.y))[:, None] >= x[:, None]).sum(2)
        member = segment[..., None] == np.arange(self.case.m + 1)
        count, total, squares = ((member * y**power).sum(1) for power in range(3))
        if self.case.noise == "bounded":
            shape, least = 1.5 + count, (member * y).max(1, initial=1)
            level = least * (1 + rng.pareto(shape))
            return -(np.log(shape) + shape * np.log(least)).sum(1), level[..., None]
        shape, rate = 2 + total, 1 + count
        if self.case.noise == "normal":
            shape, rate = 3 + count / 2, 3 + (squares - total**2 / (1 + count)) / 2
        evidence, drawn = special.gammaln(shape) - shape * np.log(rate), rng.gamma(shape, 1 / rate)
        if self.case.noise == "poisson":
            return evidence.sum(1), drawn[..., None]
        level = rng.normal(total / (1 + count), (drawn * (1 + count)) ** -0.5)
        return (evidence - np.log1p(count) / 2).sum(1), np.dstack([level, drawn])

    def exact(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Independent draws of rising change points, and of their segments' parameters."""
        (m, prior, *_), n = self.case, len(self.y)
        atoms = {"poisson": range(45), "continuous": range(1, n + 1)}.get(prior, range(1, n))
        x = np.array(list(itertools.product(atoms, repeat=m)))
        x = np.sort(x) if prior == "continuous" else x[(np.diff(x) >= (prior != "weak")).all(1)]
        own = stats.poisson.logpmf(x, np.linspace(3, 7, m)).sum(1) if prior == "poisson" else 0
        x = rng.choice(x, _EXACT, p=special.softmax(own + self._conjugate(x, rng)[0]))
        x = np.sort(x - rng.random(x.shape)) if prior == "continuous" else x
        values = self._conjugate(x, rng)[1]
        if not self.case.potential:
            return x, values
        logs = _potential(self.case.potential, x.T, values[..., 0].T, np.where).sum(0)
        is_kept = logs > -rng.exponential(size=len(x))
        return x[is_kept], values[is_kept]


def _after_steps(series: Series, x: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each start goes its own way. The first ones tune the step, and are left out."""
    import pymc as pm
    from ocnid_pymc import OrderedStep

    model, way = series.model(), -1 if series.case.prior == "decreasing" else 1
    ends = range(series.case.m + 1) if series.case.has_scalars else [""]
    names = [f"{name}{end}" for name in ("level", "precision")[: values.shape[2]] for end in ends]
    free = [model[name] for name in ("x", *names)]

    def as_value(variable: Any) -> Any:
        transform = model.rvs_to_transforms[variable]
        return transform.forward(variable, *variable.owner.inputs) if transform else variable + 0

    options = {"mode": "FAST_COMPILE", "on_unused_input": "ignore"}
    write = pm.compile(free, list(map(as_value, free)), **options)
    read = pm.compile(model.value_vars, model.replace_rvs_by_values(free), **options)
    keys, found = [model.rvs_to_values[variable].name for variable in free], []

    def as_point(x: np.ndarray, own: np.ndarray) -> dict[str, np.ndarray]:
        given = own.T.ravel() if series.case.has_scalars else own.T
        return dict(zip(keys, write(x[::way], *map(np.asarray, given)), strict=True))

    points = list(map(as_point, x, values))
    step = OrderedStep(free[:1], model=model, rng=series.entropy, initial_point=points[0])
    for i, point in enumerate(points):
        step.tune = i < _TUNING - 1
        for _ in range(_STEPS):
            point = step.step(point)[0]
        new, *rest = read(**point)
        found.append((new[::way], np.reshape(rest, values[0].T.shape).T))
    return tuple(map(np.array, zip(*found[_TUNING:], strict=True)))


def _summaries(x: np.ndarray, values: np.ndarray) -> np.ndarray:
    flat, level = values.reshape(len(x), -1), values[..., 0]
    return np.hstack([x, flat, np.diff(x), np.diff(level), abs(np.diff(level))])


def _check(series: Series) -> Verdict:
    """Counts below corners in one summary or two, by Fisher's exact test against other draws."""
    x, values = series.exact(np.random.default_rng([*series.entropy, 1]))
    used = _TUNING + _STARTS
    new_x, new_values = _after_steps(series, x[:used], values[:used])
    found, exact = _summaries(new_x, new_values), _summaries(x[used:], values[used:])
    is_allowed = np.diff(new_x) >= 0 if series.case.prior == "weak" else np.diff(new_x) > 0
    if not (is_allowed.all() and np.isfinite(found).all()):
        return Verdict(WRONG, "a draw is out of order")
    for cut in np.quantile(exact, [0.03, 0.25, 0.5, 0.75, 0.97], axis=0):
        below = [(own <= cut).astype(float) for own in (found, exact)]
        count, other = (own.T @ own for own in below)
        law = stats.hypergeom(len(found) + len(exact), count + other, len(found))
        chances = np.minimum(law.cdf(count), law.sf(count - 1))
        if chances.min() < ALPHA / 2:
            at = np.unravel_index(chances.argmin(), chances.shape)
            shares = f"{count[at] / len(found):.4f} for {other[at] / len(exact):.4f}"
            return Verdict(WRONG, f"{shares} in summaries {at[0]} and {at[1]}")
    has_moved = ~np.isclose(new_values, values[_TUNING:used], 1e-9, 0)
    return Verdict(RIGHT) if has_moved.mean(0).min() > 0.05 else Verdict(REFUSED, "it stood still")


ROUTES: dict[str, Callable[[Series], Verdict]] = {"step": _check}
