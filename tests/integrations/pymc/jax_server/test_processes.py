"""The server, under programs in processes of their own."""

import contextlib
import gc
import json
import mmap
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from multiprocessing import AuthenticationError
from multiprocessing.connection import Client, Listener
from pathlib import Path

import arviz as az
import cloudpickle
import numpy as np
import ocnid_pymc
import psutil
import pymc as pm
import pytest
from laws import THETA, Z_LIMIT, exponential_gaps, exponential_log_z, sorted_sample
from ocnid_pymc import Ordered, OrderedStep
from ocnid_pymc._jax_server import address, process
from scipy import stats

from ocnid_jax._integration import Law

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


@pytest.fixture
def start(pytestconfig):
    """Starts a script in a session of its own, and ends whatever a failing test leaves there."""
    quick, scripts = {} if pytestconfig.getoption("--full") else QUICK_COMPILERS, []

    def start(name, *arguments, **settings):
        command = [sys.executable, str(Path(__file__).with_name(name)), *map(str, arguments)]
        options = {"stdout": subprocess.PIPE, "text": True, "start_new_session": True}
        scripts.append(subprocess.Popen(command, env=os.environ | quick | settings, **options))
        return scripts[-1]

    yield start
    for script in scripts:
        with contextlib.suppress(ProcessLookupError), script:
            os.killpg(script.pid, signal.SIGKILL)


def survivors(script):
    script.wait(420)
    psutil.wait_procs(session_members(script.pid), timeout=10)
    return session_members(script.pid)


def report_of(script):
    output, _ = script.communicate(timeout=420)
    assert script.returncode == 0
    assert not survivors(script)
    return json.loads(output.splitlines()[-1])


def wait_for(path):
    for _ in range(4200):
        if path.exists():
            return
        time.sleep(0.1)
    raise TimeoutError(path)


@pytest.mark.extended
@pytest.mark.parametrize(
    "sampler",
    [
        "step",
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("default", "numpyro", *REST)),
    ],
)
def test_an_unguarded_script_is_quiet_and_leaves_nothing_behind(sampler, start):
    found = report_of(start("unguarded_script.py", sampler))
    b = np.array(found.pop("b"))
    # NUTS starts a server only if it strays to where the quick rule fails.
    assert (sampler in ("step", "after jax")) <= found.pop("servers") <= 1
    assert found == {"ordered": True, "float64": True, "x64": False}
    assert not np.array_equal(*b)
    # With no data b keeps its prior. Without log Z its mean would be 0.92.
    assert abs(b.mean()) < Z_LIMIT / np.sqrt(az.ess(b, method="mean")) < 0.92
    assert abs(np.mean(b**2) - 1) < Z_LIMIT * np.sqrt(2 / az.ess(b**2, method="mean"))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["spawn", "forkserver"])
def test_chains_that_import_the_script_again_share_its_server(method, start, tmp_path):
    found = report_of(start("guarded_script.py", method, tmp_path))
    assert len(list(tmp_path.iterdir())) == 1
    sorted_sample(stats.norm())(np.array(found))


@pytest.mark.slow
def test_a_container_with_a_long_tmpdir_and_nothing_else_to_write_to(start, tmp_path):
    """Files stand where the folders would go, since permissions do not bind root."""
    package, home, cache = (tmp_path / name for name in ("site/ocnid_pymc", "home", "cache"))
    source = Path(ocnid_pymc.__file__).parent
    shutil.copytree(source, package, ignore=shutil.ignore_patterns("__pycache__"))
    cache.mkdir()  # ArviZ 0.23, which PyMC 5 imports, fails without a cache of its own.
    for path in [
        home,
        cache / "numba",
        *(file.with_name("__pycache__") for file in package.rglob("*.py")),
    ]:
        path.touch()
    (scratch := tmp_path / ("t" * max(110 - len(str(tmp_path)) - 1, 1))).mkdir()
    settings = {
        "HOME": home,
        "XDG_CACHE_HOME": cache,
        "NUMBA_CACHE_DIR": "",
        "TMPDIR": scratch,
        "PYTHONPATH": os.pathsep.join([str(package.parent), *sys.path]),
        "PYTENSOR_FLAGS": f"cxx=,linker=py,base_compiledir={scratch}",
    }
    found = report_of(start("container_script.py", **{k: str(v) for k, v in settings.items()}))
    assert found["package"] == str(package)
    assert not Path(found["address"]).parent.exists()
    exponential_gaps(THETA)(np.array(found["draws"]))
    assert found["logp"] == pytest.approx(np.log(THETA).sum() - 20 - exponential_log_z(THETA))


@pytest.mark.slow
@pytest.mark.parametrize("where", ["alone", pytest.param("in chains", marks=pytest.mark.slow)])
def test_ctrl_c_during_an_endless_call(where, start, tmp_path):
    """That call holds the lock that the next needs, so it is answered only if this is given up."""
    script = start("interrupted_script.py", where, tmp_path / "begun")
    wait_for(tmp_path / "begun")
    os.killpg(script.pid, signal.SIGINT)
    found = report_of(script)
    assert found["servers"] == 1
    sorted_sample(stats.norm())(np.array(found["draws"]))


@pytest.mark.slow
def test_a_program_that_is_killed_during_a_call_takes_its_server_along(start, tmp_path):
    script = start("interrupted_script.py", "alone", tmp_path / "begun")
    wait_for(tmp_path / "begun")
    script.kill()
    assert not survivors(script)


def draws_in_the_server():
    law = Law(("Exponential",))
    return process.call("draw_many", law, [np.array(THETA, float)], np.zeros(2, np.uint32), 2000)[0]


