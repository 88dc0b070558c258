"""Advice that holds: under noise, beside bad readings, at noisy limits and at failures."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import evogo_keras as eg
from evogo_keras.run.archive import Origin
from evogo_keras.search.advice import estimate_text

BOX, PEAK = [(0, 1)] * 3, np.array([0.3, 0.6, 0.4])


def hill(x):
    return 80 - 70 * np.sum((x - PEAK) ** 2, axis=-1)


def told(x, y, bounds=BOX, error=None, **options):
    with eg.EvoGO(bounds, 8, **{"maximize": True} | options) as optimizer:
        optimizer.tell(x, y, error=error)
    return optimizer


def holds(advice):
    return advice.interval[0] <= hill(advice.x) <= advice.interval[1]


@pytest.mark.parametrize("noise", [lambda x: 5, lambda x: 1 + 20 * x[:, 0] ** 2])
def test_the_interval_holds_the_truth_under_even_and_uneven_noise(noise, rng):
    found = []
    for _ in range(8):
        x = rng.random((30, 3))
        with told(x, hill(x) + rng.normal(0, noise(x), 30)) as optimizer:
            found.append(optimizer.recommend())
    assert sum(map(holds, found)) >= 7
    assert np.mean([80 - hill(advice.x) for advice in found]) < 3


@pytest.mark.parametrize("slip", [30, -30, 700])
def test_a_bad_reading_is_named_and_kept_and_misleads_no_advice(slip, rng):
    x = rng.random((30, 3))
    y = hill(x) + rng.normal(0, 1, 30) + slip * (np.arange(30) == 4)
    with told(x, y) as optimizer:
        advice = optimizer.recommend()
        assert (advice.suspects, optimizer.suspects(), holds(advice)) == ([4], [4], True)
        assert hill(advice.x) > 79
        np.testing.assert_array_equal(optimizer.result().history.y, y)


def test_a_lone_good_value_on_a_plain_is_a_discovery(rng):
    x = rng.random((30, 3))
    with told(x, rng.normal(0, 0.1, 30) + 9 * (np.arange(30) == 4)) as optimizer:
        assert optimizer.suspects() == []


def test_known_errors_weigh_the_rows(rng):
    x, errors = rng.random((40, 3)), np.tile([0.1, 25], 20)
    y, new = hill(x) + rng.normal(0, errors), rng.random((200, 3))
    misses = []
    for given in (errors, None):
        with told(x, y, error=given) as optimizer:
            misses.append(np.abs(optimizer.predict(new).mean - hill(new)).mean())
    assert misses[0] < min(0.5, misses[1] / 5)


def test_a_noisy_limit_is_met_with_the_stated_confidence(rng):
    x, goals = rng.random((40, 3)), {"objectives": {"y": "max"}, "outcome_constraints": "s <= 20"}
    with told(x, {"y": hill(x), "s": 100 * x[:, 0] + rng.normal(0, 8, 40)}, **goals) as optimizer:
        bold, usual, sure = (optimizer.recommend(confidence=c) for c in (0.3, 0.9, 0.99))
        with pytest.raises(ValueError, match="confidence is a probability"):
            optimizer.recommend(confidence=90)
        optimizer.change(outcome_constraints="s <= -50")
        assert not optimizer.recommend().feasible
    assert sure.x[0] < usual.x[0] < min(bold.x[0], 0.2)
    assert (usual.feasible, 0.9 <= usual.probability < 0.97) == (True, True)


def test_failures_are_learnt_and_the_optimum_at_their_edge_is_found():
    def cliff(x):
        return -hill(x) if x[0] <= 0.15 else np.nan

    result = eg.minimize(cliff, BOX, 64, 8, pool="neighbours")
    assert result.history.failed[24:].mean() < 0.3
    assert result.fun < -hill(np.array([0.15, 0.6, 0.4])) + 0.7


def test_options_that_break_a_run_are_learnt():
    def run(p):
        return np.nan if "a" in p.values() else sum(map(ord, p.values()))

    result = eg.minimize(run, dict.fromkeys("wxyz", eg.Choice(list("abcd"))), 48, 8)
    assert result.history.failed[24:].mean() < 0.3
    assert set(result.x.values()) == {"b"}


def test_a_batch_does_not_go_to_one_untried_edge(rng):
    x = rng.random((6, 3)) * [0.8, 1, 1]
    with told(x, 10 * x[:, 0] + x[:, 1], pool="neighbours") as optimizer:
        assert 1 <= np.sum(optimizer.ask(6)[:, 0] > 0.9) <= 3


@pytest.mark.parametrize("size", [8, 100])
def test_minimize_repeats_the_leaders_and_returns_no_luck(size, rng):
    quick = {"pool": "neighbours", "maximize": True}
    result = eg.minimize(lambda x: hill(x) + rng.normal(0, 3), BOX, 5 * size, size, **quick)
    history = result.history
    assert (result.nfev, len(np.unique(history.x, axis=0)) <= 5 * size - 4) == (5 * size, True)
    assert (history.x == result.x).all(axis=1).any()
    assert result.interval[0] < hill(result.x) < result.interval[1]
    assert result.interval[0] < result.fun < result.interval[1] < result.best_measured
    assert hill(result.x) > 78


def test_a_target_is_reached_only_if_the_model_agrees(rng):
    def run(target):
        options = {"pool": "neighbours", "maximize": True, "target": target}
        return eg.minimize(lambda x: hill(x) + rng.normal(0, 3), BOX, 64, 8, **options)

    lucky, real = run(81), run(74)
    assert (lucky.status, lucky.history.y.max() > 81) == ("budget", True)
    assert (real.status, hill(real.x) > 74) == ("target", True)


def test_an_exact_objective_is_not_repeated_and_keeps_its_best_value():
    result = eg.minimize(hill, BOX, 48, 8, maximize=True, pool="neighbours")
    assert len(np.unique(result.history.x, axis=0)) == 48
    assert (result.fun, "interval" in result) == (result.history.y.max(), False)


def test_a_rugged_exact_objective_costs_one_repeat_at_most(tmp_path):
    def rugged(x):
        return hill(x) + 5 * np.sin(1e4 * x.sum())

    result = eg.minimize(rugged, BOX, 48, 8, checkpoint=tmp_path / "r", pool="neighbours")
    origins = eg.EvoGO.load(tmp_path / "r").run.archive.entries["origin"]
    assert np.sum(origins == Origin.REPEAT) <= 1
    assert (result.fun, "interval" in result) == (result.history.y.min(), False)


@pytest.mark.keras
def test_a_tolerance_prefers_the_broad_well():
    def wells(p):
        narrow, broad = (p["a"] - 0.2) / 0.03, (p["a"] - 0.7) / 0.2
        return -1.5 * np.exp(-(narrow**2)) - np.exp(-(broad**2)) + (p["b"] - 0.3) ** 2

    space = {"a": eg.Real(0, 1, tolerance=0.08), "b": eg.Real(0, 1)}
    result = eg.minimize(wells, space, 48, 8, x0={"a": 0.2, "b": 0.3})
    assert result.x["a"] == pytest.approx(0.7, abs=0.06)
    assert result.fun == pytest.approx(-1 / np.sqrt(1 + 2 * 0.4**2), abs=0.05)
    assert result.history.y.tolist() == [wells(p) for p in result.history.x]


def test_the_outlook_falls_as_a_run_converges_and_can_stop_it(rng):
    x = rng.random((6, 3))
    with told(x, hill(x), pool="neighbours") as optimizer:
        early, more = optimizer.outlook(1), optimizer.outlook(10)
        assert (len(optimizer.pending()), early.expected) == (0, more.expected)
        assert early.probability > max(0.5, more.probability)
    result = eg.minimize(hill, BOX, 200, 8, maximize=True, least_gain=0.5, pool="neighbours")
    assert (result.status, result.nfev < 80, result.fun > 79.5) == ("outlook", True, True)
    with pytest.raises(ValueError, match="one objective"):
        eg.minimize(pytest.fail, BOX, objectives={"a": "min", "b": "min"}, least_gain=1)


def test_an_estimate_has_the_digits_that_its_interval_bears_out():
    assert estimate_text(71.234, 64.1, 78.46) == "71 (64 to 78)"
    assert estimate_text(0.71234, 0.7101, 0.7146) == "0.712 (0.71 to 0.715)"


def test_a_run_that_stops_by_its_outlook_returns_no_luck(rng):
    def noisy(x):
        return np.sum((x - 0.5) ** 2) + rng.normal(0, 0.1)

    result = eg.minimize(noisy, BOX, 100, 10, least_gain=0.1, pool="neighbours")
    assert result.status == "outlook"
    assert result.best_measured < result.fun
    assert result.interval[1] > 0


def test_a_noisy_space_that_is_used_up_returns_no_luck(rng):
    def noisy(point):
        return {"y": 0.02 * (point["n"] - 3) ** 2 + rng.normal(0, 0.5), "note": "kept"}

    result = eg.minimize(noisy, {"n": eg.Integer(1, 20)}, 40, objectives={"y": "min"})
    assert (result.nfev, result.outcomes["note"]) == (40, "kept")
    assert result.interval[0] < 0.02 * (result.x["n"] - 3) ** 2 < result.interval[1]


def test_a_limit_holds_for_the_pieces_that_a_tolerance_scatters():
    goals = {"objectives": {"y": "max"}, "outcome_constraints": "z <= 0.5"}
    with eg.EvoGO({"a": eg.Real(0, 1, tolerance=0.05)}, **goals) as optimizer:
        settings = np.linspace(0, 1, 12)
        optimizer.tell({"a": settings}, {"y": settings, "z": settings})
        assert optimizer.recommend().x["a"] == pytest.approx(0.5 - 1.28 * 0.05, abs=0.01)


def test_a_repeat_that_fails_is_made_again(rng):
    seen = []

    def noisy(x):
        seen.append(tuple(x))
        is_first_repeat = len(set(seen)) == len(seen) - 1 and seen.count(seen[-1]) == 2
        return np.nan if is_first_repeat else np.sum((x - 0.5) ** 2) + rng.normal(0, 0.1)

    result = eg.minimize(noisy, BOX, 40, 10, pool="neighbours")
    assert np.isnan(result.history.y).sum() == 1
    assert result.best_measured < result.fun


def test_an_asynchronous_run_does_not_stop_on_luck():
    errors = iter([-1, *np.random.default_rng(0).normal(0, 0.1, 30)])
    with ThreadPoolExecutor(2) as executor:
        options = {"executor": executor, "asynchronous": True, "pool": "neighbours"}
        result = eg.minimize(lambda x: 1 + next(errors), BOX, 20, target=0.1, **options)
    assert result.status == "budget"


def test_failures_by_chance_do_not_move_the_advice(rng):
    x = rng.random((60, 3))
    with told(x, np.where(np.arange(60) % 6, hill(x), np.nan)) as optimizer:
        advice = optimizer.recommend()
    assert hill(advice.x) > 79.9
    assert (advice.probability, advice.feasible) == (pytest.approx(5 / 6, abs=0.01), False)


def test_the_outlook_is_not_measured_against_a_suspect_reading(rng):
    x = np.linspace(0, 6, 20)
    with eg.EvoGO({"x": (0, 10)}, 4, maximize=True, pool="neighbours") as optimizer:
        optimizer.tell({"x": x}, np.where(np.arange(20) == 5, 158, 10 * x + rng.normal(0, 1, 20)))
        assert (optimizer.suspects(), optimizer.outlook().probability > 0.5) == ([5], True)
