"""Optuna's sampler interface."""

import collections
import os
import threading
from collections.abc import Callable, Sequence

from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, RandomSampler
from optuna.trial import FrozenTrial, TrialState

from evogo_keras.config import configure
from evogo_keras.optuna.conditions import condition
from evogo_keras.optuna.mirror import CONSTRAINTS, Mirror, Problem
from evogo_keras.space.limits import MAX_BATCH, whole_number


class EvoGOSampler(BaseSampler):
    """Chooses a study's parameters together, also conditional ones. The study is its only memory.

    Running trials count as pending. Failed and pruned ones count as failures, and the search avoids
    their surroundings. Constraints are those of `trial.set_constraint`, or of `constraints_func`.

    Args:
        seed: Repeats a study with one job. None takes a random one.
        batch_size: How many trials one fit serves. Set it to `n_jobs`, or for thousands of
            trials to a tenth of them.
        n_startup_trials: How many trials are spread over the space before the first fit.
        independent_sampler: For the first trial, and for a parameter whose range changes or
            whose condition the trials do not show; by default random.
        constraints_func: Maps a trial to numbers that are at most 0 if it is feasible.
        **settings: Any setting of the default preset.
    """

    def __init__(
        self,
        *,
        seed: int | None = None,
        batch_size: int = 1,
        n_startup_trials: int = 10,
        independent_sampler: BaseSampler | None = None,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
        **settings: object,
    ) -> None:
        self._seed = None if seed is None else whole_number("seed", seed, 0)
        self._batch_size = whole_number("batch_size", batch_size, 1, MAX_BATCH)
        self._startup = whole_number("n_startup_trials", n_startup_trials, 0, MAX_BATCH)
        self._independent = independent_sampler or RandomSampler(seed)
        self._constraints_func, self._config = constraints_func, configure("adaptive", **settings)
        self._lock = threading.Lock()
        self._mirror: Mirror | None = None
        self._reseeded: tuple[int, int] | None = None  # in which process, and as which object

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_lock": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(state, _lock=threading.Lock())

    def reseed_rng(self) -> None:
        self._independent.reseed_rng()
        # With `n_jobs`, this comes before each trial. Once for each copy keeps batches whole.
        with self._lock:
            if self._reseeded != (this := (os.getpid(), id(self))):
                self._seed, self._mirror, self._reseeded = None, None, this

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        trials = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
        counts = collections.Counter(name for done in trials for name in done.distributions)
        space: dict[str, BaseDistribution] = {}
        for name in sorted(counts, key=lambda name: (-counts[name], name)):  # parents first
            kind, *others = (t.distributions[name] for t in trials if name in t.distributions)
            is_steady = not kind.single() and all(other == kind for other in others)
            if is_steady and (counts[name] == len(trials) or condition(name, space, trials)):
                space[name] = kind
        return space

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, object]:
        if not search_space:
            return {}
        with self._lock:
            trials = study.get_trials(deepcopy=False)
            problem = Problem.of(study, trials, search_space)
            if self._mirror is None or not self._mirror.reflects(problem, trials):
                self._mirror = Mirror(problem, self._batch_size, self._seed, self._config)
            self._mirror.catch_up(trials)
            params = self._mirror.next_params(trial.number, self._startup)
        # A finite space that is used up can only be repeated.
        return params or {
            name: self.sample_independent(study, trial, name, kind)
            for name, kind in search_space.items()
        }

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> object:
        return self._independent.sample_independent(study, trial, param_name, param_distribution)

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        self._independent.before_trial(study, trial)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        if self._constraints_func and state == TrialState.COMPLETE:
            found = [float(value) for value in self._constraints_func(trial)]
            if any(value != value for value in found):
                raise ValueError(f"constraints_func gave {found}. Return a large number for NaN.")
            # Where `best_trial` and the dashboard look. Optuna has no public way to write it.
            study._storage.set_trial_system_attr(trial._trial_id, CONSTRAINTS, found)
        self._independent.after_trial(study, trial, state, values)
