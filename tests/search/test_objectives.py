"""Objectives as users state them: a target, a formula, a whole curve."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import evogo_keras as eg
from evogo_keras.gp.outcome import OutcomeFitter

SPACE = dict.fromkeys("abc", eg.Real(0, 1))
TRUTH = {"a": 0.7, "b": 0.35, "c": 0.2}
QUICK = {"pool": "neighbours"}


def decay(p, count=30):
    times = np.linspace(0, 3, count)
    return (1 + p["a"]) * np.exp(-(0.5 + 2 * p["b"]) * times) + p["c"] * times


def calibrated(simulate, measured, budget=48, **options):
    return eg.minimize(
        simulate, SPACE, budget, 8, objectives={"curve": eg.Target(measured)}, **options
    )


@pytest.mark.keras
def test_a_curve_is_matched_to_many_digits():
    result = calibrated(decay, decay(TRUTH), 64)
    assert (result.fun < 1e-10, result.x) == (True, pytest.approx(TRUTH, abs=1e-5))
    np.testing.assert_array_equal(result.outcomes["curve"], decay(result.x))
    assert result.fun == pytest.approx(np.sum((decay(result.x) - decay(TRUTH)) ** 2))
    np.testing.assert_array_equal(
        eg.plots.curves(result).axes[0].lines[0].get_ydata(), decay(result.x)
    )


def test_missing_values_leave_the_rest_of_a_curve_usable(rng):
    measured = np.where(np.arange(30) == 3, np.nan, decay(TRUTH))
    result = calibrated(
        lambda p: np.where(rng.random(30) < 0.1, np.nan, decay(p)), measured, **QUICK
    )
    assert (result.history.failed.any(), result.x) == (False, pytest.approx(TRUTH, abs=5e-3))


def test_a_thousand_values_take_one_fit_and_are_predicted(rng, monkeypatch):
    optimizer = eg.EvoGO(SPACE, objectives={"curve": eg.Target(decay(TRUTH, 1000), error=0.1)})
    optimizer.tell(points := optimizer.ask(30), np.array([decay(p, 1000) for p in points]))
    fits, fit = [], OutcomeFitter.fit
    monkeypatch.setattr(OutcomeFitter, "fit", lambda *a, **k: fits.append(1) or fit(*a, **k))
    mean, std = optimizer.predict([TRUTH])
    assert (len(fits), std["curve"].max() < 0.05) == (1, True)
    np.testing.assert_allclose(mean["curve"][0], decay(TRUTH, 1000), atol=0.02)
    with pytest.raises(ValueError, match="Target's 1000 values"):
        optimizer.tell([TRUTH], [{"curve": [1, 2, 3]}])


def test_a_number_is_hit():
    def ph(p):
        return {"pH": 3 + 6 * p["a"] * p["b"] + 2 * p["c"]}

    result = eg.minimize(ph, SPACE, 24, 6, objectives={"pH": eg.Target(7.4)}, **QUICK)
    assert result.fun == abs(result.outcomes["pH"] - 7.4) < 0.01


def plant(p):
    return {
        "yield": 100 * p["a"] * (1.2 - p["a"] / 2) + 0 * p["b"],
        "impurity": 3 * p["a"] - p["b"],
    }


PROFIT = {
    "formulas": {"cost": "10 * a + 9 * b + c", "profit": "0.4 * yield - cost"},
    "objectives": {"profit": "max"},
    "outcome_constraints": ["cost <= 12", "impurity <= 0.02 * yield"],
}


@pytest.mark.keras
def test_formulas_are_computed_and_only_what_is_measured_is_modelled(tmp_path):
    result = eg.minimize(plant, SPACE, 32, 8, checkpoint=tmp_path / "run", **PROFIT)
    a, b = np.meshgrid(*[np.linspace(0, 1, 1000)] * 2)
    found, cost = plant({"a": a, "b": b}), 10 * a + 9 * b
    allowed = (cost <= 12) & (found["impurity"] <= 0.02 * found["yield"])
    assert result.fun == pytest.approx((0.4 * found["yield"] - cost)[allowed].max(), abs=0.05)
    assert result.history.outcomes["cost"].max() <= 12 + 1e-9
    optimizer = eg.EvoGO.load(tmp_path / "run")
    assert sorted(optimizer.surrogates) == ["impurity", "yield"]
    mean, std = optimizer.predict([TRUTH])
    assert (mean["cost"], std["cost"]) == pytest.approx((10.35, 0), abs=1e-9)


def test_no_advice_leaves_a_range_and_a_told_value_outside_it_is_questioned(rng):
    x, optimizer = (
        rng.random((12, 1)) * 0.6,
        eg.EvoGO([(0, 1)], maximize=True, ranges={"value": (0, 100)}),
    )
    optimizer.tell(x, 160 * x[:, 0])
    assert 99 < optimizer.recommend().interval[1] <= 100
    assert 90 < optimizer.predict([[1.0]]).mean[0] <= 100
    with pytest.warns(eg.EvoGOWarning, match=r"660 is outside its range.*ids \[12\]"):
        optimizer.tell([[0.4]], [660])
    assert optimizer.result().nfev == 13


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formulas": {"y": "z + 1", "z": "y + w"}}, "go in a circle"),
        ({"formulas": {"y": "a + b"}}, "Name what is measured"),
        ({"formulas": {"a": "y"}}, "both a variable and an outcome"),
        ({"ranges": {"z": (0, 1)}}, "ranges must give"),
        ({"objectives": {"y": eg.Target([1, 2])}, "outcome_constraints": "y <= 1"}, "is a list"),
    ],
)
def test_what_cannot_work_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        eg.EvoGO(SPACE, **{"objectives": {"y": "min"}} | options)


def test_a_curve_that_is_mostly_missing_is_never_the_best():
    optimizer = eg.EvoGO(SPACE, objectives={"curve": eg.Target(decay(TRUTH))})
    near, cut_short = TRUTH | {"b": 0.4}, TRUTH | {"b": 0.9}
    only_the_start = np.where(np.arange(30) == 0, decay(cut_short), np.nan)
    optimizer.tell([cut_short, near], [only_the_start, decay(near)])
    assert optimizer.result().x == near


def test_a_formula_reads_an_inactive_number_as_zero(rng):
    space = {"add": eg.Choice(["none", "salt"]), "grams": eg.Real(2, 5, when="add == 'salt'")}
    goals = {"formulas": {"profit": "y - 10 * grams"}, "objectives": {"profit": "max"}}
    with eg.EvoGO(space | SPACE, **goals) as optimizer:
        points = optimizer.ask(10)
        optimizer.tell(points, {"y": 30 + rng.normal(0, 0.01, 10)})
        assert optimizer.result().fun == pytest.approx(30, abs=0.1)
        assert optimizer.recommend().value["profit"] == pytest.approx(30, abs=0.1)


def test_a_misspelt_variable_in_a_formula_ends_the_run_after_one_batch():
    space = {"heat": (0, 1), "time": (0, 1)}
    goals = {"formulas": {"profit": "y - 3 * heet"}, "objectives": {"profit": "max"}}
    with pytest.raises(eg.EvaluationError, match="to the variable 'heat'") as caught:
        eg.minimize(lambda p: {"y": p["time"]}, space, 60, 6, **goals)
    assert caught.value.result.nfev == 6
    with pytest.warns(eg.EvoGOWarning, match="No point has a value for 'heet'"):
        eg.EvoGO(space, **goals).tell({"heat": 0, "time": 0}, {"y": 1})


def test_a_ratio_is_predicted_without_dividing_by_zero(rng):
    goals = {"formulas": {"ratio": "1 / waste"}, "objectives": {"ratio": "max"}}
    with eg.EvoGO(SPACE, ranges={"waste": (0, None)}, **goals) as optimizer:
        points = pd.DataFrame(optimizer.ask(15))
        waste = ((points - 0.5) ** 2).sum(axis=1) + rng.normal(0.02, 0.05, 15)
        optimizer.tell(points, {"waste": waste.clip(0.01)})
        ratios = optimizer.predict({name: [0.5, 0.0] for name in SPACE}).mean["ratio"]
    assert 200 >= ratios[0] > ratios[1] > 0


@pytest.mark.parametrize("form", [pd.DataFrame, pd.Series, list])
def test_curves_are_told_in_any_form(form):
    optimizer = eg.EvoGO(SPACE, objectives={"curve": eg.Target([1, 2, 3])})
    optimizer.tell(optimizer.ask(2), form([np.array([1, 2, 5]), np.array([1, 2, 4])]))
    optimizer.tell(TRUTH, [np.nan])
    np.testing.assert_allclose(optimizer.result().history.y, [4, 1, np.nan])
    with pytest.raises(ValueError, match="belong to its Target"):
        optimizer.tell(TRUTH, [[1, 2, 3]], error=0.1)


@pytest.mark.parametrize("asynchronous", [False, True])
def test_minimize_questions_a_value_outside_its_range(asynchronous):
    options = {"ranges": {"value": (0, None)}, "asynchronous": asynchronous}
    with ThreadPoolExecutor(2) as threads, pytest.warns(eg.EvoGOWarning, match="its range"):
        eg.minimize(lambda p: -1, SPACE, 2, executor=threads, **options)
