"""What a new process pays for its first answers, beside version 0.1.0."""

from collections.abc import Iterator
from typing import Any

from .timing import BASELINE, baseline_checkout, in_fresh_process, table

_LAWS = """
import numpy as np
def law(name, m):
    r = np.linspace(5, 30, m)
    parameters = {"Normal": (np.arange(m) / 2, 1), "Gamma": (r, 1), "Beta": (r, 45 - r)}
    return getattr(tfd, name)(*parameters[name])
"""
_SIX_CALLS = """
calls = [(0, 1000), (0, 50), (-1, 20_000), (1, 300), (2, 5000), (-2, 2000)]
times = [once(lambda: oc.sample(key, law("{name}", {m} + step), n)) for step, n in calls]
found.update(first=times[0], six=sum(times))
"""
_ONE_CALL = "found['first'] = once(lambda: {call})"


def _compare(code: str, baseline: str, *figures: str) -> list[float]:
    now, then = (in_fresh_process(_LAWS + code, root) for root in (None, baseline))
    return [v for name in figures for v in (now[name], then[name], then[name] / now[name])]


def _draws(baseline: str) -> Iterator[list[Any]]:
    for name in ("Normal", "Gamma", "Beta"):
        for m in (4, 12):
            code = _SIX_CALLS.format(name=name, m=m)
            yield [name, m, *_compare(code, baseline, "first", "six")]


def _others(baseline: str) -> Iterator[list[Any]]:
    for label, call in [
        ("`oc.log_normalizer`, normals", "oc.log_normalizer(law('Normal', 12))"),
        ("`oc.log_normalizer`, betas", "oc.log_normalizer(law('Beta', 12))"),
        ("`oc.cftp`, betas, 1,000 draws", "oc.cftp(key, law('Beta', 12), 1000)"),
    ]:
        yield [label, *_compare(_ONE_CALL.format(call=call), baseline, "first")]


def main() -> None:
    print("## The first call\n")
    print(
        "Seconds in a new process, imports apart, with no persistent compilation cache, beside "
        f"version\n0.1.0 (commit {BASELINE}). The first call is `oc.sample` for 1,000 draws. The "
        "five after it take 50\nto 20,000 draws, with m up to 2 more or fewer.\n"
    )
    with baseline_checkout() as baseline:
        header = ["family", "m", "first call", "0.1.0", "ratio", "six calls", "0.1.0", "ratio"]
        table(header, _draws(baseline))
        table(["at m = 12", "first call", "0.1.0", "ratio"], _others(baseline))
