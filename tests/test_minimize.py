"""Users' problems as they really are."""

import itertools
import time

import numpy as np
import pytest
import scipy.optimize
from helpers import BATCH, BOUNDS, OPTIMUM, POPULATION, bowl, run

import evogo_keras as eg


@pytest.mark.parametrize(
    ("bad", "settings"), [*itertools.product([np.nan, np.inf, 1e50], [POPULATION]), (1e50, {})]
)
def test_the_optimum_beside_a_forbidden_region_is_found(bad, settings):
    result = run(lambda x: bad if x[0] > OPTIMUM[0] + 0.01 else bowl(x), batches=10, **settings)
    assert result.fun < 0.01
    assert np.any(result.history.x[:, 0] > OPTIMUM[0] + 0.01)


def test_an_optimum_on_the_edge_of_a_forbidden_region_is_approached():
    def fenced(x):
        return np.nan if x[0] > 1.5 else bowl(x)

    ends = [run(fenced, batches=10, seed=seed, **POPULATION).fun for seed in range(3)]
    assert np.median(ends) < 1.1


def test_a_constant_objective():
    result = run(lambda x: 7.0, batches=12)
    assert (result.fun, len(np.unique(result.history.x, axis=0))) == (7, 12 * BATCH)


def test_plateaus_and_noise(rng):
    assert run(lambda x: np.floor(bowl(x) / 3)).fun == 0
    assert bowl(run(lambda x: bowl(x) + rng.standard_normal()).x) < 1


def test_nearly_equal_points(rng):
    optimizer = eg.EvoGO(BOUNDS, BATCH)
    optimizer.tell(1 + 1e-15 * rng.integers(5, size=(BATCH, 3)), rng.random(BATCH))
    batch = optimizer.ask()
    assert np.isfinite(batch).all()
    assert batch.std(axis=0).min() > 0.1


@pytest.mark.parametrize(("factor", "shift"), [(1e-200, 0), (3e150, 0), (0.7, -1000), (-1, 0)])
@pytest.mark.parametrize(
    "settings", [{"batches": 5, **POPULATION}, {"batches": 3}], ids=["population", "pool"]
)
def test_shifting_rescaling_or_maximizing_changes_nothing(factor, shift, settings):
    """Later, the pool is so near the optimum that a shift has cost its values their digits."""

    def rugged(x):
        return bowl(x) + 10 * np.sin(3 * x[0])

    changed = run(lambda x: factor * rugged(x) + shift, maximize=factor < 0, **settings)
    plain = run(rugged, **settings)
    np.testing.assert_array_equal(changed.history.x, plain.history.x)
    np.testing.assert_array_equal(changed.x, plain.x)


def test_a_corner_is_reached_exactly_and_only_once():
    result = run(lambda x: x[0] - x[1] + x[2], [(0.1, 0.7)] * 3)
    assert result.x.tolist() == [0.1, 0.7, 0.1]
    assert len(np.unique(result.history.x, axis=0)) == result.nfev


def test_mixed_variables():
    space = {
        "rate": eg.Real(1e-6, 1, log=True),
        "layers": eg.Integer(1, 20),
        "unit": eg.Choice(["relu", "tanh", None]),
        "fixed": eg.Integer(3, 3),
    }

    def cost(p):
        assert (type(p["layers"]), p["fixed"]) == (int, 3)
        return (np.log10(p["rate"]) + 4) ** 2 + (p["layers"] - 17) ** 2 / 9 + (p["unit"] != "tanh")

    result = run(cost, space, batches=10)
    assert result.x == {"rate": pytest.approx(1e-4, 0.1), "layers": 17, "unit": "tanh", "fixed": 3}
    table = result.history.to_dataframe()
    assert list(table) == [*space, "value", "generation", "predicted", "failure"]
    assert table.loc[table["value"].idxmin(), "unit"] == "tanh"


def test_a_small_discrete_space_is_used_up_without_a_repeat():
    space = {"n": eg.Integer(1, 35), "c": eg.Choice(["a", "b"])}
    result = run(lambda p: p["n"], space)
    assert (result.status, result.nfev, result.fun) == ("exhausted", 70, 1)
    assert {tuple(p.values()) for p in result.history.x} == set(
        itertools.product(range(1, 36), "ab")
    )
    assert run(lambda x: x[0], [(2, 2)]).message.startswith("The space is used up")


def test_one_dimension_in_batches_of_two():
    result = eg.minimize(lambda x: (x[0] - 0.83) ** 2, [(0, 1)], budget=41, population_size=2)
    assert (result.nfev, result.nit) == (41, 21)
    assert result.fun < 1e-6


def test_x0_comes_first_and_the_objective_cannot_alter_the_history():
    def meddling(x):
        value = bowl(x)
        x[:] = 0
        return value

    result = run(meddling, batches=1, x0=OPTIMUM)
    np.testing.assert_array_equal(result.history.x[0], OPTIMUM)
    assert result.fun == 0


def stop(_):
    raise StopIteration


def test_stopping():
    reached = run(target=0.01)
    assert (reached.status, reached.fun <= 0.01) == ("target", True)
    assert reached.history.y[:-BATCH].min() > 0.01
    assert run(callback=lambda result: result.nit == 2).nfev == 2 * BATCH
    assert (run(callback=stop).status, run(callback=stop).nit) == ("callback", 1)
    late = run(lambda x: time.sleep(0.05) or 1.0, time_limit=0.5)
    assert late.status == "time_limit"
    assert late.nfev < BATCH


def test_as_a_scipy_method():
    seen = []
    result = scipy.optimize.minimize(
        lambda x, offset: bowl(x) + offset,
        np.zeros(3),
        args=(5,),
        method=eg.scipy_method,
        bounds=scipy.optimize.Bounds(-5, 5),
        callback=lambda intermediate_result: seen.append(intermediate_result.fun),
        options={"maxiter": 6, "population_size": BATCH},
    )
    assert isinstance(result, scipy.optimize.OptimizeResult)
    assert (result.status, type(result.status)) == (0, int)
    assert (len(seen), seen[-1]) == (6, pytest.approx(5, abs=1e-3))
    with pytest.raises(ValueError, match="Pass bounds"):
        scipy.optimize.minimize(bowl, np.zeros(3), method=eg.scipy_method)


@pytest.mark.parametrize(
    "options",
    [
        {"maxiter": None, "maxfev": 8, "disp": None},
        {"maxiter": 1, "maxfev": None},
        {"maxiter": 1.0, "maxfev": 50},
        {"maxiter": np.inf, "budget": 8},
    ],
)
def test_scipys_limits_may_be_absent_and_the_lowest_counts(options):
    options = options | {"population_size": 8}
    result = scipy.optimize.minimize(
        np.sum, [0.5], method=eg.scipy_method, bounds=[(0, 1)], options=options
    )
    assert result.nfev == 8
