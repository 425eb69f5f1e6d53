"""A user's script with no __main__ guard, which runs JAX and then forks chains."""

import json
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pymc as pm
from ocnid_pymc import Ordered, OrderedStep

jax.jit(lambda a: jnp.sort(a @ a))(jnp.ones((300, 300))).block_until_ready()

with pm.Model():
    rate = pm.LogNormal("rate")
    x = Ordered("x", [pm.Exponential.dist(rate), pm.Exponential.dist(1)])
    step = OrderedStep([x]) if sys.argv[1] == "step" else None
    trace = pm.sample(500, tune=300, cores=2, step=step, random_seed=0, progressbar=False)

draws = trace.posterior["x"].values
found = {
    "log_rate": np.log(trace.posterior["rate"].values).tolist(),
    "ordered": bool(np.all(np.diff(draws) > 0)),
    "float64": bool(np.mean(draws == draws.astype(np.float32)) < 0.01),
    "x64": bool(jax.config.jax_enable_x64),
}
print(json.dumps(found))
