"""A user's script with no __main__ guard and default settings. Every warning is an error."""

import json
import sys
import warnings

import jax
import numpy as np
import psutil
import pymc as pm
from ocnid_pymc import Ordered, OrderedStep, Ranking

how = sys.argv[1]
warnings.simplefilter("error")
if how == "after jax":
    warnings.filterwarnings("ignore", ".*fork")
    jax.jit(lambda a: jax.numpy.sort(a @ a))(np.ones((300, 300))).block_until_ready()

with pm.Model():
    b = pm.Normal("b")
    x = Ordered("x", pm.Normal.dist(b * np.arange(3), 1))
    pm.sample_prior_predictive(5)
    options = {} if how == "default" else {"nuts_sampler": how}
    if how in ("step", "after jax"):
        options = {"step": OrderedStep([x])}
    trace = pm.sample(1000, tune=300, cores=2, random_seed=0, progressbar=False, **options)
    Ranking("ranking", pm.Normal.dist(x, 1))
    few = trace.isel(draw=slice(5)) if how == "step" else None
    if few is not None:
        pm.sample_posterior_predictive(few, var_names=["ranking"], progressbar=False)

draws = trace.posterior["x"].values
commands = [" ".join(child.cmdline()) for child in psutil.Process().children(recursive=True)]
found = {
    "b": trace.posterior["b"].values.tolist(),
    "ordered": bool(np.all(np.diff(draws) > 0)),
    "float64": bool(np.mean(draws == draws.astype(np.float32)) < 0.01),
    "servers": sum("server.py" in command for command in commands),
    # PyMC's JAX samplers turn it on themselves.
    "x64": bool(jax.config.jax_enable_x64) and how not in ("numpyro", "blackjax"),
}
print(json.dumps(found))
