import pickle

import numpy as np
import optuna
import pytest

from evogo_keras import EvoGO
from evogo_keras.optuna import EvoGOSampler

optuna.logging.set_verbosity(optuna.logging.ERROR)


def bowl(trial):
    return (trial.suggest_float("x", -5, 5) - 3) ** 2 + (trial.suggest_float("y", -5, 5) + 2) ** 2


def study_of(seed=0, storage=None, directions=("minimize",), **options):
    sampler = EvoGOSampler(seed=seed, **{"batch_size": 5} | options)
    names = {"study_name": "test", "load_if_exists": True}
    return optuna.create_study(storage=storage, sampler=sampler, directions=directions, **names)


def test_it_optimizes_and_a_seed_or_a_pickle_repeats_it():
    first, second = study_of(), study_of()
    first.optimize(bowl, 25)
    second.optimize(bowl, 12)
    second.sampler = pickle.loads(pickle.dumps(second.sampler))
    second.optimize(bowl, 13)
    assert first.best_value < 1e-3
    assert [t.params for t in first.trials] == [t.params for t in second.trials]


def test_every_kind_of_parameter_and_a_conditional_one():
    def objective(trial):
        rate = trial.suggest_float("rate", 1e-6, 1, log=True)
        width = trial.suggest_int("width", 8, 64, step=8)
        kind = trial.suggest_categorical("kind", [None, "deep", 0.5])
        if kind == "deep":
            trial.suggest_float("dropout", 0, 0.5, step=0.1)
        return -((np.log10(rate) + 4) ** 2) - ((width - 40) / 16) ** 2 + (kind == "deep")

    study = study_of(directions=["maximize"])
    study.optimize(objective, 30)
    assert study.best_value > 0.95
    assert len({t.params["dropout"] for t in study.trials if "dropout" in t.params}) > 2


def test_failed_pruned_enqueued_and_parallel_trials():
    def objective(trial):
        value = bowl(trial)
        if trial.params["x"] < -3:
            raise RuntimeError("diverged")
        if trial.params["y"] > 3:
            raise optuna.TrialPruned
        return value

    study = study_of()
    study.enqueue_trial({"x": 0.0, "y": 4.0})
    study.optimize(objective, 10, catch=RuntimeError)
    study.enqueue_trial({"x": 1.0})
    study.optimize(objective, 20, catch=RuntimeError)
    assert {t.state.name for t in study.trials} == {"COMPLETE", "FAIL", "PRUNED"}
    assert (study.trials[10].params["x"], study.best_value < 0.1) == (1, True)
    study.optimize(objective, 10, n_jobs=3, catch=RuntimeError)
    assert len({tuple(t.params.values()) for t in study.trials}) == 40


def test_a_resumed_study_learns_from_its_storage(tmp_path):
    storage = f"sqlite:///{tmp_path}/study.db"
    earlier = study_of(storage=storage)
    earlier.sampler = optuna.samplers.RandomSampler(0)
    earlier.optimize(bowl, 15)
    before, resumed = earlier.best_value, study_of(storage=storage)
    resumed.optimize(bowl, 5)
    assert resumed.best_value < before / 20


@pytest.mark.parametrize("by_function", [True, False])
def test_constraints_and_two_objectives(by_function):
    if not (by_function or hasattr(optuna.Trial, "set_constraint")):
        pytest.skip("set_constraint came with Optuna 5")

    def objective(trial):
        x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)
        if not by_function:
            trial.set_constraint("sum", x + y - 1)
        return x, y

    function = (lambda trial: [sum(trial.params.values()) - 1]) if by_function else None
    study = study_of(directions=["maximize"] * 2, constraints_func=function)
    study.optimize(objective, 25)
    sums = [sum(trial.values) for trial in study.best_trials]
    assert max(sums) <= 1
    assert sum(total > 0.97 for total in sums) >= 8


