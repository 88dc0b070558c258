import numpy as np
import pytest
from helpers import BATCH, BOUNDS, OPTIMUM, bowl, run
from matplotlib import pyplot

import evogo_keras as eg
from evogo_keras.report.page import page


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


def test_a_report_without_values_or_with_only_failures():
    optimizer = eg.EvoGO(BOUNDS, 4)
    points = optimizer.ask()
    assert "<td>0</td><td>0</td><td>0</td><td>4</td>" in page(optimizer.run, "empty")
    optimizer.run.tell(points, np.full(4, np.nan), ["<script>"] * 4)
    assert "<script>" not in page(optimizer.run, "<script>")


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