@pytest.mark.extended
def test_forward_draws_start_neither_a_server_nor_xla(start):
    found = report_of(start("forward_script.py", PYTHONPATH=os.pathsep.join(sys.path)))
    exponential_gaps(THETA)(np.array(found.pop("draws")))
    assert found == {"children": 0, "xla": False}


@pytest.mark.slow
def test_a_server_that_dies_is_replaced_and_one_that_keeps_dying_is_reported(python_operators):
    first = draws_in_the_server()
    process._servers[-1].kill()
    assert np.array_equal(draws_in_the_server(), first)
    with pm.Model(), pytest.raises(RuntimeError, match="The next call starts another"):
        OrderedStep([Ordered("x", pm.Normal.dist(), shape=2)], lambda _: os._exit(1))
    gc.collect()  # What the failed call left behind must not crash the collector.
    assert np.array_equal(draws_in_the_server(), first)


@pytest.mark.extended
def test_the_server_stays_on_the_cpu_whatever_the_environment_asks_for(monkeypatch):
    process.start()
    for name in ("JAX_PLATFORM_NAME", "JAX_PLATFORMS", "JAX_DEFAULT_DEVICE"):
        monkeypatch.setenv(name, "gpu")
    for server in process._servers:
        server.kill()
        server.wait()
    exponential_gaps(THETA)(draws_in_the_server())
    assert psutil.Process(process._servers[-1].pid).environ()["JAX_PLATFORM_NAME"] == "cpu"


@pytest.fixture
def server(monkeypatch):
    """A server of the test's own, in a folder of its own, and the address at which it listens."""
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        monkeypatch.setattr(tempfile, "gettempdir", lambda: folder)
        monkeypatch.setattr(process, "_servers", [])
        process._connect().close()
        [started] = process._servers
        yield started, address.find_address()
        started.kill()
        started.wait()


def test_a_client_that_stops_in_the_handshake_holds_up_no_other(server):
    with Client(server[1]) as stopped:
        assert stopped.poll(30)
        stopped.recv_bytes()
        process._connect().close()
        assert not stopped.poll()  # So the other was admitted while the server still waited.


@pytest.mark.extended
def test_the_server_hangs_up_on_a_silent_client_and_on_a_wrong_key(server):
    with pytest.raises(AuthenticationError):
        Client(server[1], authkey=b"another program's")
    with Client(server[1]) as stopped:
        stopped.recv_bytes()
        assert stopped.poll(60)
        with pytest.raises(EOFError):
            stopped.recv_bytes()


@pytest.mark.parametrize("remedy", ["SIGCONT", "SIGKILL"])
def test_a_client_gives_up_on_a_stopped_server(remedy, server, monkeypatch):
    server[0].send_signal(signal.SIGSTOP)
    os.waitpid(server[0].pid, os.WUNTRACED)
    with monkeypatch.context() as patch:
        patch.setattr(process, "_SECONDS_TO_START", 0.5)
        with pytest.raises(RuntimeError, match="continue it or kill it, and try again"):
            process._connect()
    server[0].send_signal(signal.Signals[remedy])
    process._connect().close()
    process._servers[-1].kill()


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_server_that_is_told_to_end_removes_its_folder(name, server):
    if signal.getsignal(signal.Signals[name]) == signal.SIG_IGN:
        pytest.skip("The server ignores what its program does, as under nohup.")
    server[0].send_signal(signal.Signals[name])
    server[0].wait(30)
    assert not Path(server[1]).parent.exists()


@pytest.mark.extended
@pytest.mark.parametrize("send", [os.kill, os.killpg], ids=["program", "group"])
def test_sigterm_during_a_call_leaves_no_folder(send, start, tmp_path):
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        script = start("interrupted_script.py", "alone", tmp_path / "begun", TMPDIR=folder)
        wait_for(tmp_path / "begun")
        assert list(Path(folder).glob("ocnid-*"))
        send(script.pid, signal.SIGTERM)
        assert not survivors(script)
        assert not list(Path(folder).glob("ocnid-*"))


def test_a_socket_needs_a_short_path_and_a_private_folder(monkeypatch, tmp_path):
    (long := tmp_path / ("t" * 100)).mkdir()
    monkeypatch.setattr(address, "_SHORT_FOLDERS", ())
    monkeypatch.setattr(tempfile, "gettempdir", lambda: str(long))
    with pytest.raises(RuntimeError, match="at most 70 bytes"):
        address.find_address()
    with tempfile.TemporaryDirectory(dir="/tmp") as short:
        (longest := Path(short, "t" * (69 - len(short)))).mkdir()
        monkeypatch.setattr(tempfile, "gettempdir", lambda: str(longest))
        Listener(found := address.find_address()).close()
        Path(found).parent.chmod(0o777)
        with pytest.raises(RuntimeError, match="no place for one"):
            address.find_address()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="The limit is Linux's.")
def test_a_server_that_is_running_out_of_memory_maps_makes_way_for_another():
    def server_after_mapping(count):
        def conditional(_):
            sys.held = [mmap.mmap(-1, 1) for _ in range(count)]
            raise LookupError(os.getpid())

        with pytest.raises(LookupError) as caught:
            process.call("draw_given", cloudpickle.dumps(conditional), {}, (), None, None)
        return psutil.Process(*caught.value.args)

    full = server_after_mapping(0)
    with contextlib.suppress(RuntimeError):  # It may leave before it has replied.
        server_after_mapping(41_000)
    full.wait(60)
    assert server_after_mapping(0) != full
