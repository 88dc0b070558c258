"""A fitted GP for each outcome and for failure. The pool, the advice and the report share them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from evogo_keras.gp.covariance import Axes
from evogo_keras.run import Run
from evogo_keras.run.costs import unwarped, without_failures
from evogo_keras.run.front import Standing
from evogo_keras.runtime.backend import Tensor
from evogo_keras.search.loans import Loans
from evogo_keras.search.method import Rng
from evogo_keras.space import Array, Space
from evogo_keras.space.region import Region

if TYPE_CHECKING:
    from evogo_keras.gp.outcome import Outcome

LEAST_VALUES = 3  # of each outcome; two points say nothing of a length scale
MOST_POINTS = 512  # of a GP; γ's training costs their square
_FAVOURED = 10  # the best and the latest so many weigh about alike; beyond, weight falls as 1/rank
_ELITES = (8, 200)  # the fewest, and the most of a large front
_POINTS_AN_ELITE = 20  # so that the parents of a large run stay diverse
_COARSE = 0.05  # of a range; with wider steps, a variable counts as levels
_LEAST_SPAN = 0.1  # of an objective's spread, for a front that has not reached the reference
_NO_LIMIT = 1e30


class Evidence(NamedTuple):
    """The rows that teach the GPs, and what was measured at them."""

    region: Region
    rows: Array
    standing: Standing
    seed: int

    @classmethod
    def of(cls, run: Run) -> "Evidence":
        ids = run.archive.finished_ids()
        return cls(run.region, run.archive.rows[ids], run.standing(ids), run.seed)

    @property
    def is_enough(self) -> bool:
        counts = np.isfinite(self.standing.outcomes).sum(axis=0)
        return self.region.space.dim > 0 and bool(counts.min() >= LEAST_VALUES)

    def rng(self, purpose: str) -> Rng:
        return np.random.default_rng([len(self.rows), *purpose.encode(), self.seed])


class Objectives(NamedTuple):
    """From the GPs' targets, or draws of them, to objectives and constraints, in any array library.

    The targets and each array here have a first axis over the GPs, the objectives' first.
    """

    warps: tuple[Tensor, ...]  # of the objectives: the widths, the shifts and the scales
    offsets: Tensor
    factors: Tensor
    lows: Tensor  # the limits on each target
    highs: Tensor

    def gaps(self, xp: ModuleType, targets: Tensor) -> Tensor:
        """Each objective's distance above the reference, in spans."""
        heights = unwarped(xp, targets[: self.offsets.shape[0]], *self.warps)
        return self.offsets + self.factors * heights

    def violation(self, xp: ModuleType, targets: Tensor, margins: Tensor = 0.0) -> Tensor:
        """By how much the limits are broken in all, if each is wider by its margin."""
        beyond = xp.maximum(targets - self.highs, self.lows - targets) - margins
        return xp.sum(xp.maximum(beyond, 0), axis=0)


@dataclass(frozen=True)
class Outcomes:
    """The objectives' GPs come first, of costs; any GP of failure comes last.

    Attributes:
        fitted_rows: For each GP, which of the evidence's rows it has.
        elites: The best known rows that the input constraints allow, best first.
        gaps: Their costs' distance above the reference, in spans: from -1 to 0 on the front.
        front_size: How many of the first elites are on the front, or else are nearest to it.
    """

    evidence: Evidence
    gps: list["Outcome"]
    fitted_rows: list[Array]
    objectives: Objectives
    elites: Array
    gaps: Array
    front_size: int

    @classmethod
    def fit(
        cls, evidence: Evidence, kernel: Callable[[int], object] | None, loans: Loans
    ) -> "Outcomes":
        """Fit each GP to the rows that have its outcome."""
        if not evidence.is_enough:
            raise RuntimeError(
                f"There is no model yet. Tell at least {LEAST_VALUES} values of each outcome."
            )
        from evogo_keras.gp.outcome import OutcomeFitter

        space, rows, standing = evidence.region.space, evidence.rows, evidence.standing
        fitter, rng = loans.get(OutcomeFitter, Axes.of(space), kernel), evidence.rng("fit")
        ranking = standing.ranking()
        order, elites = _by_importance(ranking, rng), _elites(standing, ranking, rng)
        centre = space.encode(rows[elites[: _ELITES[0]]]).mean(axis=0)
        gps, fitted_rows, limits = [], [], []
        for values, zero, ends in _columns(standing):
            fitted_rows.append(used := order[np.isfinite(values[order])][:MOST_POINTS])
            gps.append(fitter.fit(space.encode(rows[used]), values[used], zero, centre))
            limits.append(np.clip(gps[-1].targets(ends), -_NO_LIMIT, _NO_LIMIT))

        count = standing.costs.shape[1]
        zeros, units, *warps = np.array([(gp.zero, gp.unit, *gp.warp) for gp in gps[:count]]).T
        reference = zeros if count == 1 else standing.reference
        spans = units if count == 1 else np.maximum(reference - zeros, _LEAST_SPAN * units)
        columns = (*warps, (zeros - reference) / spans, units / spans, *np.transpose(limits))
        *warps, offsets, factors, lows, highs = (column[:, None, None] for column in columns)
        objectives = Objectives(tuple(warps), offsets, factors, lows, highs)
        with np.errstate(over="ignore"):
            gaps = np.nan_to_num((standing.costs[elites] - reference) / spans, nan=1e6, posinf=1e6)
        size = max(1, min(len(standing.front), len(elites)))
        return cls(evidence, gps, fitted_rows, objectives, rows[elites], gaps, size)

    @property
    def space(self) -> Space:
        return self.evidence.region.space

    @property
    def objective_count(self) -> int:
        return len(self.objectives.offsets)

    def marginals(self, rows: Array) -> Array:
        """The means and the standard deviations of the targets: by GP, by row, in a column."""
        cube = self.space.encode(rows)
        return np.stack([gp.marginal(cube) for gp in self.gps], axis=1)[..., None]

    def hopeful(self) -> "Outcomes":
        """For choosing: what is unlike anything that was tried is taken to be as good as the best.

        That has every option and level tried in good company. It counts by their share of the
        variables, since among continuous ones it would only fill the corners of the box.
        """
        hope = float(np.mean(self.space.step_widths(np.zeros(self.space.dim)) > _COARSE))
        changed = [
            gp.with_prior_mean(gp.prior_mean + hope * float(gp.targets(gp.zero) - gp.prior_mean))
            for gp in self.gps[: self.objective_count]
        ]
        return replace(self, gps=changed + self.gps[self.objective_count :])


def _columns(standing: Standing) -> list[tuple[Array, float, list[float]]]:
    """For each GP: its values, the one at which it is finest, and their limits."""
    goals, failed, columns = standing.goals, standing.failed, []
    for name, column in zip(goals.names, standing.outcomes.T, strict=True):
        sign, ends = goals.signs.get(name, 1.0), goals.limits.get(name, (-np.inf, np.inf))
        values, (low, high) = sign * column, sorted(sign * end for end in ends)
        zero = high if np.isfinite(high) else low
        if name in goals.signs:
            is_penalty = np.isfinite(values) & (without_failures(values) != values)
            values, failed = np.where(is_penalty, np.nan, values), failed | is_penalty
            zero = values[np.isfinite(values)].min()
        columns.append((values, zero, [low, high]))
    if failed.any():
        columns.append((np.where(failed, 1.0, -1.0), 0.0, [-np.inf, 0.0]))
    return columns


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
