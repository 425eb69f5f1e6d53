"""Only `pm.sample` is guarded, so each chain builds the step again as it imports this."""

import json
import os
import sys
from pathlib import Path

import numpy as np
import pymc as pm
from ocnid_pymc import Ordered, OrderedStep
from tensorflow_probability.substrates.jax import distributions as tfd

method, folder = sys.argv[1:]


def conditional(_):
    Path(folder, str(os.getpid())).touch()  # It runs in the server.
    return tfd.Normal(np.zeros(3), 1)


with pm.Model() as model:
    step = OrderedStep([Ordered("x", pm.Normal.dist(), shape=3)], conditional)

if __name__ == "__main__":
    options = {"mp_ctx": method, "progressbar": False, "random_seed": 0}
    trace = pm.sample(300, tune=0, cores=2, step=step, model=model, **options)
    print(json.dumps(trace.posterior["x"].values.reshape(-1, 3).tolist()))
