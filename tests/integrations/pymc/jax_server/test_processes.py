"""`pm.sample(cores=2)` in a new process, on every sampler."""

import gc
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import arviz as az
import numpy as np
import psutil
import pymc as pm
import pytest
from laws import THETA, Z_LIMIT
from ocnid_pymc import Ordered
from ocnid_pymc._jax_server import process

QUICK_COMPILERS = {"JAX_DISABLE_MOST_OPTIMIZATIONS": "1", "PYTENSOR_FLAGS": "cxx=,linker=py"}
REST = ("pymc", "nutpie", "blackjax", "after jax")


def session_members(session):
    members = []
    for each in psutil.process_iter():
        try:
            if os.getsid(each.pid) == session and each.status() != psutil.STATUS_ZOMBIE:
                members.append(each)
        except (ProcessLookupError, psutil.NoSuchProcess):
            continue
    return members


@pytest.mark.extended
@pytest.mark.parametrize(
    "sampler",
    ["step", "default", "numpyro", *(pytest.param(name, marks=pytest.mark.slow) for name in REST)],
)
def test_an_unguarded_script_is_quiet_and_leaves_nothing_behind(sampler, pytestconfig):
    quick = {} if pytestconfig.getoption("--full") else QUICK_COMPILERS
    command = [sys.executable, str(Path(__file__).with_name("unguarded_script.py")), sampler]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, start_new_session=True, env=os.environ | quick
    ) as script:
        try:
            output, _ = script.communicate(timeout=420)
        except subprocess.TimeoutExpired:
            os.killpg(script.pid, signal.SIGKILL)
            raise
    assert script.returncode == 0
    assert not psutil.wait_procs(session_members(script.pid), timeout=3)[1]
    found = json.loads(output.splitlines()[-1])
    b = np.array(found.pop("b"))
    assert found == {"ordered": True, "float64": True, "servers": 1, "x64": False}
    assert not np.array_equal(*b)
    # With no data b keeps its prior. Without log Z its mean would be 0.92.
    assert abs(b.mean()) < Z_LIMIT / np.sqrt(az.ess(b, method="mean")) < 0.92
    assert abs(np.mean(b**2) - 1) < Z_LIMIT * np.sqrt(2 / az.ess(b**2, method="mean"))


@pytest.mark.extended
def test_a_server_that_dies_is_reported_and_replaced(python_operators):
    ordered = Ordered.dist(pm.Exponential.dist(THETA))
    first = pm.draw(ordered, random_seed=0)
    process._servers[-1].kill()
    process._servers[-1].wait()
    with pytest.raises(RuntimeError, match="The next call starts another"):
        pm.draw(ordered)
    gc.collect()  # What the failed call left behind must not crash the collector.
    assert np.array_equal(pm.draw(ordered, random_seed=0), first)
