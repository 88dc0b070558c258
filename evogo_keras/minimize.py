"""The whole loop in one call: ask, evaluate, tell, until a reason to stop."""

import contextlib
import inspect
import math
import os
import time
import warnings
from collections.abc import Callable
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from evogo_keras.config import Config
from evogo_keras.errors import CheckpointError, EvaluationError, EvoGOWarning, SpaceExhausted
from evogo_keras.evaluation.evaluator import Evaluator
from evogo_keras.evaluation.objective import Objective, Outcome
from evogo_keras.optimizer import EvoGO
from evogo_keras.run.checkpoint import PathLike
from evogo_keras.space import Array, Space, limits
from evogo_keras.space.goals import Goals
from evogo_keras.space.region import Region

if TYPE_CHECKING:
    from evogo_keras.run.result import Result

_BATCHES = 10
_GOALS = ("maximize", "objectives", "outcome_constraints", "reference")
_DEFAULT_POPULATIONS = (10, 10_000)
_LEAST_NAN_ONLY = 20  # so many points without a finite value end a run, even if none raised


def minimize(
    fun: Callable[[Any], Any],
    bounds: Any,
    budget: int = 1000,
    population_size: int | None = None,
    seed: int | None = 0,
    vectorized: bool = False,
    preset: str | Config = "adaptive",
    workers: int = 1,
    executor: Any = None,
    checkpoint: PathLike | None = None,
    callback: Callable[["Result"], Any] | None = None,
    progress: bool | None = None,
    *,
    timeout: float | None = None,
    target: float | None = None,
    time_limit: float | None = None,
    **options: Any,
) -> "Result":
    """Minimize `fun` within `bounds`. Ctrl-C ends the run, and returns what has finished.

    Args:
        fun: Maps a point to a number, or with `objectives` to a dict of outcomes. A point is an
            array, or a dict if `bounds` is one.
        bounds: (low, high) pairs, a `scipy.optimize.Bounds`, or a dict of named variables.
        budget: The most evaluations, counting the first batch and those that a checkpoint's run
            has asked for before.
        population_size: The size of a batch. None takes the checkpoint's, or a tenth of the
            budget, from 10 to 10,000.
        seed: Repeats a run exactly on one back end. None takes the checkpoint's, or a random one.
        vectorized: `fun` maps n points to n values. If a call raises, all its points have failed.
        preset: "adaptive" or "paper", or a `Config`.
        workers: Evaluate in this many processes; -1 is one a core.
        executor: Evaluate on a `concurrent.futures.Executor` or a Dask `Client`.
        checkpoint: A file that each evaluation is written to. If it exists, its run goes on.
        callback: Gets the result after each batch. It stops the run by returning True or by
            raising `StopIteration`.
        progress: Show a progress bar. None shows it in a terminal or a notebook.
        timeout: The seconds after which a call of `fun` is killed and counts as failed.
        target: Stop after the batch that reaches this value at a feasible point.
        time_limit: Start no evaluation after this many seconds.
        **options: `maximize`, `x0`, `constraints`, `objectives`, `outcome_constraints`,
            `reference` and any setting of the preset, as for `EvoGO`.

    Raises:
        EvaluationError: The whole first batch failed.
        CheckpointError: The checkpoint cannot be used. If the run had begun, the error's
            `result` has every evaluation, also those that could not be written.
    """
    if not callable(fun):
        raise ValueError(f"fun must be a function of a point, not {fun!r}.")
    budget, space = limits.whole_number("budget", budget, 1), Space.of(bounds)
    limits.check_history_size(budget, space.dim)
    for name, value in (("target", target), ("time_limit", time_limit)):
        if value is not None and (not isinstance(value, Real) or math.isnan(value)):
            raise ValueError(f"{name} must be a number, not {value!r}.")
    if population_size is None and not (checkpoint and os.path.exists(checkpoint)):
        population_size = default_population(budget)

    goals = Goals.of(**{name: options[name] for name in _GOALS if name in options})
    if target is not None and len(goals.signs) > 1:
        raise ValueError("target is for one objective. With several, stop the run by a callback.")

    objective = Objective(fun, vectorized, goals)
    with (
        Evaluator(objective, workers, executor, timeout, group=not checkpoint) as evaluator,
        EvoGO(space, population_size, seed, preset, checkpoint=checkpoint, **options) as optimizer,
    ):
        loop = _Loop(optimizer, evaluator, budget, target, time_limit, callback, progress)
        return loop.finish()


