"""One call of the user's function, which ends in values or in a reason."""

import traceback
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from evogo_keras.evaluation import stopping
from evogo_keras.evaluation.command import Job, Program
from evogo_keras.run import Run
from evogo_keras.space import Array, Points
from evogo_keras.space.goals import Goals
from evogo_keras.space.measurements import Measurement, measurements
from evogo_keras.space.missing import as_floats

Inputs = Points | list[Job]

_EXECUTOR_STOPPED = (KeyboardInterrupt, BrokenExecutor, CancelledError)


@dataclass(frozen=True)
class Outcome:
    """A value for each point of a call. If the call failed, they are NaN and `reason` says why."""

    values: list[float]
    reason: str = ""
    traceback: str = ""
    measured: Sequence[Measurement] = ()  # where outcomes have names
    was_stopped: bool = False  # from outside, which says nothing about the point

    @classmethod
    def failure(cls, count: int, reason: str, details: str = "", was_stopped: bool = False) -> Self:
        return cls([np.nan] * count, reason, details, was_stopped=was_stopped)

    @classmethod
    def of_error(cls, count: int, error: BaseException, is_executors: bool = False) -> "Outcome":
        details = "".join(traceback.format_exception(error))
        code = getattr(error, "returncode", None)  # as `subprocess.run(check=True)` gives it
        was_stopped = isinstance(code, int) and stopping.was_stopped(code)
        was_stopped |= is_executors and isinstance(error, _EXECUTOR_STOPPED)
        return cls.failure(count, f"{type(error).__name__}: {error}"[:2000], details, was_stopped)


@dataclass(frozen=True)
class Objective:
    """The user's function. A call takes one point, or any number if it is `vectorized`."""

    function: Callable[[Any], object]
    vectorized: bool
    goals: Goals | None = None

    def inputs(self, run: Run, ids: Array) -> Inputs:
        """What the function is given for the points of these ids."""
        points = run.space.to_points(run.archive.rows[ids])
        if isinstance(self.function, Program):
            return [Job(point, int(i), run.seed) for point, i in zip(points, ids, strict=True)]
        return points

    def __call__(self, points: Inputs) -> Outcome:
        try:
            returned = self.function(points if self.vectorized else points[0])
        except (Exception, SystemExit) as error:
            users_part = error.__traceback__ and error.__traceback__.tb_next
            outcome = Outcome.of_error(len(points), error.with_traceback(users_part))
            if isinstance(self.function, Program):  # its traceback has none of the user's code
                return replace(outcome, reason=outcome.reason.partition(": ")[2], traceback="")
            return outcome
        if self.goals and self.goals.named:
            return _by_name(returned, len(points), self.goals)
        try:
            values = None if returned is None else as_floats(returned)
        except (TypeError, ValueError, OverflowError):
            values = None
        if values is None or values.size != len(points):
            got = f"{values.size} values" if values is not None else repr(returned)[:100]
            return Outcome.failure(
                len(points),
                f"The objective returned {got} for {len(points)} point(s). It must return one "
                "number for a point, or with vectorized=True one for each row. For outcomes by "
                'name, pass objectives={"name": "min"}.',
            )
        return Outcome(values.ravel().tolist())


def _by_name(returned: object, count: int, goals: Goals) -> Outcome:
    try:
        measured = measurements(returned, count, goals)
    except ValueError as error:
        return Outcome.failure(count, f"The objective returned {repr(returned)[:1000]}. {error}")
    return Outcome([float(row[goals.told[0]]) for row in measured], measured=measured)
