"""A mask is never dropped: it means an unseen place in a ranking, and is refused anywhere else."""

from typing import NamedTuple

import jax
import numpy as np
import numpyro
import numpyro.distributions as nd
import ocnid_numpyro
import ocnid_pymc
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from numpyro.infer.util import log_density
from scipy import integrate, stats
from tensorflow_probability.substrates.jax import bijectors as tfb
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

KEY = jax.random.key(0)
LAW = tfd.Normal(np.arange(3.0), 1)
HOLED = np.ma.masked_array([1.0, 2, 3], [False, True, False])
WINNER = np.ma.masked_array([2, 0, 1], [False, True, True])


@pytest.mark.extended
def test_masked_places_of_a_ranking_are_unseen():
    def wins(x):
        return stats.norm.pdf(x - 2) * stats.norm.cdf(x) * stats.norm.cdf(x - 1)

    exact = np.log(integrate.quad(wins, -10, 14)[0])
    assert exact == pytest.approx(-0.316, abs=5e-4)
    law = oc.Ranking(LAW)

    def model():
        numpyro.sample("y", ocnid_numpyro.Ranking(LAW), obs=WINNER)

    found = [
        law.log_prob(WINNER),
        law.log_prob(WINNER.astype(np.uint8)),
        law.log_prob(WINNER.astype(float)),
        law.log_prob([2, np.ma.masked, np.ma.masked]),
        law.unnormalized_log_prob(WINNER),
        np.log(law.prob(WINNER)),
        log_density(model, (), {}, {})[0],
    ]
    assert_allclose(found, exact, atol=1e-6)
    with pytest.raises(ValueError, match=r"in row 1.*last places may be unseen or masked"):
        law.log_prob([WINNER, WINNER[::-1]])


class Own(NamedTuple):
    loc: jax.Array

    def cdf(self, x):
        return jax.nn.sigmoid(x - self.loc)


def spectrum():
    return oc.bpca.fit_spectrum(KEY, [9.0, 4, 1, 1], 500)


CALLS = {
    "log_prob": lambda x: oc.log_prob(LAW, x),
    "rows in a list": lambda x: oc.log_prob(LAW, [[x], [x]]),
    "marginal_pdf": lambda x: oc.marginal_pdf(LAW, x),
    "marginal_cdf": lambda x: oc.marginal_cdf(LAW, x),
    "gibbs_sweep": lambda x: oc.gibbs_sweep(KEY, LAW, x),
    "Ordered.log_prob": lambda x: oc.Ordered(LAW).log_prob(x),
    "Ordered.prob": lambda x: oc.Ordered(LAW).prob(x),
    "bijector": lambda x: oc.Ordered(LAW).experimental_default_event_space_bijector().inverse(x),
    "NumPyro's Ordered": lambda x: ocnid_numpyro.Ordered(LAW).log_prob(x),
    "NumPyro's support": lambda x: ocnid_numpyro.Ordered(LAW).support(x),
    "present": lambda x: oc.Ranking(LAW, present=x > 0),
    "grid": lambda x: oc.Tabulated(x, np.ones(3)),
    "density": lambda x: oc.Tabulated(np.arange(3), x),
    "TFP": lambda x: oc.log_normalizer(tfd.Normal(x, 1)),
    "nested TFP": lambda x: oc.log_normalizer(tfb.Shift(x)(tfd.Logistic(np.zeros(3), 1))),
    "Dirichlet": lambda x: oc.log_bayes_factor(tfd.Dirichlet(np.ones(3)), tfd.Dirichlet(x)),
    "SciPy": lambda x: oc.log_normalizer(stats.norm(x)),
    "SciPy by keyword": lambda x: oc.log_normalizer([LAW, stats.norm(scale=x)]),
    "SciPy's objects": lambda x: oc.log_normalizer(2 * stats.Normal(mu=x)),
    "NumPyro": lambda x: oc.log_normalizer(nd.Normal(x, validate_args=False)),
    "own": lambda x: oc.log_normalizer(Own(x)),
    "plot.marginals": lambda x: oc.plot.marginals(x[None], LAW),
    "plot.ranks": lambda x: oc.plot.ranks(np.ma.stack([x] * 3)),
    "eigenvalues": lambda x: oc.bpca.fit_spectrum(KEY, x, 100),
    "rank_posterior": lambda x: spectrum().rank_posterior(x),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_masked_entry_is_refused(name):
    with pytest.raises(ValueError, match="has masked entries"):
        CALLS[name](HOLED)


def test_masked_rows_of_data_are_missing_values():
    with pytest.raises(ValueError, match="NaN or infinite values in column 1"):
        oc.bpca.fit(KEY, [HOLED * k for k in range(5)])


def test_pymc_refuses_masks_where_it_cannot_impute():
    law = pm.Normal.dist(np.arange(3.0))
    for observed in (WINNER, [WINNER, WINNER]):
        with pm.Model(), pytest.raises(ValueError, match=r"missing values\. Write -1"):
            ocnid_pymc.Ranking("y", law, observed=observed)
    with pytest.raises(ValueError, match="has masked entries"):
        ocnid_pymc.Ranking.dist(law, present=HOLED > 0)
    with pm.Model() as model, pytest.warns(pm.ImputationWarning):
        ocnid_pymc.Ordered("y", law, observed=[HOLED, HOLED])
    assert model.initial_point()["y_unobserved_ordered__"].shape == (2,)


def test_a_mask_that_hides_nothing_changes_nothing():
    x = HOLED.data
    assert oc.log_prob(LAW, np.ma.masked_array(x)) == oc.log_prob(LAW, x)
    assert oc.log_normalizer(stats.norm(np.ma.masked_array(x))) == oc.log_normalizer(stats.norm(x))
