"""Constraints and several objectives, from `minimize` to the result."""

import keras
import moocore
import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from helpers import BATCH, BOUNDS, OPTIMUM, bowl

import evogo_keras as eg

OTHER = np.array([-2.5, 1.0, -1.0])
TWO = {"objectives": {"near": "min", "gain": "max"}}
LIMITED = {"objectives": {"cost": "min"}, "outcome_constraints": ["stress <= 1"]}


def two(x):
    """The Pareto set is the line from OPTIMUM to OTHER."""
    return {"near": np.sum((x - OPTIMUM) ** 2, -1), "gain": -np.sum((x - OTHER) ** 2, -1)}


def limited(x):
    """A ball of 0.4 % of the box is feasible, and the best cost in it is -4."""
    return {"cost": x[1], "stress": np.sum((x - OPTIMUM) ** 2), "note": "fine", "mass": x[0]}


@pytest.mark.keras
def test_the_feasible_region_is_found_and_then_its_best_point():
    result = eg.minimize(limited, BOUNDS, 60, 10, **LIMITED)
    history = result.history
    assert not history.feasible[:10].any()
    assert (result.success, result.fun) == (True, pytest.approx(-4, abs=0.005))
    assert result.outcomes == limited(result.x)
    assert history.y.min() < result.fun == history.best_so_far[-1]
    np.testing.assert_array_equal(history.feasible, history.outcomes["stress"] <= 1)
    assert list(history.to_dataframe())[3:8] == ["cost", "stress", "note", "mass", "feasible"]


def test_the_population_shares_a_constrained_batch():
    result = eg.minimize(limited, BOUNDS, 8 * BATCH, BATCH, target=-3.99, **LIMITED)
    assert (result.status, result.fun <= -3.99) == ("target", True)


def test_with_nothing_feasible_the_result_says_so_and_has_the_nearest():
    result = eg.minimize(limited, BOUNDS, 10, 10, **LIMITED)
    assert not result.success
    assert "No point is feasible yet" in result.message
    assert result.outcomes["stress"] == result.history.outcomes["stress"].min()
    assert result.front.empty


@pytest.fixture(scope="module")
def traded():
    optimizer = eg.EvoGO(BOUNDS, 10, **TWO, reference={"near": 50, "gain": -50})
    for _ in range(6):
        x = optimizer.ask()
        optimizer.tell(x, pd.DataFrame(two(x)))
    return optimizer


@pytest.mark.keras
def test_the_front_nears_the_true_one(traded):
    result, line = traded.result(), two(np.linspace(OPTIMUM, OTHER, 1000))
    best = moocore.hypervolume(np.c_[line["near"], -line["gain"]], ref=[50, 50])
    assert 0.98 * best < result.hypervolume < best
    costs = result.history.outcomes * [1, -1]
    assert set(result.front.index) == set(np.flatnonzero(moocore.is_nondominated(costs)))
    assert list(result.front) == ["x0", "x1", "x2", "near", "gain"]
    np.testing.assert_allclose(result.x, (OPTIMUM + OTHER) / 2, atol=0.5)


@pytest.mark.keras
def test_the_model_is_the_pareto_set_and_is_saved(traded, tmp_path):
    weights = np.linspace([1, 0], [0, 1], 21)
    traded.model.save(tmp_path / "set.keras")
    designs = keras.saving.load_model(tmp_path / "set.keras").predict(weights, verbose=0)
    np.testing.assert_array_equal(designs, traded.model.predict(weights, verbose=0))
    along = (designs - OPTIMUM) @ (OTHER - OPTIMUM) / np.sum((OTHER - OPTIMUM) ** 2)
    np.testing.assert_allclose(designs, OPTIMUM + np.outer(along, OTHER - OPTIMUM), atol=0.25)
    assert (along[0] < 0.15, along[-1] > 0.85) == (True, True)
    assert np.corrcoef(along, weights[:, 1])[0, 1] > 0.98


def test_advice_follows_a_preference(traded):
    np.testing.assert_allclose(traded.recommend({"gain": 1}).x, OTHER, atol=0.7)
    assert traded.predict(OPTIMUM).mean == pytest.approx(two(OPTIMUM), abs=0.1)
    with pytest.raises(ValueError, match="preference must give weights"):
        traded.recommend({"speed": 1})


def test_six_objectives_and_an_inferred_reference():
    corners = 3 * np.vstack([np.eye(3), -np.eye(3)])
    result = eg.minimize(
        lambda x: dict(zip("abcdef", np.sum((x[:, None] - corners) ** 2, axis=2).T, strict=True)),
        BOUNDS,
        30,
        10,
        vectorized=True,
        objectives=dict.fromkeys("abcdef", "min"),
    )
    assert (result.front[list("abcdef")] < pd.Series(result.reference)).all(axis=None)
    assert np.sum(result.front.index >= 10) >= 15


def test_a_missing_outcome_leaves_the_others_usable(rng):
    x = rng.uniform(-5, 5, (60, 3))
    optimizer = eg.EvoGO(BOUNDS, **TWO)
    optimizer.tell(x[:30], [{"near": value, "gain": None} for value in two(x[:30])["near"]])
    optimizer.tell(x[30:], {"gain": two(x[30:])["gain"]})
    assert not optimizer.result().history.failed.any()
    assert "every objective" in optimizer.result().message
    assert optimizer.predict(OTHER).mean == pytest.approx(two(OTHER), abs=1)
    assert len(optimizer.ask(3)) == 3


