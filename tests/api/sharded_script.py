"""Shard draws over all devices, on the branches of the platform named.

The devices are those of one process, or of two if an address and a number follow.
"""

import re
import sys

import jax
import numpy as np
import pytest

if sys.argv[2:]:
    jax.distributed.initialize(
        sys.argv[2],
        2,
        int(sys.argv[3]),
        cluster_detection_method="deactivate",
        coordinator_bind_address=sys.argv[2],
    )

from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc
from ocnid_jax._backend.programs import compiling_after
from ocnid_jax._platform import as_accelerator

as_accelerator(sys.argv[1] == "accelerator").__enter__()

key, mesh = jax.random.key(0), jax.make_mesh((2, 2), ("a", "b"))
law = tfd.Exponential(np.array([8, 6, 4, 2], np.float32))


def check(draw):
    # NumPy would round differently, which moves a few float32 draws to another cell.
    with compiling_after(0):
        sharded, whole = draw(mesh), np.asarray(draw(None))
    assert len(sharded.addressable_shards) == jax.local_device_count()
    for shard in sharded.addressable_shards:
        assert len(shard.data) == len(whole) // 4
        np.testing.assert_allclose(shard.data, whole[shard.index], rtol=1e-5)


check(lambda mesh: oc.sample(key, law, (400, 5), mesh=mesh))
batch = tfd.Normal(np.arange(6, dtype=np.float32).reshape(3, 2), 1)
check(lambda mesh: oc.sample(key, batch, 400, mesh=mesh) + 10)
if sys.argv[2:]:
    with pytest.raises(RuntimeError, match="max_sweeps"):
        oc.cftp(key, law, 400, max_sweeps=2, mesh=mesh)
else:
    check(lambda mesh: oc.cftp(key, law, 400, mesh=mesh).value)
    with jax.set_mesh(mesh), pytest.raises(ValueError, match="type Auto"):
        oc.sample(key, law, 400, mesh=mesh)
    program = jax.jit(lambda key: oc.sample(key, law, 400, mesh=mesh)).lower(key).compile()
    # The one exchange is the flag that says whether any device needs the fallback.
    exchanges = re.findall(
        r"= (\S+) (?:all-\w+|collective-\w+|reduce-scatter)\(", program.as_text()
    )
    assert exchanges == ["pred[]"], exchanges
print("checked")
