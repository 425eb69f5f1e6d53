"""`python -m sweep.planted`: plant a fault in a copy of each engine, and sweep that copy."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import ocnid_jax


class Fault(NamedTuple):
    file: str
    """Within `ocnid_jax`."""
    right: str
    wrong: str
    arguments: str
    """Those of `python -m sweep`."""


FAULTS = {
    "chain": Fault(
        "_sampling/direct/table.py",
        "run + step - math.log(k)",
        "run + step - math.log(k) + 0.3",
        "normals --route direct coarse",
    ),
    "long-runs": Fault(
        "_sampling/direct/table.py",
        "run + step - math.log(k)",
        "run + step - math.log(2)",
        "normals --route direct coarse",
    ),
    "partial-order": Fault(
        "_sampling/direct/partial_orders.py",
        "return rejected | is_wrong",
        "return rejected | is_wrong | (rival >= 0) & (abs(x[i]) * 1e4 % 1 < 0.25)",
        "diamond --route direct coarse",
    ),
    "tuned": Fault(
        "_sampling/cftp/tuned.py",
        "return streams.uniforms(keys_of_row,",
        "return 0.02 + 0.96 * streams.uniforms(keys_of_row,",
        "normals --route cftp",
    ),
    "paper": Fault(
        "_sampling/cftp/paper.py",
        "return streams.uniforms(",
        "return 0.02 + 0.96 * streams.uniforms(",
        "normals --route paper",
    ),
    "discrete-table": Fault(
        "_discrete/recursion.py",
        "g[target, at] + log_u,",
        "g[target, at] + log_u + 0.01 * (at < k - 1) * (log_u < -0.01),",
        "poisson-atoms weak-atoms --route atoms-direct --regime ordinary wild",
    ),
    "discrete-coupling": Fault(
        "_discrete/coupling.py",
        "target = u * sums.max(0)",
        "target = (0.02 + 0.96 * u) * sums.max(0)",
        "poisson-atoms weak-atoms --route atoms-cftp --regime ordinary wild",
    ),
    "quadrature": Fault(
        "_quadrature/quick.py",
        "Estimate(fine.log_z,",
        "Estimate(fine.log_z + 1e-5,",
        "normals --route concrete",
    ),
}


def is_seen(fault: Fault) -> bool:
    """Whether the sweep finds a wrong answer that is not a crash. It prints its counts."""
    with tempfile.TemporaryDirectory() as folder:
        for package in (Path(ocnid_jax.__file__).parent, Path(__file__).parent):
            shutil.copytree(package, Path(folder, package.name))
        path = Path(folder, "ocnid_jax", fault.file)
        if (text := path.read_text()).count(fault.right) != 1:
            raise ValueError(f"{fault.file} must hold {fault.right!r} just once.")
        path.write_text(text.replace(fault.right, fault.wrong))
        command = f"-m sweep --dtype float64 --regime ordinary --workers 1 {fault.arguments}"
        done = subprocess.run(
            [sys.executable, *command.split()], cwd=folder, capture_output=True, text=True
        )
    print(done.stdout.partition("\n| all ")[0] or done.stderr, flush=True)
    return "# wrong" in done.stderr and "crashed" not in done.stderr


def main() -> int:
    """1 if the sweep misses one of the faults that are named; by default, of all."""
    missed = []
    for name in sys.argv[1:] or FAULTS:
        print(f"\n{name}:\n")
        missed += [name] * (not is_seen(FAULTS[name]))
    print("\nMissed:", ", ".join(missed) or "none")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
