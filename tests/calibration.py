"""Checks of Markov chains: their means, and simulation-based calibration (Talts et al., 2018)."""

import arviz as az
import numpy as np
from laws import ALPHA, Z_LIMIT
from scipy import stats

REPLICATIONS, KEPT, TUNE = 200, 9, 20


def assert_means(draws, exact, error=0):
    """Draws are [chains, draws, summaries]."""
    draws = np.asarray(draws, float)
    errors = [
        np.hypot(x.std() / az.ess(x, method="mean") ** 0.5, 1e-3) for x in draws.transpose(2, 0, 1)
    ]
    assert np.all(abs(draws.mean((0, 1)) - exact) < Z_LIMIT * np.hypot(errors, error))
    assert np.max(errors / (draws.std((0, 1)) + 0.1)) < 0.1


def least_p_value(ranks):
    """Of each summary's ranks: by their counts, and by their mean, which sees a shift sooner."""
    counts = [stats.chisquare(np.bincount(r, minlength=KEPT + 1)).pvalue for r in ranks.T]
    z = (ranks.mean(0) - KEPT / 2) / (stats.randint.std(0, KEPT + 1) / len(ranks) ** 0.5)
    return min(*counts, *(2 * stats.norm.sf(abs(z))))


def begin_chain(step, rng, draws):
    """As `pm.sample` does, which would also compile a start and a trace for each replication."""
    if hasattr(step, "setup_chain"):
        step.setup_chain(rng, TUNE, draws)
    else:
        step.set_rng(rng)
    for method in step.methods:
        method.tune = True


def assert_calibrated(model, step, variables, prior, law, thin):
    """The truth must have a uniform rank. The model's "data" follow `law(*variables)`.

    `prior(rng, n)` gives n rows of each. Returns the least acceptance of the first, the block.
    """
    rng, start, ranks, controls, least = np.random.default_rng(0), model.initial_point(0), [], [], 1
    values = model.compile_fn(model.replace_rvs_by_values(variables), inputs=model.value_vars)

    def summaries(sample, y):
        """The last is the likelihood, which alone would see a chain that ignores y."""
        own = law(*sample)
        fit = (own.logpmf if hasattr(own.dist, "pmf") else own.logpdf)(y).sum(1)
        found = np.column_stack([*sample, np.diff(sample[0]), fit])
        return found + 1e-9 * rng.random(found.shape)  # Breaks the ties of whole numbers.

    for _ in range(REPLICATIONS):
        truth = prior(rng, 1)
        y = np.ravel(law(*truth).rvs(random_state=rng))
        model.set_data("data", y)
        point, states = start, []
        begin_chain(step, rng.spawn(1)[0], KEPT * thin)
        for i in range(TUNE + KEPT * thin):
            if i == TUNE:
                step.stop_tuning()
            point, [own, *_] = step.step(point)
            states.append(values(point))
            least = min(least, own["acceptance"])
        draws = list(map(np.array, zip(*states[TUNE + thin - 1 :: thin], strict=True)))
        for found, sample in ((ranks, draws), (controls, prior(rng, KEPT))):
            found.append((summaries(sample, y) < summaries(truth, y)).sum(0))
    assert least_p_value(np.array(ranks)) > ALPHA
    assert least_p_value(np.array(controls)) < ALPHA
    return least
