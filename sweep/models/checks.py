"""A model's logp, gradient, transform and draws, as written and after a change."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy import stats

from ..densities import log_density
from ..draws import ALPHA, DRAWS, judge_draws
from ..judge import Estimate
from ..verdicts import REFUSED, RIGHT, UNJUDGED, WRONG, Verdict, attempt, compare, tolerance
from .recipes import DATA, DETERMINISTIC, ROWS, VARIABLE, Recipe

_STEP = 1e-3
_SLOPE_TOLERANCE = 2e-3
"""What the tolerance of log Z allows, over that step."""


def _worst(**verdicts: Verdict) -> Verdict:
    rank = (WRONG, REFUSED, UNJUDGED, RIGHT).index
    part, (word, detail) = min(verdicts.items(), key=lambda item: rank(item[1].word))
    return Verdict(word, f"{part} {detail}")


def _point(recipe: Recipe, model: Any) -> list[np.ndarray]:
    values = recipe.values([VARIABLE])
    values["x_ordered__"] = recipe.rng("point").normal(-0.5, 0.7, recipe.shape)
    return [values[value.name] for value in model.value_vars]


def _compiled(model: Any, outputs: list[Any], mode: Any = "FAST_COMPILE") -> Callable[..., Any]:
    import pymc as pm

    return pm.compile(model.value_vars, outputs, mode=mode, on_unused_input="ignore")


def _transformed(recipe: Recipe, model: Any) -> list[np.ndarray]:
    """x at the recipe's point, and the log Jacobian."""
    x, inputs = model["x"], model["x"].owner.inputs
    y, transform = model.rvs_to_values[x], model.rvs_to_transforms[x]
    outputs = [transform.backward(y, *inputs), transform.log_jac_det(y, *inputs).sum()]
    return _compiled(model, model.replace_rvs_by_values(outputs))(*_point(recipe, model))


@np.errstate(all="ignore")
def _judge_logp(recipe: Recipe, model: Any, x: np.ndarray | None) -> Verdict:
    rows, (log_z, error) = ROWS if recipe.has_rows else 1, recipe.judge.log_z
    exact = rows * log_z
    if x is not None:
        exact = sum(terms.sum() for terms in map(log_density, recipe.laws(), x.T)) - exact
    logp = _compiled(model, [model.logp([model["x"]], jacobian=False)])
    found = attempt(lambda: logp(*_point(recipe, model))[0])
    # A truncation's mass is a quadrature too.
    return compare(
        found, Estimate(exact, rows * error), 2 * rows * tolerance(float) * max(1, -log_z)
    )