@pytest.mark.parametrize("step", [None, 0.1])
def test_a_mixture_sums_exactly_and_its_best_is_found(step):
    def taste(p):
        assert sum(p.values()) == pytest.approx(100, abs=1e-9)
        assert p["a"] <= 2 * p["b"]
        return (p["a"] - 70) ** 2 + (p["b"] - 20) ** 2 + (p["c"] - 10) ** 2

    space, rules = (
        dict.fromkeys("abc", eg.Real(0, 100, step=step)),
        ["a + b + c == 100", "a <= 2 * b"],
    )
    result = eg.minimize(taste, space, 4 * BATCH, BATCH, constraints=rules)
    assert not result.history.failed.any()
    assert result.fun == pytest.approx(1350 / 7, rel=0.003)


def test_told_data_that_breaks_a_constraint_informs_and_is_never_the_best(rng):
    x = rng.uniform([0.1, -5, -5], 5, (30, 3))
    optimizer = eg.EvoGO(BOUNDS, constraints="x0 <= 0")
    optimizer.tell(x, bowl(x))
    assert (optimizer.result().x, optimizer.result().nfev) == (None, 30)
    batch = optimizer.ask(3)
    optimizer.tell(batch, bowl(batch))
    assert batch[:, 0].max() <= 0
    assert bowl(x).min() != optimizer.result().fun < 7


def test_scipys_constraints_also_from_a_start_outside_them(tmp_path):
    ball = scipy.optimize.NonlinearConstraint(lambda x: x @ x, 0, 4)
    plane = scipy.optimize.LinearConstraint([1, 0, 0], ub=0.5)
    call = {"bounds": BOUNDS, "constraints": [ball, plane]}
    options = {"maxiter": 5, "population_size": 8, "checkpoint": tmp_path / "run.evogo"}
    result = scipy.optimize.minimize(bowl, OPTIMUM, method=eg.scipy_method, options=options, **call)
    assert np.sum(result.history.x**2, axis=1).max() <= 4 + 1e-9
    assert result.fun == pytest.approx(scipy.optimize.minimize(bowl, [0] * 3, **call).fun, 0.01)
    with pytest.raises(ValueError, match=r"load\(path, constraints=...\)"):
        eg.EvoGO.load(options["checkpoint"]).ask()
    assert len(eg.EvoGO.load(options["checkpoint"], constraints=[ball, plane]).ask(2)) == 2


def test_workers_and_a_resumed_checkpoint_give_the_same_run(tmp_path):
    path = tmp_path / "run.evogo"
    eg.minimize(limited, BOUNDS, 20, 10, checkpoint=path, workers=2, **LIMITED)
    resumed = eg.minimize(limited, BOUNDS, 30, checkpoint=path, **LIMITED)
    unbroken = eg.minimize(limited, BOUNDS, 30, 10, **LIMITED)
    pd.testing.assert_frame_equal(*(r.history.to_dataframe() for r in (resumed, unbroken)))
    with pytest.raises(eg.CheckpointError, match="outcome_constraints"):
        eg.EvoGO(BOUNDS, checkpoint=path, **LIMITED | {"outcome_constraints": "stress <= 2"})


def test_progress_shows_the_hypervolume_and_the_feasible_share(capsys):
    result = eg.minimize(two, BOUNDS, 10, progress=True, outcome_constraints="near < 50", **TWO)
    shown = capsys.readouterr().err
    assert f"hypervolume {result.hypervolume:.6g}" in shown
    assert f"{result.history.feasible.mean():.0%} feasible" in shown


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"preset": "paper", **TWO}, "paper preset has one objective.*Leave preset out"),
        ({"preset": "paper", "constraints": "x0 < 0"}, "no constraint"),
        ({"pool": "none", **TWO}, "need the pool"),
        ({"objectives": {"x0": "min"}}, "both a variable and an outcome"),
        ({"objectives": {"a": "low"}}, '"min" or "max"'),
        ({"objectives": dict.fromkeys("abcdefg", "min")}, "the limit is 6"),
        ({"outcome_constraints": ["a < 1"]}, "Name the objective too"),
        ({"outcome_constraints": ["a == b"], **TWO}, "must bound one outcome"),
        ({"outcome_constraints": ["a > 2", "a < 1"], **TWO}, "cannot be both"),
        ({"reference": {"far": 1}, **TWO}, "reference must give"),
        ({"target": 0, **TWO}, "target is for one objective"),
        ({"constraints": "x0 < 0", "x0": [1, 1, 1]}, "breaks the constraint 'x0 < 0'"),
    ],
)
def test_what_cannot_work_is_refused_before_any_evaluation(options, message):
    with pytest.raises(ValueError, match=message):
        eg.minimize(pytest.fail, BOUNDS, **options)


@pytest.mark.parametrize(
    ("objective", "message"),
    [(lambda x: {"Near": 1, "gain": 2}, "no outcome 'near'"), (bowl, "Give a dict with the keys")],
)
def test_an_objective_that_does_not_name_its_outcomes(objective, message):
    with pytest.raises(eg.EvaluationError, match=message):
        eg.minimize(objective, BOUNDS, 10, **TWO)
