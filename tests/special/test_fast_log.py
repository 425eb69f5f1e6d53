import jax
import numpy as np
from numpy.testing import assert_allclose

from ocnid_jax._special import fast_log

RNG = np.random.default_rng(0)
SIZES = np.exp(RNG.uniform(-700, 700, 10_000))
NEAR = RNG.uniform(-1, 2, 10_000)


def test_log_is_good_to_a_few_floats():
    x = np.concatenate([SIZES, 1 + NEAR, [0, 1, 2.3e-308, 1.7e308, np.inf, -1, np.nan]])
    with np.errstate(all="ignore"):
        assert_allclose(jax.jit(fast_log.log)(x), np.log(x), rtol=1e-15)


def test_log1p_is_good_to_a_few_floats():
    x = np.concatenate([SIZES, -SIZES, NEAR, [0, -1, np.inf, np.nan]])
    with np.errstate(all="ignore"):
        assert_allclose(jax.jit(fast_log.log1p)(x), np.log1p(x), rtol=1e-15)
