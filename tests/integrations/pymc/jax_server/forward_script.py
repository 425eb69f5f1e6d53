"""Forward draws of each kind of component, in a process that then says what it has started."""

import json

import numpy as np
import psutil
import pymc as pm
from jax._src.xla_bridge import backends_are_initialized
from laws import THETA
from ocnid_pymc import Ordered, Ranking

import ocnid_jax as oc

grid = np.linspace(0, 1, 5)
with pm.Model():
    b = pm.Normal("b")
    x = Ordered(
        "x",
        pm.StudentT.dist(4, mu=b * np.arange(3)),
        order=oc.Order.parse("(a, b) < c", list("abc")),
    )
    Ordered("counts", [pm.Poisson.dist([2, 3]), pm.Categorical.dist(np.ones(9) / 9)])
    Ordered(
        "rough", [pm.Interpolated.dist(grid, grid), pm.Truncated.dist(pm.Gamma.dist(2, 1), upper=3)]
    )
    Ranking("ranking", pm.Normal.dist(x, 1))
    pm.sample_prior_predictive(3, random_seed=0)

draws = pm.draw(Ordered.dist(pm.Exponential.dist(THETA), shape=(2000, 4)), random_seed=0)
found = {"children": len(psutil.Process().children()), "xla": backends_are_initialized()}
print(json.dumps(found | {"draws": draws.tolist()}))
