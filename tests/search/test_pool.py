"""Small batches: the GPs choose from a pool that γ makes."""

import itertools

import numpy as np
import pytest
from helpers import BATCH, BOUNDS, OPTIMUM, bowl

import evogo_keras as eg
from evogo_keras.run.archive import Origin
from evogo_keras.search.pool.training import PoolModel

GRID = {
    "heat": eg.Levels([20, 25, 40, 90]),
    "dose": eg.Real(0, 0.9, step=0.1),
    "salt": eg.Choice(list("abcdef")),
}


def loss(p):
    return ((p["heat"] - 35) / 30) ** 2 + 4 * (p["dose"] - 0.3) ** 2 + "cafbed".index(p["salt"]) / 4


def told(x, y, bounds=BOUNDS, **options):
    optimizer = eg.EvoGO(bounds, **options)
    optimizer.tell(x, y)
    return optimizer


@pytest.mark.keras
def test_batches_of_five_find_the_minimum_and_owe_their_precision_to_gamma():
    def best(seed, **settings):
        return eg.minimize(bowl, BOUNDS, 40, 5, seed, **settings).fun

    with_gamma = [best(seed) for seed in range(2)]
    assert max(with_gamma) < 1e-3
    assert sum(with_gamma) < sum(best(seed, pool="neighbours") for seed in range(2)) / 3
    assert best(0) == with_gamma[0]


@pytest.mark.keras
def test_the_network_alone_descends_the_gp_and_growing_data_compiles_nothing(rng, monkeypatch):
    x = rng.uniform(-5, 5, (25, 3))
    optimizer = told(x, bowl(x))
    batch = optimizer.ask(5)
    (trace,) = optimizer.result().history.traces
    assert bowl(trace.outputs).mean() < 0.7 * bowl(trace.inputs).mean()
    assert trace.losses["loss"][-1] < trace.losses["loss"][0]
    monkeypatch.setattr(PoolModel, "loss_terms", pytest.fail)
    for _ in range(2):
        optimizer.tell(batch, bowl(batch))
        batch = optimizer.ask(5)


def test_a_batch_of_one():
    optimizer = eg.EvoGO(BOUNDS)
    for _ in range(25):
        point = optimizer.ask(1)
        optimizer.tell(point, bowl(point))
    assert optimizer.result().fun < 0.01


def test_a_dozen_old_results_steer_the_first_batch(rng):
    x = rng.uniform(-5, 5, (12, 3))
    assert np.median(bowl(told(x, bowl(x)).ask(8))) < np.median(bowl(eg.EvoGO(BOUNDS).ask(8))) / 3


def test_the_chosen_share_fades_without_a_jump(rng):
    x = rng.uniform(-5, 5, (BATCH, 3))
    counts = []
    for size in (1, 10, 11, 50, 60, 80, 99, 100):
        optimizer = told(x, bowl(x), population_size=BATCH)
        assert len(np.unique(optimizer.ask(size), axis=0)) == size
        counts.append(np.sum(optimizer.run.archive.entries["origin"] == Origin.CHOSEN))
    assert counts == [1, 10, 10, 10, 8, 4, 1, 0]


def test_pending_points_count_as_chosen(rng):
    x = rng.uniform(-5, 5, (10, 3))
    optimizer = told(x, bowl(x))
    waiting = np.vstack([optimizer.ask(1) for _ in range(4)])
    unaware = np.vstack([told(x, bowl(x), seed=seed).ask(1) for seed in range(4)])

    def closest(points):
        return min(np.linalg.norm(a - b) for a, b in itertools.combinations(points, 2))

    assert closest(waiting) > max(0.5, 2 * closest(unaware))


def test_failures_steer_the_batch_away(rng):
    x = rng.uniform(-5, 5, (40, 3))
    fails = x[:, 0] > 0
    assert np.mean(told(x, np.where(fails, np.nan, bowl(x))).ask(10)[:, 0] < 1) >= 0.7
    assert np.mean(told(x[~fails], bowl(x[~fails])).ask(10)[:, 0] < 1) <= 0.3


def test_a_first_batch_has_each_option_and_level_equally_often():
    batch = eg.EvoGO(GRID).ask(12)
    for name, times in (("heat", 3), ("salt", 2)):
        assert set(np.unique([p[name] for p in batch], return_counts=True)[1]) == {times}


def test_a_grid_is_solved_early_and_no_row_is_asked_twice():
    result = eg.minimize(loss, GRID, 40, 5)
    assert result.x == {"heat": 40, "dose": 0.3, "salt": "c"}
    assert len(np.unique(result.history.rows, axis=0)) == 40
    everything = eg.minimize(loss, GRID, 1000, 100)
    assert (everything.status, everything.nfev) == ("exhausted", 240)


@pytest.mark.parametrize(("noise", "repeats"), [(0, False), (0.3, True)])
def test_a_row_is_repeated_only_when_replicates_show_noise(noise, repeats, rng):
    x = np.repeat([*range(8), 10, 14, 18, 22, 26, 30], 2)[:, None]
    y = (x[:, 0] - 3.5) ** 2 / 30 + noise * rng.standard_normal(len(x))
    assert np.isin(told(x, y, [eg.Integer(0, 30)]).ask(5), x).any() == repeats


def test_predictions_are_in_the_users_units_and_their_intervals_cover(rng):
    def measured(x):
        return 500 - bowl(x) + 5 * rng.standard_normal(len(x))

    x, new = rng.uniform(-5, 5, (80, 3)), rng.uniform(-5, 5, (1000, 3))
    mean, std = told(x, measured(x), maximize=True).predict(new)
    assert np.median(std) < 10
    assert 0.85 <= np.mean(np.abs(measured(new) - mean) < 1.645 * std) <= 0.97


def test_the_recommendation_is_not_the_luckiest_measurement(rng):
    x = np.clip(rng.normal(OPTIMUM, 1, (120, 3)), -5, 5)
    optimizer = told(x, bowl(x) + 5 * rng.standard_normal(120))
    advice, (low, high) = optimizer.recommend(), optimizer.recommend().interval
    assert bowl(advice.x) < bowl(optimizer.result().x) / 2
    assert optimizer.result().fun < low < advice.value < high < low + 6
    assert low - 1 < bowl(advice.x) < high + 1


def test_advice_needs_values():
    with pytest.raises(RuntimeError, match="Tell at least 3 values"):
        eg.EvoGO(BOUNDS).recommend()


@pytest.mark.parametrize("maximize", [False, True])
def test_a_constant_or_huge_outcome_is_no_obstacle(maximize, rng):
    x = rng.uniform(-5, 5, (6, 3))
    for y in (np.ones(6), [1e308, -1e308, 0, 1, 2, 3]):
        assert np.isfinite(told(x, y, maximize=maximize).ask(5)).all()


def test_all_of_x0_is_tried(rng):
    x0 = rng.uniform(-5, 5, (12, 3))
    np.testing.assert_array_equal(eg.minimize(bowl, BOUNDS, 15, 5, x0=x0).history.x[:12], x0)
