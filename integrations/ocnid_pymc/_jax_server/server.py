"""The script behind `process`: answer calls until the program that needs them has gone."""

import contextlib
import functools
import importlib.util
import itertools
import os
import pickle
import signal
import sys
import threading
import time
from multiprocessing import AuthenticationError
from multiprocessing.connection import Client, Connection, Listener, wait
from pathlib import Path
from typing import Any

_GRACE = 1.0
"""Seconds for a call to finish once its caller has gone. Only exit can stop a thread."""
_TICK = 0.1
_SECONDS_TO_ANSWER = 10
"""In the handshake. A client that is slower connects again."""
_MOST_MAPS, _COUNT_EVERY = 40_000, 50
"""Compiled programs keep their memory maps, of which Linux allows a process 65,530."""
_loading = threading.Lock()


@functools.cache
def _sibling(name: str) -> Any:
    """Loaded by path, since importing this package would import PyMC, which is slow."""
    spec = importlib.util.spec_from_file_location(
        f"_ocnid_{name}", Path(__file__).with_name(f"{name}.py")
    )
    assert spec is not None and spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _kernels() -> Any:
    with _loading:
        return _sibling("kernels")


def _preload() -> None:
    with contextlib.suppress(Exception):  # The first call will report it.
        _kernels()


def _reply(request: bytes) -> bytes:
    try:
        return pickle.dumps((True, _kernels().run(*pickle.loads(request))))
    except Exception as error:
        try:
            return pickle.dumps((False, pickle.loads(pickle.dumps(error))))
        except Exception:
            return pickle.dumps((False, RuntimeError(repr(error))))


class _Caller(threading.Thread):
    def __init__(self, connection: Connection) -> None:
        super().__init__(daemon=True)
        self._connection, self._is_waiting, self._ticks_alone = connection, False, 0
        self._replying = threading.Lock()

    def run(self) -> None:
        with self._connection, contextlib.suppress(EOFError, OSError):
            while request := self._connection.recv_bytes():
                self._is_waiting = True
                reply = _reply(request)
                with self._replying:
                    self._is_waiting = False
                self._connection.send_bytes(reply)

    def has_left_work(self) -> bool:
        """Asked once a tick. A caller that waits sends nothing, so anything to read is its end."""
        with self._replying:
            self._ticks_alone += self._is_waiting and bool(wait([self._connection], 0))
        return self._is_waiting and self._ticks_alone * _TICK >= _GRACE


def _greet(connection: Connection, key: bytes, callers: list[_Caller]) -> None:
    try:
        _sibling("address").shake_hands(connection, key, _SECONDS_TO_ANSWER, is_server=True)
    except (EOFError, OSError, AuthenticationError):
        connection.close()
        return
    caller = _Caller(connection)
    caller.start()
    callers.append(caller)


def _admit(listener: Listener, key: bytes, callers: list[_Caller]) -> None:
    """Each handshake has a thread of its own, so that a stopped client holds up no other."""
    while True:
        with contextlib.suppress(ConnectionError):
            arguments = listener.accept(), key, callers
            threading.Thread(target=_greet, args=arguments, daemon=True).start()


def _listen(address: str) -> Listener | None:
    """None if another chain has just started a server."""
    for _ in range(2):
        with contextlib.suppress(OSError):
            return Listener(address, backlog=64)
        time.sleep(_TICK)  # The other may be between binding and listening.
        try:
            Client(address).close()
            return None
        except ConnectionRefusedError:
            with contextlib.suppress(OSError):
                os.unlink(address)  # Left by a server that was killed.
        except FileNotFoundError:
            if os.name != "nt" and not os.path.isdir(os.path.dirname(address)):
                return None  # The last server has just taken the folder with it.
    return Listener(address, backlog=64)


def _is_running(pid: int) -> bool:
    try:
        if sys.platform == "win32":
            import _winapi

            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, pid)
            has_ended = wait([handle], 0)
            _winapi.CloseHandle(handle)
            return not has_ended
        os.kill(pid, 0)
    except OSError:
        return False
    return True


def _is_nearly_full() -> bool:
    with contextlib.suppress(OSError):
        return Path("/proc/self/maps").read_bytes().count(b"\n") > _MOST_MAPS
    return False


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signals: list[int] = []
    for number in signal.Signals:
        if number.name in ("SIGTERM", "SIGHUP") and signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda number, _: signals.append(number))
    os.dup2(2, 1)
    address, program, remove = sys.argv[1], int(sys.argv[2]), _sibling("address").remove
    key = sys.stdin.buffer.read()
    if (listener := _listen(address)) is None:
        return
    callers: list[_Caller] = []
    threading.Thread(target=_admit, args=(listener, key, callers), daemon=True).start()
    threading.Thread(target=_preload, daemon=True).start()
    ticks = itertools.cycle(range(_COUNT_EVERY))
    while _is_running(program) or any(caller.is_alive() for caller in callers):
        is_full = next(ticks) == 0 and _is_nearly_full()
        if signals or is_full or any(caller.has_left_work() for caller in callers):
            break  # The callers that remain will ask a new server.
        time.sleep(_TICK)
    remove(address)
    os._exit(0)


if __name__ == "__main__":
    main()
