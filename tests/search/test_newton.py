"""Newton steps on one GP with a fitted metric, and when the preset takes them."""

import keras
import numpy as np
import pytest
from helpers import BATCH, BOUNDS, OPTIMUM, POPULATION, bowl, run, stepped
from scipy import stats

import evogo_keras as eg
from evogo_keras.config import AdaptiveConfig
from evogo_keras.run.archive import Evaluated, Origin
from evogo_keras.run.state import Frame
from evogo_keras.search.loans import Loans
from evogo_keras.search.method import Fit, Sample
from evogo_keras.search.population import data, newton
from evogo_keras.search.population.offspring import chosen_children

pytestmark = pytest.mark.keras

TURN = stats.special_ortho_group.rvs(3, random_state=1)


def ridge(x):
    """A rotated valley, a thousand times as long as it is wide, and no quadratic.

    It has six variables. In three, training alone often ends at the limits of float64 too.
    """
    turn = stats.special_ortho_group.rvs(6, random_state=1)
    return np.log1p(np.sum(((x - 1) @ turn * np.logspace(0, 3, 6)) ** 2, axis=-1)) ** 3


def walked(result):
    """For each trained generation, whether it walked: only the cautious step has a similarity."""
    return ["similarity" not in trace.losses for trace in result.history.traces]


def fitted(points, costs, learns_metric=True):
    order = np.argsort(costs)
    data = Sample(Frame(np.zeros(3), np.eye(3)), points[order], costs[order], points)
    return newton.fitted(
        data, AdaptiveConfig(metric=learns_metric), Loans(), np.random.default_rng(0)
    )


@pytest.mark.once
def test_the_metric_finds_the_one_direction_that_matters(rng):
    points = rng.standard_normal((120, 3))
    costs = np.sin(3 * points @ TURN[0])
    gp, fit = fitted(points, costs)
    directions, lengths, _ = np.linalg.svd(gp.arrays["metric"])
    assert abs(directions[:, 0] @ TURN[0]) > 0.99
    assert lengths[0] > 5 * lengths[1]
    assert 1 - fit.reliability < (1 - fitted(points, costs, learns_metric=False)[1].reliability) / 5


@pytest.mark.once
def test_walking_beats_cautious_steps_in_a_narrow_valley():
    walking, cautious = (
        [
            run(ridge, [(-5, 5)] * 6, 10, seed=seed, **POPULATION, walk_steps=steps)
            for seed in range(3)
        ]
        for steps in (12, 0)
    )
    assert walked(walking[0])[:4] == [False, False, False, True]  # from 100 points on
    assert not any(walked(cautious[0]))
    assert np.median([r.fun for r in walking]) < np.median([r.fun for r in cautious]) / 100


@pytest.mark.once
def test_values_that_no_gp_explains_leave_the_run_as_it_is_without_walks():
    def scrambled(x):
        return np.sin(1e6 * x.sum())

    results = [run(scrambled, batches=6, **POPULATION, walk_steps=n) for n in (12, 0)]
    np.testing.assert_array_equal(results[0].history.x, results[1].history.x)


def test_mutated_and_refined_points_are_left_out_of_the_fit(rng):
    frame, config = Frame(np.full(3, 0.5), 0.01 * np.eye(3)), AdaptiveConfig()
    origins = np.repeat([Origin.MUTATED, Origin.REFINED, Origin.GENERATED], [10, 10, 100])
    local, ids = rng.standard_normal((120, 3)), np.arange(120)
    local[:10] *= 20
    costs = np.sum(local**2, axis=1)
    evaluated = Evaluated(frame.to_cube(local), costs, 0 * ids, origins, ids, ids)
    near = data.prepare(evaluated, frame, config, 120, rng)
    found = newton.descent(evaluated, near, Fit(costs, 1.0), config, 120, Loans(), rng)
    np.testing.assert_array_equal(found.data.costs, np.sort(costs[20:]))


def test_a_walk_ends_exactly_on_a_face_of_the_box():
    result = run(lambda x: bowl(x - [4, 0, 0]), BOUNDS, **POPULATION)
    assert walked(result)[-1]
    assert result.x[0] == 5
    np.testing.assert_allclose(result.x[1:], OPTIMUM[1:], atol=1e-3)


def test_a_walked_model_is_saved_whole_and_its_inverse_is_exact(tmp_path):
    optimizer = stepped(4, **POPULATION)
    batch = optimizer.ask()
    trace, model = optimizer.result().history.traces[-1], optimizer.model
    assert (len(batch), len(trace.losses["loss"])) == (BATCH, 12)
    model.save(tmp_path / "walked.keras")
    loaded = eg.models.load_model(tmp_path / "walked.keras")
    np.testing.assert_array_equal(loaded(trace.inputs), model(trace.inputs))
    u = np.random.default_rng(0).standard_normal((5, 3)).astype("float32")
    np.testing.assert_allclose(keras.ops.array(loaded.inverse(loaded.generator(u))), u, atol=1e-2)


def test_children_are_the_surrogates_pick_and_some_change_one_variable(rng):
    frame, parents = Frame(np.full(8, 0.5), np.eye(8) / 20), np.zeros((1, 8))
    made = chosen_children(
        lambda x: x[:, 0], Sample(frame, parents, [0], parents), frame.basis, 40, rng
    )
    assert made.outputs[:, 0].max() < 0
    assert {1, 8} <= set(np.count_nonzero(made.outputs, axis=1))
    assert set(made.origins) == {Origin.ELITE}
