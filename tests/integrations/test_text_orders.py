"""An order may be text in PyMC and NumPyro too."""

import jax
import numpy as np
import ocnid_numpyro
import ocnid_pymc
import pymc as pm
from numpy.testing import assert_allclose
from scipy import stats

ORDER = {"order": "b < a", "names": ["a", "b"]}
EXACT = stats.norm.logpdf([1, 0], [0, 1]).sum() - stats.norm.logsf(2**-0.5)


def test_in_pymc(python_operators):
    with pm.Model():
        x = ocnid_pymc.Ordered("x", pm.Normal.dist(np.array([0, 1.0])), **ORDER)
    assert_allclose(pm.logp(x, [1, 0]).eval(), EXACT, rtol=1e-6)


def test_in_numpyro():
    law = jax.tree.map(lambda x: x, ocnid_numpyro.Ordered(stats.norm([0, 1]), **ORDER))
    assert_allclose(law.log_prob(np.array([1, 0.0])), EXACT, rtol=1e-6)
