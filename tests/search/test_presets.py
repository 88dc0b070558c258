"""Both presets solve problems, and owe that to training."""

import random

import keras
import numpy as np
import pytest
from helpers import BATCH, BOUNDS, OPTIMUM, PAPER, POPULATION, bowl, run, stepped

import evogo_keras as eg
from evogo_keras.models.loop import TrainingLoop

pytestmark = pytest.mark.keras


def test_the_default_finds_the_minimum_and_a_seed_repeats_the_run():
    first, again, other = run(seed=1), run(seed=1), run(seed=2, **POPULATION)
    np.testing.assert_allclose(first.x, OPTIMUM, atol=1e-3)
    assert (first.nfev, first.nit, first.success, first.status) == (8 * BATCH, 8, True, "budget")
    assert first.fun == bowl(first.x) == first.history.y.min()
    np.testing.assert_array_equal(first.history.x, again.history.x)
    assert not np.isin(first.history.y, other.history.y).any()


@pytest.mark.parametrize(("name", "limit"), [("rosenbrock", 30), ("rastrigin", 30), ("ackley", 3)])
@pytest.mark.once
def test_the_default_on_the_papers_functions(name, limit):
    problem = eg.problems.get(name, 10, seed=7, spread=0.4)
    assert eg.minimize(problem, problem.bounds, seed=7, vectorized=True).fun < limit


def test_the_default_without_a_full_matrix():
    problem = eg.problems.get("rastrigin", 70, seed=7, spread=0.4)
    result = eg.minimize(problem, problem.bounds, 1200, 200, vectorized=True)
    assert result.fun < result.history.y[:200].min() / 50


@pytest.mark.parametrize(
    ("settings", "size", "limit"),
    # With 30 points, rounding decides whether the paper's population collapses early.
    [(POPULATION, BATCH, 1e-5), (PAPER, 2 * BATCH, 0.5)],
    ids=["adaptive", "paper"],
)
@pytest.mark.once
def test_an_untrained_generator_does_clearly_worse(settings, size, limit):
    def run(**options):
        return eg.minimize(bowl, BOUNDS, 8 * size, size, **options)

    trained = [run(seed=seed, **settings) for seed in range(3)]
    untrained = [run(seed=seed, **settings | {"train_steps": 0}) for seed in range(3)]
    assert np.median([result.fun for result in trained]) < limit
    assert np.median([r.fun for r in trained]) < np.median([r.fun for r in untrained]) / 4
    np.testing.assert_array_equal(run(seed=0, **settings).history.x, trained[0].history.x)


@pytest.mark.parametrize(
    ("size", "settings", "expected"),
    [
        (100, {}, (1800, 1.5e-4)),
        (1000, {}, (18_000, 1.5e-5)),
        (1000, {"train_steps": 150}, (150, 1.5e-5)),
        (100, {"split_factor": 0.3, "learning_rate": 0.1}, (4200, 0.1)),
        (10, {}, (1800, 1.5e-4)),  # on 100 synthetic points
        (10, {"augmentation": 0}, (180, 1.5e-3)),
        (100, eg.VARIANTS["authors"], (18_000, 1.5e-4)),
        (1000, eg.VARIANTS["authors"], (18_000, 1.5e-5)),
        (8000, eg.VARIANTS["authors"], (36_000, 1.875e-6)),
    ],
)
def test_the_papers_schedule(size, settings, expected):
    assert eg.PaperConfig(**settings).steps_and_rate(size) == pytest.approx(expected)


@pytest.mark.once
def test_a_collapsed_population_is_a_warning():
    with pytest.warns(eg.EvoGOWarning, match="collapsed.*Lower learning_rate"):
        run(batches=2, **PAPER | {"learning_rate": 1.0, "train_steps": 90})


def test_the_papers_offspring_are_gamma_of_the_population():
    optimizer = stepped(2, **PAPER)
    history = optimizer.result().history
    population = history.x[np.argsort(history.y)[:BATCH]]
    offspring = optimizer.ask()
    np.testing.assert_allclose(offspring, optimizer.model.predict(population, verbose=0), atol=1e-4)
    assert len(np.unique(optimizer.ask(2 * BATCH + 1), axis=0)) == 2 * BATCH + 1


