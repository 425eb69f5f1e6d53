"""No two component types reach `jit` with equal structures, or it may run one's code for the other.

Whether it does depends on hashes that change between runs, so the structures are compared here.
"""

import dataclasses
import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import ocnid_numpyro
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

LOC = np.zeros(2)


def define_own(shift):
    @jax.tree_util.register_dataclass
    @dataclasses.dataclass
    class Own:
        loc: Any

        def cdf(self, x):
            return jax.nn.sigmoid(x - self.loc - shift)

    return Own


class Outer(NamedTuple):
    inner: Any

    def cdf(self, x):
        return self.inner.cdf(x)


@jax.tree_util.register_dataclass
@dataclasses.dataclass
class Linked:
    loc: Any
    link: Any = dataclasses.field(metadata={"static": True})

    def cdf(self, x):
        return jax.nn.sigmoid(self.link(x) - self.loc)


class Shift(NamedTuple):
    by: float

    def __call__(self, x):
        return x + self.by


class Stretch(Shift):
    def __call__(self, x):
        return x * self.by


LOOKALIKES = {
    "broadcast": [tfd.BatchBroadcast(law(LOC, 1), [2]) for law in (tfd.Normal, tfd.Laplace)],
    "redefined": [define_own(shift)(LOC) for shift in (0, 1)],
    "nested": [Outer(define_own(shift)(LOC)) for shift in (0, 1)],
    "static": [Linked(LOC, link(2.0)) for link in (Shift, Stretch)],
}


def sampler_structure(components):
    return jax.tree.structure(jax.eval_shape(lambda: oc.DirectSampler(components)))


@pytest.mark.parametrize("name", LOOKALIKES)
def test_samplers_of_lookalikes_differ(name):
    first, second = LOOKALIKES[name]
    assert sampler_structure(first) != sampler_structure(second)
    assert sampler_structure(first) == sampler_structure(first)


@pytest.mark.parametrize("name", LOOKALIKES)
@pytest.mark.parametrize("distribution", [oc.Ordered, ocnid_numpyro.Ordered])
def test_distributions_of_lookalikes_differ(distribution, name):
    first, second = (jax.tree.structure(distribution([law])) for law in LOOKALIKES[name])
    assert first != second


def test_no_two_classes_of_ours_have_equal_structures():
    from ocnid_jax._components.families.family import Family

    def descendants(cls):
        return [kind for child in cls.__subclasses__() for kind in (child, *descendants(child))]

    def blank(cls):
        node = object.__new__(cls)
        vars(node).update({field.name: 0.0 for field in dataclasses.fields(cls)})
        return jax.tree.structure(node)

    structures = list(map(blank, set(descendants(Family))))
    assert len(structures) > 20
    assert all(a != b for a, b in itertools.combinations(structures, 2))


@pytest.mark.slow
def test_a_component_defined_again_runs_its_own_code(key):
    def draw(shift):
        return oc.gibbs_sweep(key, define_own(shift)(jnp.zeros(1)), np.zeros((400, 1)))

    first = draw(0)
    assert stats.kstest(first[:, 0], "logistic").pvalue > 1e-7
    for shift in range(1, 50):
        assert_allclose(draw(shift), first + shift, atol=1e-6)
