"""Walks among many variables, in the few directions that explain the values."""

import numpy as np
import pytest

import evogo_keras as eg
from evogo_keras.search.population import subspace

DIM, BATCH = 24, 200
MANY = {"full_matrix_limit": 0}  # so that a small problem counts as a large one
DISCUS = eg.problems.get("valley", DIM)


def search(batches, problem=DISCUS, **settings):
    optimizer = eg.EvoGO(problem.bounds, BATCH, **MANY | settings)
    for _ in range(batches):
        points = optimizer.ask()
        optimizer.tell(points, problem(points))
    return optimizer


def test_two_oblique_directions_are_found_among_a_hundred(rng):
    points = rng.standard_normal((1000, 100))
    true = np.linalg.qr(rng.standard_normal((100, 2)))[0]
    costs = (points @ true - [0.5, 0]) ** 2 @ [3, 1] + 0.01 * rng.standard_normal(1000)
    found = subspace.find(points, costs, rival=0.0)
    assert found.directions.shape == (100, 2)
    assert np.linalg.svd(found.directions.T @ true)[1].min() > 0.999
    assert found.reliability > 0.99


@pytest.mark.parametrize("kind", ["noise", "bowl", "constant"])
def test_no_subspace_is_seen_where_there_is_none_even_in_opposite_pairs(kind, rng):
    half = rng.standard_normal((300, 100))
    values = {"noise": rng.random(300), "bowl": np.sum(half**2, axis=1), "constant": np.ones(300)}
    assert subspace.find(np.r_[half, -half], np.tile(values[kind], 2), rival=0.0) is None


def test_a_slope_is_left_to_a_rival_that_explains_it(rng):
    points = rng.standard_normal((600, 50))
    costs = points.sum(axis=1) + rng.standard_normal(600)
    assert subspace.find(points, costs, rival=0.0) is not None
    assert subspace.find(points, costs, rival=0.97) is None


def test_walking_across_an_oblique_valley_lets_the_cautious_step_follow_it():
    walking, cautious = (search(8, walk_steps=steps).result() for steps in (12, 0))
    has_walked = ["similarity" not in trace.losses for trace in walking.history.traces]
    assert has_walked[0]
    assert not all(has_walked)
    assert walking.fun < cautious.fun / 10


@pytest.mark.keras
@pytest.mark.parametrize("batches", [1, 4], ids=["after a walk", "after a step in its frame"])
def test_such_a_run_and_its_model_are_saved_whole(batches, tmp_path):
    optimizer = search(batches)
    optimizer.save(tmp_path / "run.evogo")
    np.testing.assert_array_equal(eg.EvoGO.load(tmp_path / "run.evogo").ask(), optimizer.ask())

    trace = optimizer.result().history.traces[-1]
    assert ("similarity" in trace.losses) == (batches > 1)
    optimizer.model.save(tmp_path / "model.keras")
    loaded = eg.models.load_model(tmp_path / "model.keras")
    np.testing.assert_array_equal(loaded(trace.inputs), optimizer.model(trace.inputs))


@pytest.mark.keras
def test_the_exported_surrogate_is_the_subspaces_on_all_variables(rng):
    optimizer = search(1)
    optimizer.ask()
    model, points = optimizer.model, rng.random((200, DIM))
    predicted = model.surrogate(model.frame.to_local(points.astype("float32")))
    assert np.corrcoef(np.asarray(predicted), DISCUS(points))[0, 1] > 0.99


def test_a_function_of_all_variables_is_searched_as_without_walks():
    problem = eg.problems.get("rastrigin", DIM)
    with_walks, without = (search(4, problem, walk_steps=n).result() for n in (12, 0))
    np.testing.assert_array_equal(with_walks.history.x, without.history.x)
