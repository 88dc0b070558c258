"""The whole loop in one call: ask, evaluate, tell, until a reason to stop."""

import inspect
import math
import os
from collections.abc import Callable
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from evogo_keras.config import Config
from evogo_keras.evaluation.command import Command, Program
from evogo_keras.evaluation.evaluator import Evaluator
from evogo_keras.evaluation.loop import Loop, Terms
from evogo_keras.evaluation.objective import Objective
from evogo_keras.optimizer import EvoGO
from evogo_keras.run.checkpoint import PathLike
from evogo_keras.space import Space, limits
from evogo_keras.space.goals import ARGUMENTS, Goals
from evogo_keras.space.region import Region
from evogo_keras.space.variables import is_number

if TYPE_CHECKING:
    from evogo_keras.run.result import Result

_BATCHES = 10
_DEFAULT_POPULATIONS = (10, 10_000)
_SCIPY_STATUSES = {"time_limit": 1, "interrupted": 3, "callback": 99}
_NOTHING_FOUND = 2
_NO_LIMIT = (None, math.inf)


def minimize(
    fun: Callable[[Any], object] | Command,
    bounds: object,
    budget: float = 1000,
    population_size: int | None = None,
    seed: int | None = 0,
    vectorized: bool = False,
    preset: str | Config = "adaptive",
    workers: int = 1,
    executor: object = None,
    checkpoint: PathLike | None = None,
    callback: Callable[["Result"], object] | None = None,
    progress: bool | None = None,
    *,
    timeout: float | None = None,
    target: float | None = None,
    time_limit: float | None = None,
    asynchronous: bool = False,
    retry_failed: bool = False,
    least_gain: float | None = None,
    **options: Any,
) -> "Result":
    """Minimize `fun` within `bounds`. Ctrl-C ends the run, and returns what has finished.

    If the values look noisy, one evaluation near the end repeats the best point. If it differs, the
    last batch repeats the leaders, and the result is the measured point that the model ranks best.

    Args:
        fun: Maps a point to a number, or with `objectives` to a dict of outcomes. A point is an
            array, or a dict if `bounds` is one. A `Command` runs a program.
        bounds: (low, high) pairs, a `scipy.optimize.Bounds`, or a dict of named variables.
        budget: The most evaluations, counting the first batch and those that a checkpoint's run
            has asked for before. With a `Fidelity`, the most that they may cost.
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
        target: Stop after the batch that reaches this value at a feasible point. Under noise, the
            model's 90 % interval must have reached it too.
        least_gain: Stop once the next batch has less than a 5 % chance of gaining more than this.
        time_limit: Start no evaluation after this many seconds.
        asynchronous: Give each free worker a new point, without waiting for the rest of its
            batch. Such a run does not repeat exactly.
        retry_failed: Give each failed point one more try: a checkpoint's at once, and a new one
            with the next batch. That try takes the first one's place in the budget.
        **options: `maximize`, `x0`, `constraints`, `objectives`, `outcome_constraints`, `formulas`,
            `ranges`, `reference`, `context` and any setting of the preset, as for `EvoGO`.

    Raises:
        EvaluationError: The whole first batch failed, or lacks an outcome of a formula.
        CheckpointError: The checkpoint cannot be used. If the run had begun, the error's
            `result` has every evaluation, also those that could not be written.
        Terminated: SIGTERM or SIGHUP has come. Its `result` has what had finished.
    """
    if not (callable(fun) or isinstance(fun, Command)):
        raise ValueError(f"fun must be a function of a point or a Command, not {fun!r}.")
    if callback is not None and not callable(callback):
        raise ValueError(
            f"callback must be a function of each batch's result, not {callback!r}. "
            "For Keras callbacks, pass callbacks=[...]."
        )
    space = Space.of(bounds, options.pop("context", None))
    price = space.full_cost
    if space.fidelity is None:
        budget = limits.whole_number("budget", budget, 1)
    elif asynchronous or not (is_number(budget) and budget >= price):
        raise ValueError(
            f"With a Fidelity, budget is a cost of at least {price:g}, and points are bought in "
            "batches. Raise the budget, and leave asynchronous out."
        )
    limits.check_history_size(int(budget / price), space.dim)
    for name, value in (("target", target), ("time_limit", time_limit)):
        if value is not None and (not isinstance(value, Real) or math.isnan(value)):
            raise ValueError(f"{name} must be a number, not {value!r}.")
    if population_size is None and not (checkpoint and os.path.exists(checkpoint)):
        population_size = default_population(int(budget / price), space.fidelity is not None)

    stated = {name: options[name] for name in ("maximize", *ARGUMENTS) if name in options}
    goals = Goals.of(**stated, space=space)
    if target is not None and (len(goals.signs) > 1 or space.contexts):
        raise ValueError("target is for one objective and no context. Stop the run by a callback.")
    if least_gain is not None and asynchronous:
        raise ValueError("least_gain judges a whole batch. Leave asynchronous out.")

    if isinstance(fun, Command):
        if vectorized or not space.named:
            raise ValueError(
                "A Command runs one point at a time, and fills its variables in by name. "
                "Give bounds as a dict, and leave vectorized out."
            )
        fun = Program(fun, space, goals)
    objective = Objective(fun, vectorized, goals)
    with (
        Evaluator(objective, workers, executor, timeout, group=not checkpoint) as evaluator,
        EvoGO(space, population_size, seed, preset, checkpoint=checkpoint, **options) as optimizer,
    ):
        if least_gain is not None:
            from evogo_keras.search.outlook import check_outlook

            check_outlook(optimizer.run, least_gain)
        terms = Terms(budget, target, time_limit, callback, bool(retry_failed), least_gain)
        if asynchronous and evaluator.is_parallel:
            from evogo_keras.evaluation.overlap import OverlappingLoop

            return OverlappingLoop(optimizer, evaluator, terms, progress).finish()
        return Loop(optimizer, evaluator, terms, progress).finish()


