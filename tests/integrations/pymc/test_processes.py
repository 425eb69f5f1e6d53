"""`pm.sample(cores=2)` after JAX has run."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import arviz as az
import numpy as np
import psutil
import pytest
from laws import Z_LIMIT

QUICK_COMPILERS = {"JAX_DISABLE_MOST_OPTIMIZATIONS": "1", "PYTENSOR_FLAGS": "cxx=,linker=py"}


def session_members(session):
    members = []
    for process in psutil.process_iter():
        try:
            if os.getsid(process.pid) == session and process.status() != psutil.STATUS_ZOMBIE:
                members.append(process)
        except (ProcessLookupError, psutil.NoSuchProcess):
            continue
    return members


@pytest.mark.parametrize("sampler", ["step", "nuts"])
def test_an_unguarded_script_finishes_and_leaves_nothing_behind(sampler, pytestconfig):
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
    log_rate = np.array(found.pop("log_rate"))
    assert found == {"ordered": True, "float64": True, "x64": False}
    assert not np.array_equal(*log_rate)
    # With no data the rate keeps its prior. Without log Z this mean would be 0.41.
    assert abs(log_rate.mean()) < Z_LIMIT / np.sqrt(az.ess(log_rate)) < 0.41
