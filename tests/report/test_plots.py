import itertools

import numpy as np
import pytest
from helpers import BATCH, BOUNDS, OPTIMUM, bowl, run
from matplotlib import pyplot

import evogo_keras as eg
from evogo_keras.report.insight import insight_of


@pytest.fixture(scope="module")
def result():
    yield run(lambda x: -1e50 if x[0] < -4 else -bowl(x), batches=4, maximize=True)
    pyplot.close("all")


def test_convergence_ends_at_the_best_value_and_leaves_penalties_out(result):
    (axes,) = eg.plots.convergence(result).axes
    assert axes.lines[0].get_xydata()[-1].tolist() == [4 * BATCH, result.fun]
    assert axes.collections[0].get_offsets()[:, 1].min() > -1000


def test_predictions_are_in_the_users_units():
    measured, predicted = (
        eg.plots.predictions(run(batches=3)).axes[0].collections[0].get_offsets().data.T
    )
    assert len(measured) == 2 * BATCH
    assert np.median(np.abs(predicted / measured - 1)) < 0.1


def test_losses_variables_and_arrows(result):
    panels = eg.plots.losses(result).axes[:-1]
    assert [axes.get_ylabel() for axes in panels] == list(result.history.traces[0].losses)
    assert len(panels[0].lines) == 3
    assert eg.plots.variables(result.history, ["x2"]).axes[0].get_xlabel() == "x2"
    heads = eg.plots.arrows(result, ["x1", "x2"]).axes[-1].collections[1].get_offsets()
    np.testing.assert_allclose(heads.mean(axis=0), OPTIMUM[1:], atol=1)


@pytest.fixture(scope="module")
def told():
    """x0 matters most and x2 not at all, and row 7 has a slipped decimal point."""
    x = np.random.default_rng(0).uniform(-5, 5, (60, 3))
    y = 100 - 3 * (x[:, 0] - 2) ** 2 + 2 * x[:, 1]
    optimizer = eg.EvoGO(BOUNDS, maximize=True)
    optimizer.tell(x, y)
    clean = optimizer.result()
    optimizer.correct(ids=[7], y=[100 * y[7]])
    yield clean, optimizer.result()
    pyplot.close("all")


def test_importance_finds_the_variables_that_matter(told):
    (axes,) = eg.plots.importance(told[0]).axes
    assert [label.get_text() for label in axes.get_yticklabels()] == ["x0", "x1", "x2"]
    first, second, third = (bar.get_width() for bar in axes.patches)
    assert (first > 90, second > 0.5, third < 0.01) == (True, True, True)


def test_slices_and_contours_follow_the_function_through_the_recommendation(told):
    best = insight_of(told[0].history).recommendation.x
    x, y = eg.plots.slices(told[0], ["x0"]).axes[0].lines[0].get_data()
    np.testing.assert_allclose(y, 100 - 3 * (x - 2) ** 2 + 2 * best[1], atol=1)
    estimate, doubt, *bars = eg.plots.contour(told[0]).axes
    assert (estimate.get_xlabel(), doubt.get_ylabel()) == ("x0", "x1")
    assert [bar.get_ylabel() for bar in bars] == ["estimated value", "uncertainty of value (±)"]
    with pytest.raises(ValueError, match="no outcome 'cost'"):
        eg.plots.slices(told[0], outcome="cost")


def test_cross_validation_does_not_see_the_row_that_it_predicts(told):
    measured, predicted = eg.plots.cross_validation(told[0]).axes[0].collections[1].get_offsets().T
    np.testing.assert_allclose(predicted, measured, atol=1)
    check = insight_of(told[1].history).validation(0)
    assert check.ids[check.is_surprising].tolist() == [7]
    assert abs(check.predicted.median[check.ids == 7]) < 200


def test_an_outlier_is_marked_and_sets_no_scale(told):
    (axes,) = eg.plots.progress(told[1]).axes
    assert np.abs(axes.get_ylim()).max() < 150
    assert axes.collections[-1].get_label() == f"up to {told[1].history.y[7]:.3g}"


def test_long_labels_do_not_overprint():
    options = [f"CC(C)(C)P(C1=CC{'C' * n}=CC=C1)C(C)(C)C" for n in range(40)]
    optimizer = eg.EvoGO({"ligand": eg.Choice(options)})
    optimizer.tell([{"ligand": option} for option in options], np.arange(40))
    figure = eg.plots.slices(optimizer.result())
    figure.draw_without_rendering()
    labels = figure.axes[0].get_yticklabels()
    boxes = [label.get_window_extent() for label in labels]
    assert len({label.get_text() for label in labels}) == 16
    assert not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))


def test_the_front_marks_what_is_infeasible(rng):
    goals = {"objectives": {"a": "min", "b": "max"}, "outcome_constraints": "c <= 0"}
    optimizer = eg.EvoGO(BOUNDS, **goals)
    optimizer.tell(rng.random((4, 3)), {"a": [1, 2, 3, 0], "b": [1, 2, 1, 9], "c": [0, 0, 0, 1]})
    (axes,) = eg.plots.front(optimizer.result()).axes
    assert {dots.get_label(): dots.get_offsets().tolist() for dots in axes.collections} == {
        "the front": [[1, 1], [2, 2]],
        "feasible": [[3, 1]],
        "infeasible": [[0, 9]],
    }
    with pytest.raises(ValueError, match="needs two objectives"):
        eg.plots.front(run(batches=1))
