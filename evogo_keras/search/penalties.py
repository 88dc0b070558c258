"""Constraints as the population sees them: a penalty on the one cost that it follows."""

from dataclasses import replace

import numpy as np

from evogo_keras.run import Run
from evogo_keras.run.archive import Evaluated
from evogo_keras.space import Array

#: Above 1, a step across a limit costs more than it can gain, when both are measured in their
#: spreads over the latest batch.
_WEIGHT = 2.0


def with_penalties(run: Run, evaluated: Evaluated) -> Evaluated:
    """The evaluations that the input constraints allow, with a cost for each broken limit."""
    if run.is_plain:
        return evaluated
    standing, latest = run.standing(evaluated.ids), slice(-max(run.population_size, 8), None)
    costs, rate = evaluated.costs, _WEIGHT * _spread(evaluated.costs[latest])
    for name, (low, high) in run.goals.limits.items():
        values = standing.outcomes[:, run.goals.names.index(name)]
        with np.errstate(invalid="ignore", over="ignore"):
            beyond = np.maximum(np.maximum(low - values, values - high), 0)
            costs = costs + rate * beyond / _spread(values[latest])
    return replace(evaluated, costs=costs).where(standing.is_allowed)


def _spread(values: Array) -> float:
    known = values[np.isfinite(values)]
    deviations = np.abs(known - np.median(known)) if len(known) else np.zeros(1)
    return float(np.median(deviations) or deviations.max() or 1.0)
