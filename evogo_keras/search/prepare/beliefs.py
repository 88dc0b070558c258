"""The pool's data preparation: a GP for each outcome and for failure, and the best known points."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from evogo_keras.run import Run
from evogo_keras.run.costs import without_failures
from evogo_keras.run.front import Standing
from evogo_keras.search.values import Rng
from evogo_keras.space import Array, Space

if TYPE_CHECKING:
    from evogo_keras.surrogates.outcome_posterior import Posterior
    from evogo_keras.surrogates.outcome_process import OutcomeProcess

LEAST_VALUES = 3  # of each outcome; two points say nothing of a length scale
MOST_POINTS = 512  # of a GP; γ's training costs their square
_FAVOURED = 10  # the best and the latest so many weigh about alike; beyond, weight falls as 1/rank
_ELITES = (8, 200)  # the fewest, and the most of a large front
_POINTS_AN_ELITE = 20  # so that the parents of a large run stay diverse
_COARSE = 0.05  # of a range; with wider steps, a variable counts as levels
_LEAST_SPAN = 0.1  # of an objective's spread, for a front that has not reached the reference


@dataclass(frozen=True)
class Beliefs:
    """What is believed of the outcomes. Objectives come first, as costs; any failure GP last.

    Attributes:
        limits: Each GP's lowest and highest allowed value, warped.
        elites: The best known rows that the input constraints allow, best first.
        gaps: Their costs' distance above the reference, in spans: from -1 to 0 on the front.
        front_size: How many of the first elites are on the front, or else are nearest to it.
        fitted_rows: For each GP, which of the finished points it has.
    """

    space: Space
    gps: list["Posterior"]
    limits: Array
    reference: Array
    spans: Array
    elites: Array
    gaps: Array
    front_size: int
    fitted_rows: list[Array]

    @property
    def objectives(self) -> int:
        return len(self.reference)

    def hopeful(self) -> "Beliefs":
        """For choosing: what is unlike anything that was tried is taken to be as good as the best.

        That has every option and level tried in good company. It counts by their share of the
        variables, since among continuous ones it would only fill the corners of the box.
        """
        hope = float(np.mean(self.space.step_widths(np.zeros(self.space.dim)) > _COARSE))
        changed = [gp.hopeful(hope) for gp in self.gps[: self.objectives]]
        return replace(self, gps=changed + self.gps[self.objectives :])


def has_enough(standing: Standing) -> bool:
    return bool(np.isfinite(standing.outcomes).sum(axis=0).min() >= LEAST_VALUES)


def fitted(run: Run, standing: Standing, process: "OutcomeProcess", rng: Rng) -> Beliefs:
    """Fit each GP to the points that have its outcome. `standing` is of all finished points."""
    space, goals, rows = run.space, run.goals, run.archive.rows[run.archive.finished_ids()]
    ranking = standing.ranking()
    order, elites = _by_importance(ranking, rng), _elites(standing, ranking, rng)
    centre = space.encode(rows[elites[: _ELITES[0]]]).mean(axis=0)
    fitted_rows = []

    def gp(values: Array, zero: float) -> "Posterior":
        used = order[np.isfinite(values[order])][:MOST_POINTS]
        fitted_rows.append(used)
        return process.fit(space.encode(rows[used]), values[used], zero, centre)

    gps, limits, failed = [], [], standing.failed
    for name, column in zip(goals.names, standing.outcomes.T, strict=True):
        sign, ends = goals.signs.get(name, 1.0), goals.limits.get(name, (-np.inf, np.inf))
        values, (low, high) = sign * column, sorted(sign * end for end in ends)
        zero = high if np.isfinite(high) else low
        if name in goals.signs:
            is_penalty = np.isfinite(values) & (without_failures(values) != values)
            values, failed = np.where(is_penalty, np.nan, values), failed | is_penalty
            zero = values[np.isfinite(values)].min()
        gps.append(gp(values, zero))
        limits.append(gps[-1].warped(np.array([low, high])))
    if failed.any():
        gps.append(gp(np.where(failed, 1.0, -1.0), 0.0))
        limits.append(gps[-1].warped(np.array([-np.inf, 0.0])))

    reference, spans = _frame(standing, gps)
    with np.errstate(over="ignore"):
        gaps = np.nan_to_num((standing.costs[elites] - reference) / spans, nan=1e6, posinf=1e6)
    size = max(1, min(len(standing.front), len(elites)))
    return Beliefs(
        space, gps, np.array(limits), reference, spans, rows[elites], gaps, size, fitted_rows
    )


def _by_importance(ranking: Array, rng: Rng) -> Array:
    """A random order in which good and recent points come early, and some of the rest too."""
    ranks, ages = np.argsort(ranking), np.arange(len(ranking))[::-1]
    weights = 1 / (ranks + _FAVOURED) + 0.5 / (ages + _FAVOURED)
    return np.argsort(rng.exponential(size=len(ranking)) / weights, kind="stable")


def _elites(standing: Standing, ranking: Array, rng: Rng) -> Array:
    size = len(standing.front) if standing.costs.shape[1] > 1 else 0
    if size > _ELITES[1]:
        return np.asarray(rng.choice(standing.front, _ELITES[1], replace=False))
    best = ranking[: max(size, _ELITES[0], min(len(ranking) // _POINTS_AN_ELITE, _ELITES[1] // 4))]
    usable = best[standing.is_allowed[best] & ~standing.failed[best]]
    return np.asarray(usable if len(usable) else best)


def _frame(standing: Standing, gps: list["Posterior"]) -> tuple[Array, Array]:
    """The reference costs, and their distances from the best of each."""
    count = standing.costs.shape[1]
    zeros, units = np.array([(gp.zero, gp.unit) for gp in gps[:count]]).T
    if count == 1:  # which needs no reference
        return zeros, units
    return standing.reference, np.maximum(standing.reference - zeros, _LEAST_SPAN * units)
