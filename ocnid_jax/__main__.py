"""`python -m ocnid_jax`: draw the paper's first example and compare it with the exact answer."""

import time

import jax
import jax.numpy as jnp
import numpy as np

from . import CFTPResult, cftp
from ._tfp import tfd

RATES = (8.0, 6.0, 4.0, 2.0)
DRAWS = 100_000
EPS = 1e-4


def _timed(schedule: str) -> tuple[CFTPResult, float]:
    start = time.perf_counter()
    components = tfd.Exponential(jnp.array(RATES))
    result = cftp(jax.random.key(0), components, DRAWS, eps=EPS, schedule=schedule)  # type: ignore[arg-type]
    return jax.block_until_ready(result), time.perf_counter() - start


def main() -> None:
    print(f"Exponentials with rates {RATES} conditioned on x_1 < x_2 < x_3 < x_4")
    print(f"{DRAWS:,} draws, eps = {EPS:g}, on {jax.default_backend()}\n", flush=True)
    result, seconds = _timed("auto")
    draws = np.asarray(result.value, np.float64)
    # The gaps are independent exponentials whose rates are the sums from the right.
    exact = np.cumsum(1 / np.cumsum(RATES[::-1])[::-1])
    errors = draws.std(0) / np.sqrt(DRAWS)
    print("       sample mean   exact mean   standard error")
    for i, row in enumerate(zip(draws.mean(0), exact, errors, strict=True), start=1):
        print("x_{}  {:13.4f}{:13.4f}{:17.4f}".format(i, *row))
    print(f"\nSpeed: {DRAWS / seconds:,.0f} draws a second, in the first call")
    times = np.asarray(_timed("paper")[0].coupling_time)
    print(
        f"Backward coupling time of Algorithm 3: mean {times.mean():.2f}, from {times.min()} to "
        f"{times.max()} (the paper: mean 7.4, from 1 to 17)"
    )


if __name__ == "__main__":
    main()
