"""Makes a call that never ends, and after Ctrl-C goes on, as a notebook would."""

import json
import signal
import sys
from pathlib import Path

import numpy as np
import psutil
import pymc as pm
from ocnid_pymc import Ordered, OrderedStep
from tensorflow_probability.substrates.jax import distributions as tfd

signal.signal(signal.SIGINT, signal.default_int_handler)  # A job in the background ignores it.
where, begun = sys.argv[1], Path(sys.argv[2])
armed = begun.with_name("armed")


def conditional(_):
    if armed.exists() and not begun.exists():
        begun.touch()
        while True:
            np.sort(np.arange(10_000.0))
    return tfd.Normal(np.zeros(3), 1)


def sample(step, cores):
    options = {"chains": 2, "cores": cores, "progressbar": False, "random_seed": 0}
    return pm.sample(300, tune=0, step=step, **options).posterior["x"].values


with pm.Model():
    x = Ordered("x", pm.Normal.dist(), shape=3)
    step = None if where == "alone" else OrderedStep([x], conditional)
    armed.touch()
    try:
        sample(step or OrderedStep([x], conditional), 2)
    except (KeyboardInterrupt, ValueError) as error:  # PyMC finds too few draws for a trace.
        kept = error  # As a notebook keeps it, with the frames of the call.
    draws = sample(OrderedStep([x], conditional), 1)

children = [child for child in psutil.Process().children() if child.status() != "zombie"]
servers = sum("server.py" in " ".join(child.cmdline()) for child in children)
print(json.dumps({"servers": servers, "draws": draws.reshape(-1, 3).tolist()}))
