"""Optuna's TPE and Hyperband."""

import time
from typing import Any

import numpy as np

from evogo_keras.baselines.simple import random_search
from evogo_keras.baselines.trial import Trial
from evogo_keras.errors import import_extra
from evogo_keras.space import Array

optuna = import_extra("optuna", "baselines")

_RUNGS = (1, 3, 9, 27)  # in 27ths of a full evaluation


def tpe(trial: Trial) -> None:
    study = _study(trial, optuna.samplers.TPESampler)
    while True:
        candidate, point = _ask(study, trial.dim)
        study.tell(candidate, trial(point)[0])


def hyperband(trial: Trial) -> None:
    """Random points, pruned on a share of the episodes or steps. Shares add up in the budget."""
    partial_reward = getattr(trial.problem, "partial_reward", None)
    if partial_reward is None:
        trial.notes["remark"] = "no fidelity, so random search"
        random_search(trial)
        return
    pruner = optuna.pruners.HyperbandPruner(_RUNGS[0], _RUNGS[-1], reduction_factor=3)
    study, owed = _study(trial, optuna.samplers.RandomSampler, pruner), 0.0
    while True:
        candidate, point = _ask(study, trial.dim)
        for rung in _RUNGS[:-1]:
            start = time.perf_counter()
            candidate.report(-partial_reward(point, rung / _RUNGS[-1]), rung)
            trial.evaluation_seconds += time.perf_counter() - start
            owed += rung / _RUNGS[-1]
            if candidate.should_prune():
                study.tell(candidate, state=optuna.trial.TrialState.PRUNED)
                break
        else:
            study.tell(candidate, trial(point)[0])
        if owed >= 1:
            owed -= 1
            trial.record(np.full(1, np.inf))


def _study(trial: Trial, sampler: Any, pruner: Any = None) -> Any:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    seeded = sampler(seed=int(trial.rng.integers(2**31)))
    # Hyperband assigns brackets by the study's name.
    return optuna.create_study(sampler=seeded, pruner=pruner, study_name=str(trial.seed))


def _ask(study: Any, dim: int) -> tuple[Any, Array]:
    candidate = study.ask()
    return candidate, np.array([candidate.suggest_float(f"x{i}", 0, 1) for i in range(dim)])
