"""The script behind `process`: answer calls until the program that needs them has gone."""

import contextlib
import functools
import importlib.util
import os
import pickle
import signal
import sys
import threading
import time
from multiprocessing import AuthenticationError
from multiprocessing.connection import Connection, Listener
from pathlib import Path
from typing import Any

_PATIENCE = 10.0
"""Seconds to wait with no client: a chain may yet start as another ends."""
_loading = threading.Lock()


@functools.cache
def _kernels() -> Any:
    """Loaded by path, since importing this package would import PyMC, which is slow."""
    spec = importlib.util.spec_from_file_location(
        "_kernels", Path(__file__).with_name("kernels.py")
    )
    assert spec is not None and spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _portable(error: Exception) -> Exception:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(repr(error))


def _answer(client: Connection) -> None:
    with client, contextlib.suppress(EOFError, OSError):
        while request := client.recv_bytes():
            try:
                with _loading:
                    kernels = _kernels()
                reply = True, kernels.run(*pickle.loads(request))
            except Exception as error:
                reply = False, _portable(error)
            client.send_bytes(pickle.dumps(reply))


def _admit(listener: Listener, clients: list[threading.Thread]) -> None:
    while True:
        with contextlib.suppress(EOFError, ConnectionError, AuthenticationError):
            client = threading.Thread(target=_answer, args=(listener.accept(),), daemon=True)
            client.start()
            clients.append(client)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)
    folder, address = sys.argv[1:]
    try:
        listener = Listener(address, backlog=64, authkey=sys.stdin.buffer.read())
    except OSError:
        return  # Another chain has just started a server.
    clients: list[threading.Thread] = []
    threading.Thread(target=_admit, args=(listener, clients), daemon=True).start()
    with _loading, contextlib.suppress(Exception):  # The first call will report it.
        _kernels()
    needed = time.monotonic()
    # The folder goes when the program ends, unless that is killed.
    while os.path.isdir(folder) and time.monotonic() < needed + _PATIENCE:
        time.sleep(0.1)
        if any(client.is_alive() for client in clients):
            needed = time.monotonic()
    with contextlib.suppress(OSError):
        os.unlink(address)
    os._exit(0)


if __name__ == "__main__":
    main()