def default_population(budget: int) -> int:
    return int(np.clip(-(-budget // _BATCHES), *_DEFAULT_POPULATIONS))


class _Loop:
    def __init__(
        self,
        optimizer: EvoGO,
        evaluator: Evaluator,
        budget: int,
        target: float | None,
        time_limit: float | None,
        callback: Callable[["Result"], Any] | None,
        progress: bool | None,
    ) -> None:
        from evogo_keras.evaluation.progress import Progress

        self.optimizer, self.evaluator, self.run = optimizer, evaluator, optimizer.run
        self.budget, self.target, self.callback = budget, target, callback
        self.deadline = time.monotonic() + (math.inf if time_limit is None else time_limit)
        self.first_failure: Outcome | None = None
        self.progress = Progress(budget, self.run, progress)

    def finish(self) -> "Result":
        from evogo_keras.run.result import result_of

        try:
            with contextlib.closing(self.progress):
                status = self._until_stopped()
        except KeyboardInterrupt:
            self.optimizer.sync()
            warnings.warn("Interrupted: returning the best so far.", EvoGOWarning, stacklevel=3)
            status = "interrupted"
        except CheckpointError as error:
            error.result = result_of(self.run, "interrupted")
            raise
        return result_of(self.run, status)

    def _until_stopped(self) -> str:
        while True:
            left, ids = self.budget - self.run.spent, self.run.archive.pending_ids()
            if len(ids) == 0 and self._has_reached_target():
                return "target"
            if left <= 0:
                return "budget"
            if self._is_late():
                return "time_limit"
            if len(ids) == 0:
                try:
                    self.optimizer.ask(min(self.run.population_size, left))
                except SpaceExhausted:
                    return "exhausted"
                ids = self.run.archive.pending_ids()
            self._evaluate(ids[:left])
            if self._callback_stops():
                return "callback"

    def _evaluate(self, ids: Array) -> None:
        archive, failed_before = self.run.archive, self.first_failure

        def record(part: slice, outcome: Outcome) -> None:
            reasons = [outcome.reason] * len(ids[part])
            archive.finish(ids[part], np.array(outcome.values), reasons, outcome.measured)
            self.optimizer.sync()
            self.progress.advance(len(outcome.values))
            if outcome.reason:
                self.first_failure = self.first_failure or outcome

        self.evaluator.evaluate(self.run.space.to_points(archive.rows[ids]), record, self._is_late)
        self.progress.refresh()
        failure, count = self.first_failure, len(archive.arrivals)
        has_value = np.isfinite(archive.entries["value"]).any()
        has_value = has_value or not self.run.standing(archive.finished_ids()).failed.all()
        if not has_value and not self._is_late() and (failure or count >= _LEAST_NAN_ONLY):
            cause = (failure.traceback or failure.reason) if failure else "No value was finite."
            raise EvaluationError(
                f"All {count} evaluations so far have failed. Correct the objective, or narrow "
                f"the bounds to where it works.\n\n{cause}"
            )
        if failure and not failed_before:
            warnings.warn(
                f"An evaluation failed, and the run goes on; result.history.reasons has every "
                f"failure. {failure.reason}",
                EvoGOWarning,
                stacklevel=5,
            )

    def _is_late(self) -> bool:
        return time.monotonic() >= self.deadline

    def _has_reached_target(self) -> bool:
        if self.target is None:
            return False
        standing = self.run.standing(self.run.archive.finished_ids())
        return bool(np.any(standing.costs[standing.front] <= self.run.sign * self.target))

    def _callback_stops(self) -> bool:
        try:
            answer = self.callback(self.optimizer.result()) if self.callback else False
        except StopIteration:
            return True
        return isinstance(answer, bool | np.bool_) and bool(answer)


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...] = (),
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> "Result":
    """EvoGO as `scipy.optimize.minimize(fun, x0, bounds=..., method=scipy_method)`.

    `options` takes the arguments of `minimize`, and SciPy's `maxfev`, `maxiter` and `disp`.
    Derivatives and `tol` are not used.
    """
    if bounds is None:
        raise ValueError("EvoGO searches a box. Pass bounds=[(low, high), ...].")
    if hasattr(bounds, "lb"):  # SciPy lets one pair of ends stand for all variables
        bounds = np.stack(np.broadcast_arrays(bounds.lb, bounds.ub, x0)[:2], axis=-1)
    for unused in ("jac", "hess", "hessp", "tol"):
        options.pop(unused, None)
    if "maxiter" in options:
        size = options.setdefault("population_size", 100)
        options.setdefault("budget", size * options.pop("maxiter"))
    for theirs, ours in (("maxfev", "budget"), ("disp", "progress")):
        if theirs in options:
            options[ours] = options.pop(theirs)

    def report(result: "Result") -> Any:
        if callback and set(inspect.signature(callback).parameters) == {"intermediate_result"}:
            return callback(intermediate_result=result)
        return callback(result.x) if callback else None

    if constraints:  # SciPy's users often start outside them
        region = Region.of(Space.of(bounds), constraints)
        x0 = region.repaired(region.space.to_rows(x0), np.random.default_rng(0))
        x0, options["constraints"] = x0[region.allows(x0)], constraints
    return minimize(lambda x: fun(x, *args), bounds, x0=x0, callback=report, **options)
