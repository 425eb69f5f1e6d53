import jax
import jax.numpy as jnp
import numpy as np
import pytest
from laws import assert_independent_uniforms

from ocnid_jax._keys import read_key
from ocnid_jax._sampling import streams


def test_rows_are_those_of_a_pre_split_key_array(key):
    rows = streams.fold(read_key(key)[:, None], jnp.arange(100))
    np.testing.assert_array_equal(rows.T, jax.random.key_data(jax.random.split(key, 100)))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_uniforms_are_jaxs_moved_off_zero(key, dtype):
    ours = streams.uniforms(read_key(key), 60_000, dtype)
    theirs = jax.random.uniform(key, (60_000,), dtype)
    np.testing.assert_array_equal(ours, theirs + np.finfo(dtype).eps / 2)
    assert_independent_uniforms(np.asarray(ours).reshape(-1, 3))
