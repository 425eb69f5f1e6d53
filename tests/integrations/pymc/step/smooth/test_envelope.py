"""The step's quick draws against plain rejection, on cells that were laid for another law."""

import numpy as np
import pytest
from laws import assert_same_law, rejection_sample
from ocnid_pymc._step.conditional import Line
from ocnid_pymc._step.smooth import envelope
from ocnid_pymc._step.smooth.conjugate import FORMS
from scipy import stats

A, B = np.array([2.0, 0.6, 3]), np.array([1.0, 0.5, 2])
LAWS = {
    "Normal": stats.norm,
    "Gamma": lambda a, rate: stats.gamma(a, 0, 1 / rate),
    "InverseGamma": lambda a, scale: stats.invgamma(a, 0, scale),
    "Beta": stats.beta,
    "LogNormal": lambda loc, scale: stats.lognorm(scale, 0, np.exp(loc)),
}


def draws(name, ends=()):
    form, rng = FORMS[name], np.random.default_rng(0)
    line = Line(*(form.ends or (-np.inf, np.inf)))
    earlier = rejection_sample(list(map(LAWS[name], 1.2 * A, B)), 500)
    cells = envelope.cells_around(line.to_real(earlier))

    def log_density(y):
        return form.on_line(y, A[:, None], B[:, None])

    found = [envelope.draw(cells, log_density, list(ends), rng) for _ in range(10_000)]
    return line.from_real(np.array(found))[0]


@pytest.mark.parametrize("name", LAWS)
def test_each_form(name):
    assert_same_law(draws(name), rejection_sample(list(map(LAWS[name], A, B)), 40_000))


def test_truncated_normals():
    low, high = np.array([-np.inf, 0.5, 0.2]), np.array([0.9, np.inf, 2])
    laws = list(map(stats.truncnorm, (low - A) / B, (high - A) / B, A, B))
    assert_same_law(draws("Normal", (low[:, None], high[:, None])), rejection_sample(laws, 40_000))


def test_on_a_few_wide_cells_the_last_rejection_makes_it_exact():
    edges = np.tile([-np.inf, -1, 1.5, 4, np.inf], (3, 1))
    cells = envelope.TangentCells(
        edges, np.tile([-1.0, 0, 3, 4], (3, 1)), np.tile(np.arange(4), (3, 1))
    )
    exact, rng = rejection_sample(list(map(stats.norm, A, B)), 40_000), np.random.default_rng(0)

    def found(excuse):
        def log_density(y):
            height, slope = FORMS["Normal"].on_line(y, A[:, None], B[:, None])
            return height + excuse * (y.shape[1] == 1), slope

        tries = (envelope.draw(cells, log_density, [], rng) for _ in range(3000))
        return np.array([y for y in tries if y is not None])

    assert_same_law(found(0), exact)
    with pytest.raises(AssertionError):
        assert_same_law(found(1e3), exact)


def test_a_law_that_has_left_its_cells_gives_no_draw():
    cells = envelope.cells_around(np.sort(np.random.default_rng(0).normal(size=(500, 3))))
    rng = np.random.default_rng(0)
    assert envelope.draw(cells, lambda y: FORMS["Normal"].on_line(y, 1e3, 1.0), [], rng) is None


def test_a_run_of_ties_is_parted_only_as_far_as_rounding_can_excuse():
    line = Line(0, 1)
    assert np.all(np.diff([*line.in_order(50 + np.arange(20.0)), 1]) > 0)
    assert line.in_order(50 + np.arange(200.0)) is None
