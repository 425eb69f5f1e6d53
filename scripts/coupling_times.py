"""Check `schedule="paper"` against every row of tests/data/coupling_times.csv.

Prints a Markdown table, and exits with 1 if a row disagrees with the recomputed mean.
"""

import csv
import sys
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

TABLE = Path(__file__).parents[1] / "tests" / "data" / "coupling_times.csv"
FAMILIES = {
    "exponential": tfd.Exponential,
    "weibull": lambda theta: tfd.Weibull(3, 1 / theta),
    "cauchy": lambda theta: tfd.Cauchy(0, 1 / theta),
    "pareto": lambda theta: tfd.GeneralizedPareto(0, 1 / theta, 1 / theta),
}
DRAWS = {4: 20_000, 8: 2_000, 12: 500}
# A right sampler passes all 53 rows on more than 99.6% of seeds.
Z_LIMIT = 4.0


def rows() -> list[dict[str, str]]:
    with TABLE.open() as file:
        return list(csv.DictReader(file))


def compare(row: dict[str, str], key: Any, draws: int | None = None) -> tuple[float, float, float]:
    """The measured mean, its standard error, and its distance from the recomputed one in errors."""
    theta = jnp.array([float(word) for word in row["theta"].split()])
    components = FAMILIES[row["family"]](theta)
    result = oc.cftp(key, components, draws or DRAWS[len(theta)], eps=1e-4, schedule="paper")
    times = np.asarray(result.coupling_time)
    error = times.std() / np.sqrt(len(times))
    # The table rounds its means and errors to two decimals.
    combined = np.sqrt(error**2 + (float(row["standard_error"]) + 0.005) ** 2)
    return times.mean(), error, (times.mean() - float(row["recomputed_mean"])) / combined


def main() -> int:
    jax.config.update("jax_enable_x64", True)
    print("| source | family | θ | published | recomputed | measured | z |\n" + "|---" * 7 + "|")
    worst = 0.0
    for seed, row in enumerate(rows()):
        mean, error, z = compare(row, jax.random.key(seed))
        worst = max(worst, abs(z))
        known = " | ".join(list(row.values())[:5])
        print(f"| {known} | {mean:.2f} ± {error:.2f} | {z:+.1f} |", flush=True)
    return int(worst > Z_LIMIT)


if __name__ == "__main__":
    sys.exit(main())
