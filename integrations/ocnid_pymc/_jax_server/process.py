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

from .address import find_address, program_key, remove, shake_hands

_SECONDS_TO_START = 60
_PLATFORM_SETTINGS = ("JAX_PLATFORMS", "JAX_PLATFORM_NAME", "JAX_DEFAULT_DEVICE")
_idle: list[Connection] = []
_servers: list[subprocess.Popen] = []
_starting = threading.Lock()


def _after_fork() -> None:
    """A child must not use its parent's connections, nor hold them open once it hangs up."""
    global _starting
    _starting = threading.Lock()
    _hang_up()


def _hang_up() -> None:
    with contextlib.suppress(IndexError):
        for _ in range(len(_idle)):
            _idle.pop().close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def _launch(address: str) -> subprocess.Popen:
    script, parent = Path(__file__).with_name("server.py"), multiprocessing.parent_process()
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    server = subprocess.Popen(
        [sys.executable, "-P", str(script), address, str(parent.pid if parent else os.getpid())],
        stdin=subprocess.PIPE,
        # This work is too small for an accelerator, whose memory the program may need.
        env=os.environ | {"PYTHONPATH": path, **dict.fromkeys(_PLATFORM_SETTINGS, "cpu")},
    )
    _servers.append(server)
    if parent is None:
        multiprocessing.util.Finalize(None, _stop, (server, address), exitpriority=0)
    assert server.stdin is not None
    with server.stdin:
        server.stdin.write(program_key())
    return server


def _stop(server: subprocess.Popen, address: str) -> None:
    server.kill()
    server.wait()
    remove(address)


def _greeted(address: str) -> Connection:
    with contextlib.ExitStack() as on_failure:
        connection = on_failure.enter_context(Client(address))
        try:
            shake_hands(connection, program_key(), _SECONDS_TO_START, is_server=False)
        except TimeoutError:
            raise RuntimeError(
                f"The process that runs JAX has not answered for {_SECONDS_TO_START} seconds at "
                f"{address}. It may have been stopped: continue it or kill it, and try again."
            ) from None
        on_failure.pop_all()
    return connection


def _connect() -> Connection:
    with _starting:
        server, deadline = None, time.monotonic() + _SECONDS_TO_START
        while time.monotonic() < deadline and not (server and server.poll()):
            address = find_address()
            with contextlib.suppress(EOFError, OSError):
                return _greeted(address)
            # A server that finds the address taken leaves, and the other may since have gone too.
            if server is None or server.poll() == 0:
                server = _launch(address)
            time.sleep(0.01)
    raise RuntimeError(f"The process that runs JAX did not start to listen at {address}.")


def start() -> None:
    """Let the server import JAX while this process does other work."""
    if not _idle:
        _idle.append(_connect())


def _ask(request: bytes) -> bytes:
    try:
        server = _idle.pop()
    except IndexError:
        server = _connect()
    try:
        # Not send and recv: Python 3.12 can crash in collecting their buffers after a failure.
        server.send_bytes(request)
        reply = server.recv_bytes()
    except BaseException:
        server.close()  # Then no call reads a stale reply, and the server knows to give this up.
        raise
    _idle.append(server)
    return reply


def call(name: str, *arguments: Any) -> Any:
    """Call a function of `kernels`. Arguments and results hold no JAX arrays.

    Kernels keep no state, so if the server ends, the next one gives the answer that it would have.
    """
    request = pickle.dumps((name, arguments))
    for is_last in (False, True):
        try:
            succeeded, result = pickle.loads(_ask(request))
            break
        except (EOFError, ConnectionError) as error:
            _hang_up()
            if is_last:
                raise RuntimeError(
                    "The process that runs JAX has ended twice during one call; any error of its "
                    "own is printed above. The next call starts another."
                ) from error
    if not succeeded:
        raise result
    return result
