"""The scheduler, on a job whose answer a plain loop gives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from ocnid_jax._faults import Cause
from ocnid_jax._sampling import scheduler, streams

pytestmark = pytest.mark.usefixtures("each_platform")
KEY = np.array([1, 2], np.uint32)


def _uniform(keys, round):
    return streams.uniforms(streams.fold(keys, round), 1, jnp.float32)[0]


def _run(n, chunk, chance, patience):
    """An attempt is kept if its uniform is under `chance`, and has a fault if it is not."""

    def attempt(keys, round, _):
        u = _uniform(keys, round)
        return scheduler.Outcome(
            u, jnp.where(u < chance, 0, jnp.int32(Cause.OVERFLOW)), u >= chance
        )

    job = scheduler.Job(attempt, jax.ShapeDtypeStruct((), jnp.float32), 64, patience)
    request = scheduler.Request(KEY, True, (n,), chunk)
    return jax.jit(lambda request: scheduler.run(job, request, None, jnp.int32(0)))(request)


@pytest.mark.parametrize(("n", "chunk"), [(1, None), (5000, None), (700, 7), (700, 700)])
def test_each_draw_is_its_own_first_accepted_attempt(n, chunk):
    keys = streams.fold(KEY[:, None], np.arange(n))
    u = np.asarray(_uniform(keys[:, None], np.arange(200)[:, None]))
    found, fault = _run(n, chunk, 0.2, 1000.0)
    assert_array_equal(found, u[(u < 0.2).argmax(0), np.arange(n)])
    assert not fault.any()


def test_a_job_that_never_accepts_is_given_up():
    assert_array_equal(_run(300, None, 0.0, 30.0)[1], Cause.UNFINISHED)
