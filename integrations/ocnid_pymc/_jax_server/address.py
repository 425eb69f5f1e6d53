"""Where a program's server listens, and whom it admits. Both follow from a key that they share.

A spawned child has that key before it imports `__main__` again, and nothing else of its parent's.
"""

import contextlib
import hashlib
import multiprocessing
import os
import stat
import tempfile
from multiprocessing.connection import Connection, answer_challenge, deliver_challenge
from typing import Any, NamedTuple

_LONGEST_PATH = 103
"""In bytes, for a socket on macOS. Linux allows 107."""
_SHORT_FOLDERS = ("/tmp", "/var/tmp")


def program_key() -> bytes:
    return bytes(multiprocessing.current_process().authkey)


class _Timed(NamedTuple):
    connection: Connection
    seconds: float

    def send_bytes(self, message: bytes) -> None:
        self.connection.send_bytes(message)

    def recv_bytes(self, most: int) -> bytes:
        if not self.connection.poll(self.seconds):
            raise TimeoutError
        return self.connection.recv_bytes(most)


def shake_hands(connection: Connection, key: bytes, seconds: float, *, is_server: bool) -> None:
    """Prove the key both ways, as `Listener` and `Client` would, but give up on a silent peer."""
    timed: Any = _Timed(connection, seconds)
    for step in (deliver_challenge, answer_challenge)[:: 1 if is_server else -1]:
        step(timed, key)


def find_address() -> str:
    """A named pipe on Windows; elsewhere a socket in a private folder, which this makes."""
    name = "ocnid-" + hashlib.sha256(program_key() + os.fsencode(__file__)).hexdigest()[:20]
    if os.name == "nt":
        return rf"\\.\pipe\{name}"
    for parent in (tempfile.gettempdir(), *_SHORT_FOLDERS):
        address = os.path.join(parent, name, "jax")
        if len(os.fsencode(address)) <= _LONGEST_PATH and _is_ours(os.path.dirname(address)):
            return address
    raise RuntimeError(
        "The process that runs JAX needs a socket, and there is no place for one. Set TMPDIR to a "
        "folder that you can write to, whose path has at most 70 bytes."
    )


def _is_ours(folder: str) -> bool:
    """Answers are unpickled, so nobody else may be able to listen there."""
    try:
        with contextlib.suppress(FileExistsError):
            os.mkdir(folder, 0o700)
        found = os.lstat(folder)
    except OSError:
        return False
    return stat.S_ISDIR(found.st_mode) and found.st_uid == os.geteuid() and not found.st_mode & 0o22


def remove(address: str) -> None:
    if os.name != "nt":
        with contextlib.suppress(OSError):
            os.unlink(address)
        with contextlib.suppress(OSError):
            os.rmdir(os.path.dirname(address))
