"""Answers on this device, against the sweep's judge and closed forms. A wrong one ends the run."""

import collections
import sys
from collections.abc import Iterator

import jax
import numpy as np
from scipy import special, stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc
from sweep.draws import ALPHA
from sweep.run import Task, run
from sweep.verdicts import REFUSED, RIGHT, UNJUDGED, WRONG, Verdict, attempt, verdict_of

from ..timing import table

KEY = jax.random.key(0)
_TASKS = [
    Task("normals", "float32", size=0.05, routes=("batch", "batched", "cftp", "cdf")),
    # Laws with much of their mass near zero, where a GPU keeps numbers that a CPU flushes.
    Task("gammas", "float32", size=0.2, routes=("concrete", "direct")),
    Task("lifetimes", "float64", size=0.2, routes=("concrete",)),
    Task("zigzag", "float32", size=0.2, routes=("direct",)),
    Task("rankings", "float32", size=0.2, routes=("gradient",)),
    Task("poisson-atoms", "float32", size=0.2, routes=("atoms-direct",)),
]


def exponentials(n: int) -> Verdict:
    """Their gaps are exponential, so the means and the chance of a far draw are known."""
    rates = np.array([8, 6, 4, 2], np.float32)
    x = attempt(lambda: oc.sample(KEY, tfd.Exponential(rates), n))
    if np.isnan(x).any():
        return Verdict(WRONG, "no draws")
    gaps = np.diff(x, prepend=0) * np.cumsum(rates[::-1])[::-1]
    is_centred = np.all(abs(gaps.mean(0) - 1) < stats.norm.isf(ALPHA / 2) / n**0.5)
    is_right = is_centred and gaps.min() > 0 and gaps.max() < np.log(gaps.size / ALPHA)
    return Verdict(RIGHT if is_right else WRONG, f"means {gaps.mean(0)}, largest {gaps.max()}")


def comb(n: int) -> Verdict:
    """No draw may fall between the teeth, even from a table with many empty cells."""
    grid = np.arange(401, dtype=np.float32)
    teeth = (grid % 8 == 1) * np.random.default_rng(0).uniform(0.5, 1, (3, len(grid)))
    x = attempt(lambda: oc.sample(KEY, oc.Tabulated(grid, teeth), n, cells=16_000))
    stray = np.count_nonzero(~(x % 8 <= 2))
    return Verdict(WRONG if stray else RIGHT, f"{stray} draws at zero density")


def mixture_gradient() -> Verdict:
    """In the places of a mixture's modes. A matrix product in half precision keeps 3 digits."""
    modes, weights = np.array([-1, 0.3, 2], np.float32), np.array([0.2, 0.5, 0.3], np.float32)

    def log_z(modes: jax.Array) -> jax.Array:
        mixture = tfd.MixtureSameFamily(tfd.Categorical(probs=weights), tfd.Normal(modes, 1))
        return oc.log_normalizer([tfd.Normal(np.float32(0), 1), mixture])

    z = modes.astype(float) / 2**0.5
    exact = weights * stats.norm.pdf(z) / 2**0.5 / (weights @ special.ndtr(z))
    # A tangent with many digits, since 1 is exact in any precision.
    direction = np.array([0.7003, 1.1007, 0.3001], np.float32)
    found = jax.jit(lambda x: jax.jvp(log_z, (x,), (direction,))[1])(modes)
    error = abs(float(found) / (exact @ direction) - 1)
    return Verdict(RIGHT if error < 2e-5 else WRONG, f"off by {error:.1e} of itself")


def _verdicts() -> Iterator[tuple[str, collections.Counter[str], list[str]]]:
    for name, check in [
        ("10⁷ draws of the README's exponentials", lambda _: exponentials(10**7)),
        ("4 × 10⁶ draws of a comb", lambda _: comb(4 * 10**6)),
        ("the gradient of log Z for a mixture", lambda _: mixture_gradient()),
    ]:
        word, detail = verdict_of(check, None)
        yield name, collections.Counter([word]), [f"{name}: {detail}"] * (word == WRONG)
    has_float64 = jax.default_backend() != "tpu"
    for task in (task for task in _TASKS if has_float64 or task.dtype == "float32"):
        tally, wrong = run(task._replace(mode="accelerator"))
        words = collections.Counter(key[-1] for key in tally.elements())
        yield f"`{task.kind}`, {task.dtype}: {', '.join(task.routes)}", words, wrong


def main() -> None:
    print("Answers, beside closed forms and [the sweep's judge](sweep.md):\n")
    found, words = list(_verdicts()), (RIGHT, REFUSED, UNJUDGED, WRONG)
    table(["check", *words], ([name, *(own[word] for word in words)] for name, own, _ in found))
    if wrong := [line for *_, lines in found for line in lines]:
        sys.exit("\n".join(wrong))
