"""Timing and table printing that all benchmarks share."""

import contextlib
import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax

from ocnid_jax._backend.programs import compiling_after

REPEATS = 3


class Timing(NamedTuple):
    seconds: float
    """The best of the repeats after the first call."""
    compile_seconds: float
    """How much longer the first call took."""


def once(function: Callable[[], Any]) -> float:
    start = time.perf_counter()
    jax.block_until_ready(function())
    return time.perf_counter() - start


def measure(function: Callable[[], Any], repeats: int = REPEATS) -> Timing:
    """The timing of a call that has been repeated until it is compiled."""
    with compiling_after(0):
        first = once(function)
        best = min(once(function) for _ in range(repeats))
    return Timing(best, max(first - best, 0))


@contextlib.contextmanager
def counting_compilations() -> Iterator[list[float]]:
    """Gives a list that gains the seconds of each program that XLA compiles."""
    seconds: list[float] = []

    def listen(event: str, duration: float, **_: Any) -> None:
        seconds.extend([duration] * event.endswith("backend_compile_duration"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seconds
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def slowdown(seconds: float, shape: tuple[int, ...]) -> float:
    """That time over the time that `jax.random.normal` takes for an array of that shape."""
    return seconds / measure(lambda: jax.random.normal(jax.random.key(0), shape)).seconds


def rate(draw: Callable[[int], Any], count: int, repeats: int = REPEATS) -> float:
    """Draws a second."""
    return count / measure(lambda: draw(count), repeats).seconds


def in_fresh_process(code: str) -> dict[str, float]:
    """Run code that fills the dict `found`, with a clean compile cache; adds its peak memory."""
    script = (
        "import json, time, jax, jax.numpy as jnp\n"
        "jax.config.update('jax_enable_x64', True)\n"
        "jax.config.update('jax_enable_compilation_cache', False)\n"
        "import ocnid_jax as oc\n"
        "from tensorflow_probability.substrates.jax import distributions as tfd\n"
        "from benchmarks.timing import measure, once, peak_megabytes\n"
        f"key, found = jax.random.key(0), {{}}\n{code}\n"
        "print(json.dumps(found | {'megabytes': peak_megabytes()}))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return json.loads(done.stdout.splitlines()[-1])


def seconds_in_new_process(setup: str, statement: str) -> float:
    """The better of two runs, of which the first may fill caches on disk. JAX is left alone."""
    script = f"import time\n{setup}\nt = time.time()\n{statement}\nprint('\\n', time.time() - t)"
    runs = (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
        for _ in range(2)
    )
    return min(float(run.stdout.split()[-1]) for run in runs)


def peak_megabytes() -> float:
    """This process's own peak on Linux; getrusage would include the parent's from before exec."""
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1.024e-3


def figure(value: Any) -> str:
    if isinstance(value, str | int):
        return f"{value}"
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if rounded >= 100 else f"{rounded:g}"


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print("|", " | ".join(header), "|")
    print("|" + "---|" * len(header))
    for row in rows:
        print("|", " | ".join(map(figure, row)), "|", flush=True)
    print()