def default_population(budget: int, has_cheap_level: bool = False) -> int:
    least, most = _DEFAULT_POPULATIONS
    return int(np.clip(-(-budget // _BATCHES), 2 if has_cheap_level else least, most))


def scipy_method(
    fun: Callable[..., object],
    x0: ArrayLike,
    args: tuple[object, ...] = (),
    bounds: Any = None,
    constraints: object = (),
    callback: Callable[..., object] | None = None,
    **options: Any,
) -> "Result":
    """EvoGO as `scipy.optimize.minimize(fun, x0, bounds=..., method=scipy_method)`.

    `options` takes the arguments of `minimize`, and SciPy's `maxfev`, `maxiter` and `disp`.
    Derivatives and `tol` are not used. `status` is a number, as in SciPy: 0 for a success, 1 at
    the time limit, 2 without a feasible value, 3 if interrupted, and 99 if the callback ended it.
    """
    if bounds is None:
        raise ValueError("EvoGO searches a box. Pass bounds=[(low, high), ...].")
    if hasattr(bounds, "lb"):  # SciPy lets one pair of ends stand for all variables
        bounds = np.stack(np.broadcast_arrays(bounds.lb, bounds.ub, x0)[:2], axis=-1)
    for unused in ("jac", "hess", "hessp", "tol"):
        options.pop(unused, None)
    batches, most, shown = (options.pop(name, None) for name in ("maxiter", "maxfev", "disp"))
    budgets = [] if most in _NO_LIMIT else [limits.whole_number("maxfev", most, 1)]
    if batches not in _NO_LIMIT:
        size = options["population_size"] = options.get("population_size") or 100
        budgets.append(size * limits.whole_number("maxiter", batches, 1))
    options = {"progress": shown} | ({"budget": min(budgets)} if budgets else {}) | options

    def report(result: "Result") -> object:
        if callback and set(inspect.signature(callback).parameters) == {"intermediate_result"}:
            return callback(intermediate_result=result)
        return callback(result.x) if callback else None

    if constraints:  # SciPy's users often start outside them
        region = Region.of(Space.of(bounds), constraints)
        x0 = region.repaired(region.space.to_rows(x0), np.random.default_rng(0))
        x0, options["constraints"] = x0[region.allows(x0)], constraints
    result = minimize(lambda x: fun(x, *args), bounds, x0=x0, callback=report, **options)
    result.status = _SCIPY_STATUSES.get(result.status, 0 if result.success else _NOTHING_FOUND)
    return result
