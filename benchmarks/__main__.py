"""Print the performance page: `python -m benchmarks > docs/performance.md`.

Name sections to run only those, as in `python -m benchmarks cftp`.
"""

import argparse
import importlib
import os
import platform
from importlib import metadata

import jax

from .timing import REPEATS

_PACKAGES = ("jax", "tfp-nightly", "pymc", "numpyro")
SECTIONS = (
    "first_call",
    "groups",
    "alternatives",
    "samplers",
    "cftp",
    "scale",
    "orders",
    "hypotheses",
    "loops",
    "rankings",
    "thurstone",
    "rank_data",
    "bpca",
    "accelerator",
    "change_points",
    "pymc_nuts",
    "pymc_step",
)


def _processor() -> str:
    with open("/proc/cpuinfo") as info:
        names = (line.split(":")[1].strip() for line in info if line.startswith("model name"))
        return next(names, platform.machine())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}")
    sections = parser.parse_args().sections or SECTIONS
    if unknown := set(sections) - set(SECTIONS):
        parser.error(f"no section named {unknown.pop()}")
    # Some rows start a process of their own, which needs a share of a GPU's memory.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    jax.config.update("jax_enable_x64", True)
    installed = (metadata.distributions(name=name) for name in _PACKAGES)
    versions = ", ".join(f"{each.name} {each.version}" for found in installed for each in found)
    print(
        "# Performance\n\n"
        'This page is the output of `python -m benchmarks`, after `pip install -e ".[bench]"`.\n'
        "Its last section comes from `python -m benchmarks pymc_nuts pymc_step` under PyMC 6.\n\n"
        f"- Hardware: {_processor()}, {os.cpu_count()} cores; JAX device: "
        f"{jax.devices()[0].device_kind}.\n"
        f"- Versions: Python {platform.python_version()}, {versions}.\n"
        f"- Method: float64. A time is the best of up to {REPEATS} calls after compilation, "
        "and includes its set-up,\n  unless the text says otherwise. Ratios compare figures from "
        "the same run; times on this machine\n  vary by up to a factor of 2.\n"
        "- A *slowdown* is a time divided by that of `jax.random.normal` for as many values: the "
        "price of the order.\n"
    )
    for name in sections:
        importlib.import_module(f"benchmarks.{name}").main()


if __name__ == "__main__":
    main()
