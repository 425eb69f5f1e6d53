"""The plots show the numbers that they claim to."""

import matplotlib.figure
import numpy as np
import pytest
from laws import CASES
from numpy.testing import assert_allclose
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

PAPER = CASES["exponential"].components()


def axes(count):
    return matplotlib.figure.Figure().subplots(1, count)


def test_marginals_show_the_exact_density_over_a_normalised_histogram():
    gaps = np.random.default_rng(0).exponential(1 / np.array([20, 12, 6, 2]), (200_000, 4))
    first = oc.plot.marginals(gaps.cumsum(1), PAPER, axes=axes(4))[0]
    x, density = first.lines[0].get_data()
    assert_allclose(density, 20 * np.exp(-20 * x), rtol=1e-5)
    heights, edges, _ = first.patches[0].get_data()
    assert_allclose(heights * np.diff(edges), -np.diff(np.exp(-20 * edges)), atol=0.004)
    with pytest.raises(ValueError, match="last axis must be m = 4"):
        oc.plot.marginals(gaps[:, :3], PAPER)


@pytest.mark.extended
def test_paths_end_on_the_bracket_of_the_paper_schedule(key):
    result = oc.cftp(key, PAPER, eps=1e-8, schedule="paper")
    ax = oc.plot.paths(key, PAPER, int(result.coupling_time), ax=axes(1))
    ends = np.array([line.get_ydata()[-1] for line in ax.lines]).reshape(4, 2)
    assert_allclose(ends.T, [result.lower, result.upper])


def test_scores_mark_each_choice(key):
    result = oc.bpca.fit_spectrum(key, [9, 1.01, 1], 1000)
    titles = [ax.get_title() for ax in oc.plot.scores(result, axes=axes(4))]
    assert titles == [
        "log-likelihood",
        "BIC: q = 1",
        "Laplace: q = 1",
        "posterior probability: q = 1",
    ]


def test_an_orders_diagram():
    ax = oc.plot.order(oc.Order.parse("a < (b, c) < d = e", list("abcdef")))
    heights = {text.get_text(): text.get_position()[1] for text in ax.texts}
    assert heights == {"a": 0, "f": 0, "b": 1, "c": 1, "d = e": 2}
    assert len(ax.lines) == 4


def test_rank_probabilities():
    ax = oc.plot.ranks(tfd.Exponential(np.array([3.0, 1])), ["slow", "fast"])
    np.testing.assert_allclose(ax.images[0].get_array(), [[0.25, 0.75], [0.75, 0.25]], atol=1e-6)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["slow", "fast"]


def test_names_are_drawn_as_they_are_written():
    names, law = ["$x^$", "_y"], tfd.Normal(np.array([0.0, 1]), 1)
    result = oc.compare("$x^$ < 0 < _y; $x^$ = 0", law, law, names, weights=[1, 1, 2])
    order, ranks, table = axes(3)
    oc.plot.order(result.orders[0], ax=order)
    oc.plot.ranks(np.eye(2), names, ax=ranks)
    oc.plot.hypotheses(result, ax=table)
    table.figure.draw_without_rendering()
    heights = {text.get_text(): text.get_position()[1] for text in order.texts}
    assert heights == {"$x^$": 0, "0": 1, "_y": 2}
    assert tuple(label.get_text() for label in table.get_yticklabels()) == result.labels
    assert_allclose([bar.get_width() for bar in table.patches], [0.25, 0.25, 0.5])


def test_skills_are_labelled_and_sorted():
    draws = np.random.default_rng(0).normal([0, 9, 9, -9], 1, (2, 2000, 4))
    left, right = oc.plot.skills(draws + np.array([0, 0, 1, 0]), ["a", "$b", 3, "d"], most=3)
    assert [label.get_text() for label in left.get_yticklabels()] == ["3", "$b", "a"]
    assert [bar.get_width() for bar in right.patches] == pytest.approx([0.76, 0.24, 0], abs=0.04)
    left.figure.canvas.draw()
    with pytest.raises(ValueError, match="last one of 2 named items"):
        oc.plot.skills(draws, "ab")
