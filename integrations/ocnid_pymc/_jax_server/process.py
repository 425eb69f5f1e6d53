"""Run JAX in one server process, which a program shares with all its chains.

`pm.sample` forks, and a process that has run JAX cannot safely do that. Sharing also means that
each program is compiled once, and not once a chain.
"""

import contextlib
import multiprocessing.util
import os
import pickle
import subprocess
import sys
import threading
import time
from multiprocessing.connection import Client, Connection
from pathlib import Path
from typing import Any

# A private folder, which forked and spawned children inherit, and which goes at exit.
_FOLDER = multiprocessing.util.get_temp_dir()
_ADDRESS = (
    rf"\\.\pipe\{os.path.basename(_FOLDER)}" if os.name == "nt" else os.path.join(_FOLDER, "jax")
)
_SECONDS_TO_START = 60
_idle: dict[int, list[Connection]] = {}
"""By process, since a child must not use its parent's."""
_servers: list[subprocess.Popen] = []
_starting: dict[int, threading.Lock] = {}


def _key() -> bytes:
    return bytes(multiprocessing.current_process().authkey)


def _launch() -> None:
    script = Path(__file__).with_name("server.py")
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    server = subprocess.Popen(
        [sys.executable, "-P", str(script), _FOLDER, _ADDRESS],
        stdin=subprocess.PIPE,
        # This work is too small for an accelerator, whose memory the program may need.
        env=os.environ | {"PYTHONPATH": path, "JAX_PLATFORMS": "cpu"},
    )
    _servers.append(server)
    assert server.stdin is not None
    with server.stdin:
        server.stdin.write(_key())
    if multiprocessing.parent_process() is None:
        multiprocessing.util.Finalize(None, _stop, (server,), exitpriority=0)


def _stop(server: subprocess.Popen) -> None:
    server.kill()
    server.wait()


def _connect() -> Connection:
    with _starting.setdefault(os.getpid(), threading.Lock()):
        try:
            return Client(_ADDRESS, authkey=_key())
        except (EOFError, OSError):
            with contextlib.suppress(OSError):
                os.unlink(_ADDRESS)  # Left by a server that was killed.
            _launch()
        deadline = time.monotonic() + _SECONDS_TO_START
        while time.monotonic() < deadline and not _servers[-1].poll():
            with contextlib.suppress(EOFError, OSError):
                return Client(_ADDRESS, authkey=_key())
            time.sleep(0.01)
    raise RuntimeError(f"The process that runs JAX did not start to listen at {_ADDRESS}.")


def start() -> None:
    """Let the server import JAX while this process does other work."""
    if not (idle := _idle.setdefault(os.getpid(), [])):
        idle.append(_connect())


def call(name: str, *arguments: Any) -> Any:
    """Call a function of `kernels`. Arguments and results hold no JAX arrays."""
    idle = _idle.setdefault(os.getpid(), [])
    try:
        server = idle.pop()
    except IndexError:
        server = _connect()
    # A call that is interrupted does not hand its connection back, so none reads a stale reply.
    try:
        # Not send and recv: Python 3.12 can crash in collecting their buffers after a failure.
        server.send_bytes(pickle.dumps((name, arguments)))
        succeeded, result = pickle.loads(server.recv_bytes())
    except (EOFError, OSError) as error:
        idle.clear()
        raise RuntimeError(
            "The process that runs JAX has ended; any error of its own is printed above. The next "
            "call starts another."
        ) from error
    idle.append(server)
    if not succeeded:
        raise result
    return result
