"""Draws from the server, and a logp from Numba's kernels."""

import json
import os

import numpy as np
import ocnid_pymc
import pymc as pm
from laws import THETA
from ocnid_pymc._jax_server.address import find_address
from ocnid_pymc._jax_server.process import call

from ocnid_jax._integration import Law

ordered = ocnid_pymc.Ordered.dist(pm.Exponential.dist(THETA))
law, key = Law(("Exponential",)), np.zeros(2, np.uint32)
draws, _ = call("draw_many", law, [np.array(THETA, float)], key, 1000)
found = {
    "package": os.path.dirname(ocnid_pymc.__file__),
    "address": find_address(),
    "draws": draws.tolist(),
    "logp": float(pm.logp(ordered, np.arange(4.0)).eval()),
}
print(json.dumps(found))
