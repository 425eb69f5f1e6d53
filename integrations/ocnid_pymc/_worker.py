"""The script behind `_process`: answer calls from one parent until it goes away."""

import importlib.util
import os
import pickle
import signal
import sys
import threading
import time
from pathlib import Path
from typing import Any


def _end_with(parent: int) -> None:
    """A parent that is killed in mid-call would not otherwise be missed until the reply."""
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(0)


def _load_kernels() -> Any:
    spec = importlib.util.spec_from_file_location(
        "_kernels", Path(__file__).with_name("_kernels.py")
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


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(int(sys.argv[1]),), daemon=True).start()
    # Whatever a library or a user's function prints must not reach the replies.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    kernels = _load_kernels()
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        name, arguments = pickle.load(sys.stdin.buffer)
        try:
            reply = True, kernels.run(name, arguments)
        except Exception as error:
            reply = False, _portable(error)
        replies.write(pickle.dumps(reply, pickle.HIGHEST_PROTOCOL))
        replies.flush()


if __name__ == "__main__":
    main()
