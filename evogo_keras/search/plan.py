"""Which method makes how many points of a batch, and why."""

import math
from typing import NamedTuple

import numpy as np

from evogo_keras.run import Run
from evogo_keras.run.archive import Aside

#: A grid of up to so many rows is its own pool.
WHOLE_GRID = 5000
#: Beyond so many, a chosen point adds less than one that shows the population its way.
WORTH_CHOOSING = 10
#: Between these batch sizes the chosen points fade out, and the population's own take over.
SIZES = (50, 100)
_UNDER_CONSTRAINTS = 0.5  # the least share, since the population knows them only as a penalty
_LEAST_SQUARES = 0.8  # their share; the pool looks for other basins, and other options
_OFTEN = 0.1  # the share of failures from which they count as a constraint
_FOR_EACH_VALUE = 2  # chosen points; a GP on few values cannot place many more


class Readiness(NamedTuple):
    population: bool = True  # it has the values for a generation
    has_restarted: bool = False
    outcomes: bool = True  # each has the values for a GP


class Plan(NamedTuple):
    """The points of the population (or the paper's), of the pool, and of a design that fills.

    The pool's include those of `least_squares`. With contexts, γ makes all the `contextual` ones.
    """

    population: int
    pool: int
    design: int
    reason: str
    least_squares: int = 0
    contextual: int = 0


def plan(run: Run, count: int, ready: Readiness) -> Plan:
    has_pool, goals = run.config.has_pool and ready.outcomes, run.goals
    entries, known = run.archive.entries, len(run.archive.teaching_ids())
    most = min(count, max(WORTH_CHOOSING, _FOR_EACH_VALUE * known)) * has_pool
    if run.space.contexts and has_pool:
        return Plan(0, 0, 0, "each context has its own best design", contextual=count)
    is_match = len(goals.curves) == len(goals.names) == 1 and len(run.space.numeric) > 0
    if is_match and run.space.size > WHOLE_GRID and not run.space.needs_models:
        share = round(_LEAST_SQUARES * most)
        return Plan(0, most, count - most, "each residual shows which way to go", share)
    if not has_population(run):
        reason = "a population follows one value, and needs more room than a small grid"
        return Plan(0, most, count - most, reason)
    failures = np.sum(~np.isfinite(entries["value"]) & ~entries["pending"])
    is_failing = failures > _OFTEN * known and count < SIZES[1]
    is_limited = is_failing or run.region.numerical or run.space.conditions or not goals.is_plain
    if not is_limited and Aside.SOURCE not in entries["aside"]:
        wanted = float(np.interp(count, SIZES, (WORTH_CHOOSING, 0)))
        reason = "the GPs choose a few points well, and the population makes many"
    else:
        wanted = max(WORTH_CHOOSING, _UNDER_CONSTRAINTS * count)
        reason = "the population knows limits and failures only as a penalty, and no source"
    chosen = min(most, math.ceil(wanted))
    if ready.population:
        return Plan(count - chosen, chosen, 0, reason if has_pool else "there is no pool")
    if ready.has_restarted:
        return Plan(0, chosen, count - chosen, "the population starts again from a fresh design")
    return Plan(0, most, count - most, "the values are too few for the population")


def has_population(run: Run) -> bool:
    is_free = run.region.held is None and not (run.space.needs_models or run.goals.curves)
    return not run.config.has_pool or (
        is_free and len(run.goals.signs) == 1 and run.space.size > WHOLE_GRID
    )
