"""Draws from the server, and a logp from Numba's kernels."""

import json
import os

import numpy as np
import ocnid_pymc
import pymc as pm
from laws import THETA
from ocnid_pymc._jax_server.address import find_address

ordered = ocnid_pymc.Ordered.dist(pm.Exponential.dist(THETA))
found = {
    "package": os.path.dirname(ocnid_pymc.__file__),
    "address": find_address(),
    "draws": pm.draw(ordered, 1000, random_seed=0).tolist(),
    "logp": float(pm.logp(ordered, np.arange(4.0)).eval()),
}
print(json.dumps(found))