def test_a_constraint_that_a_trial_did_not_set_is_met():
    if not hasattr(optuna.Trial, "set_constraint"):
        pytest.skip("set_constraint came with Optuna 5")

    def objective(trial):
        value = bowl(trial)
        if trial.params["x"] < -1:
            trial.set_constraint("left", -1 - trial.params["x"])
        return value

    study = study_of()
    study.optimize(objective, 25)
    assert any(trial.constraints for trial in study.trials)
    assert study.best_value < 1e-2


def test_another_study_of_the_same_name_starts_afresh():
    first, second, fresh = (study_of(n_startup_trials=8) for _ in range(3))
    first.optimize(bowl, 4)
    second.sampler = first.sampler
    for study in (second, fresh):
        study.enqueue_trial({"x": 1.0, "y": 1.0})
        study.optimize(bowl, 4)
    assert [t.params for t in second.trials] == [t.params for t in fresh.trials]


@pytest.mark.parametrize("seed", [0, None])
def test_reseeded_copies_part_ways(seed):
    """Within the first design, since later both may rightly choose the same corner."""
    study = study_of(seed, n_startup_trials=20)
    study.optimize(bowl, 2)
    copies = [pickle.loads(pickle.dumps(study)) for _ in range(2)]
    for copy in copies:
        copy.sampler.reseed_rng()
        copy.optimize(bowl, 1)
    assert copies[0].trials[-1].params["x"] != copies[1].trials[-1].params["x"]


def test_several_jobs_share_a_batch(monkeypatch):
    asked, ask = [], EvoGO.ask
    monkeypatch.setattr(EvoGO, "ask", lambda self, n: asked.append(n) or ask(self, n))
    study = study_of()
    study.optimize(bowl, 1)
    study.optimize(bowl, 8, n_jobs=2)
    assert asked == [9]


@pytest.mark.parametrize(
    ("low", "high", "options"),
    [
        (0, 2**63 - 1, {}),
        (-(2**63), 2**63 - 1, {}),
        (1, 2**62, {"log": True}),
        (0, 2**60, {"step": 4096}),
        (2**60, 2**60 + 8, {}),
    ],
)
def test_a_range_of_64_bit_integers(low, high, options):
    study = study_of(n_startup_trials=7)
    study.optimize(lambda t: bowl(t) + t.suggest_int("n", low, high, **options) / high, 7)
    for n in (trial.params["n"] for trial in study.trials):
        assert (type(n), low <= n <= high, n % options.get("step", 1)) == (int, True, 0)


def network(trial):
    method = trial.suggest_categorical("method", ["sgd", "adam", "lion"])
    layers, value = trial.suggest_int("layers", 1, 4), trial.suggest_float("x", 0, 1)
    if method != "lion":
        trial.suggest_float("decay", 0, 1)
    if method == "sgd" and trial.suggest_float("momentum", 0, 1, step=0.25) > 0.4:
        trial.suggest_categorical("nesterov", [True, False])
    if method == "adam" and layers <= 2:
        trial.suggest_float("beta", 0, 1)
    for layer in range(layers):
        trial.suggest_int(f"units{layer}", 8, 64)
    if trial.number % 2:
        trial.suggest_float("whim", 0, 1)
    trial.suggest_float("moving", 0, layers)
    return value


def test_only_what_no_condition_explains_is_left_to_the_independent_sampler():
    left = set()

    class Recording(optuna.samplers.RandomSampler):
        def sample_independent(self, study, trial, name, kind):
            left.add(name)
            return super().sample_independent(study, trial, name, kind)

    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(network, 100)
    study.sampler = EvoGOSampler(seed=0, batch_size=20, independent_sampler=Recording(0))
    study.optimize(network, 20)
    chosen = study.sampler.infer_relative_search_space(study, study.trials[-1])
    assert left == {name for t in study.trials for name in t.params} - set(chosen)
    assert left == {"whim", "moving"}


def test_a_conditional_parameter_is_optimized():
    def objective(trial):
        if trial.suggest_categorical("shape", ["bowl", "slope"]) == "bowl":
            return bowl(trial) / 10
        return 2 + trial.suggest_float("z", 0, 1)

    study = study_of()
    study.optimize(objective, 35)
    assert study.best_value < 1e-3
