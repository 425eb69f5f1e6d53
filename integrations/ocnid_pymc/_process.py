"""Run JAX work where it cannot hang.

`pm.sample` forks its chains, and JAX deadlocks in a forked child if the parent has run it. A forked
process therefore hands its calls to a fresh interpreter, which lives only as long as it does.
"""

import contextlib
import multiprocessing.util
import os
import pickle
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any

from . import _kernels

_IMPORTING_PID = os.getpid()
_workers: dict[int, "_Worker"] = {}


class _Worker:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        # Run by path, since importing this package would import PyMC, which is slow.
        self._process = subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("_worker.py")), str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        )
        # Unlike atexit, this runs when a multiprocessing child ends.
        multiprocessing.util.Finalize(None, self.stop, exitpriority=0)

    def stop(self) -> None:
        self._process.kill()
        with contextlib.suppress(OSError):
            self._process.communicate()

    def call(self, name: str, arguments: tuple[Any, ...]) -> Any:
        requests, replies = self._process.stdin, self._process.stdout
        assert requests is not None and replies is not None
        with self._lock:
            try:
                requests.write(pickle.dumps((name, arguments), pickle.HIGHEST_PROTOCOL))
                requests.flush()
                succeeded, result = pickle.load(replies)
            except (EOFError, OSError) as error:
                raise RuntimeError(
                    "The process that runs JAX for this chain has ended; any error of its own is "
                    "printed above. Only a forked process needs one, as pm.sample's parallel "
                    "chains do."
                ) from error
        if not succeeded:
            raise result
        return result


def call(name: str, *arguments: Any) -> Any:
    """Call a function of `_kernels`. Arguments and results hold no JAX arrays."""
    pid = os.getpid()
    if pid == _IMPORTING_PID:
        return _kernels.run(name, arguments)
    if pid not in _workers:
        _workers[pid] = _Worker()
    return _workers[pid].call(name, arguments)