def _judge_draws(recipe: Recipe, model: Any) -> Verdict:
    import pymc as pm
    from pymc.distributions.shape_utils import change_dist_size

    given = {k: v for k, v in recipe.values([VARIABLE]).items() if model[k] in model.basic_RVs}
    many = change_dist_size(model["x"], DRAWS // (ROWS if recipe.has_rows else 1), expand=True)
    options = {"mode": "FAST_COMPILE", "random_seed": int(recipe.rng("key").integers(2**31))}
    draw = pm.compile([model[name] for name in given], many, **options)
    x = attempt(lambda: draw(*given.values()).reshape(DRAWS, -1))
    if not recipe.kind.is_ranking or np.isnan(x).any():
        return judge_draws(recipe, x)
    seen, chance = recipe.ranking >= 0, np.exp(recipe.judge.log_z.value)
    count = int((x == recipe.ranking)[:, seen].all(1).sum())
    if stats.binomtest(count, DRAWS, min(chance, 1)).pvalue > ALPHA:
        return Verdict(RIGHT)
    return Verdict(WRONG, f"{count / DRAWS:.4f} for {chance:.4f}")


def _as_written(recipe: Recipe, model: Any) -> Verdict:
    """The judge has the logp and the draws. The transform is that of a model of constants."""
    if recipe.kind.is_ranking:
        return _worst(logp=_judge_logp(recipe, model, None), draws=_judge_draws(recipe, model))
    plain = recipe.model(constant=[DETERMINISTIC, DATA, VARIABLE])
    (x, log_jacobian), expected = (_transformed(recipe, each) for each in (model, plain))
    return _worst(
        transform=compare(np.append(x, log_jacobian), Estimate(np.append(*expected), 0), 1e-9),
        logp=_judge_logp(recipe, model, x),
        draws=_judge_draws(recipe, model),
    )


def _do(recipe: Recipe) -> Verdict:
    import pymc as pm

    model = recipe.model(before=[DETERMINISTIC, DATA])
    return _as_written(recipe, pm.do(model, recipe.values([DETERMINISTIC, DATA, VARIABLE])))


def _set_data(recipe: Recipe) -> Verdict:
    import pymc as pm

    model = recipe.model(before=[DATA])
    pm.set_data(recipe.values([DATA]), model=model)
    return _as_written(recipe, model)


def _observe(recipe: Recipe) -> Verdict:
    """First the parameters that are variables, then x too."""
    import pymc as pm

    model = pm.observe(recipe.model(observed=False), recipe.values([VARIABLE]))
    if recipe.kind.is_ranking:
        return _as_written(recipe, pm.observe(model, {"x": recipe.rankings}))
    x = _transformed(recipe, model)[0]
    whole = _judge_logp(recipe, pm.observe(model, {"x": x}), x)
    return _worst(free=_as_written(recipe, model), observed=whole)


def _with_gradient(model: Any, backend: str) -> Callable[..., Any]:
    """As that back end's samplers have it."""
    import pytensor

    if backend == "jax":
        from pymc.sampling.jax import get_jaxified_logp

        both = jax.jit(jax.value_and_grad(get_jaxified_logp(model)))
        return lambda *point: jax.tree.leaves(both(point))
    modes = {"python": "FAST_COMPILE", "c": pytensor.Mode("cvm", "fast_run"), "numba": "NUMBA"}
    return _compiled(model, [model.logp(), model.dlogp()], modes[backend])


def _gradient(backend: str) -> Callable[[Recipe], Verdict]:
    def check(recipe: Recipe) -> Verdict:
        model = recipe.model()
        if not (point := _point(recipe, model)):  # A ranking that has no variable.
            return _judge_logp(recipe, model, None)
        function, start = _with_gradient(model, backend), np.concatenate(point, axis=None)

        def at(flat: np.ndarray) -> np.ndarray:
            parts = np.split(flat, np.cumsum([np.size(value) for value in point])[:-1])
            shaped = (
                part.reshape(np.shape(value)) for part, value in zip(parts, point, strict=True)
            )
            return np.concatenate(function(*shaped), axis=None)

        fine, coarse = (
            np.array([at(start + step)[0] - at(start - step)[0] for step in h * np.eye(len(start))])
            / (2 * h)
            for h in (_STEP, 2 * _STEP)
        )
        logp, *slopes = at(start)
        expected = _compiled(model, [model.logp()])(*point)[0]
        allowed = _SLOPE_TOLERANCE * np.maximum(1, abs(fine))
        return _worst(
            dlogp=compare(slopes, Estimate(fine, 2 * abs(fine - coarse)), allowed),
            logp=compare(logp, Estimate(expected, 0), 4 * tolerance(float) * max(1, abs(expected))),
        )

    return check


COMPILED = ("dlogp-c", "dlogp-numba", "dlogp-jax")
ROUTES: dict[str, Callable[[Recipe], Verdict]] = {
    "written": lambda recipe: _as_written(recipe, recipe.model()),
    "do": _do,
    "observe": _observe,
    "set_data": _set_data,
    **{name: _gradient(name.removeprefix("dlogp-")) for name in ("dlogp-python", *COMPILED)},
}
