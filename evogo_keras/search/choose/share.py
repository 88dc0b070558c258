"""How much of a batch the GPs choose, and how much is left to the population."""

import math

import numpy as np

from evogo_keras.config import AdaptiveConfig
from evogo_keras.run import Run

#: A grid of up to so many rows is its own pool.
WHOLE_GRID = 5000
#: Beyond so many, a chosen point adds less than one that shows the population its way.
_WORTH_CHOOSING = 10
#: Between these batch sizes the chosen points fade out, and the population's own take over.
SIZES = (50, 100)
_UNDER_CONSTRAINTS = 0.5  # the least share, since the population knows them only as a penalty
_FOR_EACH_VALUE = 2  # chosen points; a GP on few values cannot place many more


def uses_population(run: Run) -> bool:
    """The population follows one objective downhill, and needs room to move in."""
    return not _chooses(run) or (len(run.goals.signs) == 1 and run.space.size > WHOLE_GRID)


def chosen_count(run: Run, count: int, has_population: bool) -> int:
    """How many of `count` points come from the pool, once that is ready."""
    if has_population and uses_population(run):
        fading = np.interp(count, SIZES, (_WORTH_CHOOSING, 0))
        wanted = fading if run.is_plain else max(_WORTH_CHOOSING, _UNDER_CONSTRAINTS * count)
        count = min(count, math.ceil(wanted))
    if not _chooses(run):
        return 0
    return min(count, max(_WORTH_CHOOSING, _FOR_EACH_VALUE * len(run.archive.arrivals)))


def _chooses(run: Run) -> bool:
    return isinstance(run.config, AdaptiveConfig) and run.config.chooses
