"""Advice on Bayesian PCA: provoke each message, follow it, and check the answer."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from sklearn.decomposition import PCA

import ocnid_jax as oc

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RNG = np.random.default_rng(0)
# Two factors, with equal loadings on every column, and equal noise.
DATA = RNG.normal(size=(300, 2)) @ [[2] * 6, [1, -1] * 3] + RNG.normal(size=(300, 6))
FRAME = pd.DataFrame(DATA, columns=[*"abcdef"])


def assert_fits(key, data):
    """The rank, and the scores up to their signs and scales, are scikit-learn's."""
    result, reference = oc.bpca.fit(key, data), PCA("mle").fit(np.asarray(data, float))
    assert result.rank == reference.n_components_
    scores = result.transform(data), reference.transform(np.asarray(data, float))
    assert_allclose(*(abs(stats.zscore(np.asarray(each))) for each in scores), atol=1e-6)
    return result


def test_a_sparse_matrix(key):
    data = sparse.csr_array(DATA)
    with pytest.raises(TypeError, match=r"pass data\.toarray\(\)"):
        oc.bpca.fit(key, data)
    assert assert_fits(key, data.toarray()).rank == 2


def test_a_column_of_text(key):
    data = FRAME.assign(site=["north", "south"] * 150)
    with pytest.raises(TypeError, match="column 'site'; drop or encode it"):
        oc.bpca.fit(key, data)
    assert assert_fits(key, data.drop(columns="site")).rank == 2
    assert_fits(key, data.assign(site=np.where(data.site == "north", 1.0, -1.0)))


def test_redundant_columns(key):
    data = FRAME.assign(total=FRAME.a + FRAME.b)
    with pytest.raises(ValueError, match=r"'a', 'b', 'total'.*Drop one column of each"):
        oc.bpca.fit(key, data)
    assert assert_fits(key, data.drop(columns="total")).rank == 2
    eigenvalues = np.linalg.eigvalsh(np.cov((DATA - DATA.mean(1, keepdims=True)).T))
    with pytest.raises(ValueError, match="Leave those out"):
        oc.bpca.fit_spectrum(key, eigenvalues, 300)
    assert oc.bpca.fit_spectrum(key, eigenvalues[1:], 300).rank == 1  # One factor was the mean.


def test_data_with_no_noise(key):
    data = DATA[:, :3] @ np.random.default_rng(0).normal(size=(3, 8))
    with pytest.raises(ValueError, match="pass beta, in the data's squared units and below"):
        oc.bpca.fit(key, data)
    result = oc.bpca.fit(key, data, beta=1e-3)
    assert result.rank == 3
    assert_allclose(result.transform(data) @ result.axes[:3], data - data.mean(0), atol=1e-9)


def test_a_beta_that_swamps_the_data(key):
    with pytest.warns(UserWarning, match="default gives 2.*leave it out"):
        oc.bpca.fit(key, DATA / 1000, beta=3)
    assert assert_fits(key, DATA / 1000).rank == 2


def test_axes_need_the_data(key):
    result = oc.bpca.fit_spectrum(key, np.linalg.eigvalsh(np.cov(DATA.T)), len(DATA))
    with pytest.raises(AttributeError, match=r"use oc\.bpca\.fit on the data"):
        result.transform(DATA)
    assert assert_fits(key, DATA).rank == 2