@pytest.mark.parametrize("settings", [{}, PAPER], ids=["adaptive", "paper"])
def test_a_loss_that_is_not_finite_costs_a_warning_and_no_more(settings):
    with pytest.warns(eg.EvoGOWarning, match="not finite"):
        result = run(batches=3, **settings | {"reconstruction_weight": 1e300})
    assert result.nfev == 3 * BATCH
    assert np.isfinite(result.history.x).all()


@pytest.mark.once
def test_a_failed_gp_fit_costs_a_warning_and_no_more(monkeypatch):
    from evogo_keras.gp.fitting import Fitter

    solve = Fitter.solve
    monkeypatch.setattr(Fitter, "solve", lambda self, values: solve(self, values * np.nan))
    with pytest.warns(eg.EvoGOWarning, match="GP fit failed"):
        result = run()
    assert result.fun < result.history.y[:BATCH].min() / 2


def test_the_lowest_epochs_weights_are_kept(rng):
    model = eg.models.CompositeModel(eg.models.Generator(2, (), dropout=0), paired=False)
    loop = TrainingLoop(model, keras.optimizers.Adam(), 4, [(1, 1), (1, 1)], epoch_steps=1)
    scripted = iter(zip([3.0, 1.0, 2.0, 5.0], range(4), strict=True))

    def take_steps(*_):
        loss, marker = next(scripted)
        model.metrics[0].update_state(loss)
        model.trainable_variables[1].assign(np.full(2, marker, "float32"))

    loop.take_steps = take_steps
    loop.run([{"points": np.ones((1, 2))}] * 2, rng)
    np.testing.assert_array_equal(model.trainable_variables[1].numpy(), [1, 1])


def test_a_run_compiles_once_and_the_next_not_at_all(monkeypatch):
    traced, loss_terms = [], eg.models.CompositeModel.loss_terms

    def counting(*arguments, **options):
        traced.append(1)
        return loss_terms(*arguments, **options)

    monkeypatch.setattr(eg.models.CompositeModel, "loss_terms", counting)
    counts = []
    for seed in range(2):
        run(batches=4, seed=seed, train_steps=51, callback=lambda _: counts.append(len(traced)))
    assert counts[0] == 0
    assert counts[1:] == [1] * 7


def test_global_random_state_is_neither_read_nor_changed():
    results = []
    for seed in (1, 2):
        keras.utils.set_random_seed(seed)
        before = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
        results.append(run(batches=2, generator=lambda dim: eg.models.Generator(dim, (4,))))
        assert (random.getstate(), np.random.get_state()[1].tolist()) == before  # noqa: NPY002
    np.testing.assert_array_equal(results[0].history.x, results[1].history.x)


@pytest.mark.once
def test_fifty_batches_converge_and_then_restart():
    history = run(lambda x: 1 + bowl(x), BOUNDS, batches=50, **POPULATION).history
    assert history.y.min() - 1 < 1e-14
    assert history.y[25 * BATCH :].max() > 10
    assert len(np.unique(history.x, axis=0)) == 50 * BATCH


@pytest.mark.once
def test_a_diagonal_model_that_is_sure_leaps_over_the_ripples():
    problem = eg.problems.get("rastrigin", 100, seed=7)
    assert eg.minimize(problem, problem.bounds, 8000, 1000, vectorized=True).fun < 1


@pytest.mark.once
def test_probes_lead_the_population_into_a_well_that_the_gp_cannot_see():
    problem = eg.problems.get("rastrigin", 200, seed=2)
    narrowed, plain = (
        eg.minimize(problem, problem.bounds, 5000, 1000, 2, vectorized=True, probe_narrowing=on).fun
        for on in (True, False)
    )
    assert narrowed < 1 < 50 < plain


@pytest.mark.once
def test_an_exact_surrogate_does_not_leap_and_so_follows_a_curved_valley():
    problem = eg.problems.get("rosenbrock", 70, seed=7, spread=0.4)
    exact = {"surrogate": problem.differentiable(), "vectorized": True}
    assert eg.minimize(problem, problem.bounds, 3000, 300, **exact).fun < 10_000
