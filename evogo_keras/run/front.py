"""Which evaluations are best: feasibility, the Pareto front, and its hypervolume."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from evogo_keras.space import Array
from evogo_keras.space.goals import Goals

_MARGIN = 0.1  # of the front's extent, by which an inferred reference lies beyond its worst
#: For so many objectives, the largest front whose exact hypervolume is quicker than an estimate.
_MOST_EXACT = {5: 4000, 6: 250}
_DIRECTIONS = 2**16  # along which the estimate measures; it is then within about 0.1 %


@dataclass(frozen=True)
class Standing:
    """Evaluated points as the goals judge them.

    Attributes:
        outcomes: A column for each of the goals' names; not finite where one is missing.
        is_allowed: Which points meet the input constraints, and were measured at full fidelity.
        curves: For each outcome that is a list, its values.
    """

    goals: Goals
    outcomes: Array
    is_allowed: Array
    curves: dict[str, Array] = field(default_factory=dict)

    @cached_property
    def costs(self) -> Array:
        return self.goals.costs(self.outcomes)

    @cached_property
    def violations(self) -> Array:
        return self.goals.violations(self.outcomes)

    @property
    def failed(self) -> Array:
        return np.asarray(~np.isfinite(self.outcomes).any(axis=1))

    @property
    def feasible(self) -> Array:
        """Which points are known to meet every constraint."""
        return np.asarray(self.is_allowed & (self.violations == 0) & ~self.failed)

    @cached_property
    def contenders(self) -> Array:
        """The feasible points that have every objective."""
        return np.flatnonzero(self.feasible & np.isfinite(self.costs).all(axis=1))

    @cached_property
    def front(self) -> Array:
        """The contenders that no other beats, in the order of the first objective."""
        costs = self.costs[self.contenders]
        if costs.shape[1] == 1 or not len(costs):
            return np.asarray(self.contenders[costs[:, 0] == costs.min(initial=np.inf)])
        import moocore

        front = self.contenders[moocore.is_nondominated(costs, keep_weakly=True)]
        return np.asarray(front[np.argsort(self.costs[front, 0], kind="stable")])

    @cached_property
    def reference(self) -> Array:
        """The worst costs of interest: as given, or else a little beyond the front's worst."""
        inferred = np.full(self.costs.shape[1], np.nan)
        for column, costs in enumerate(self.costs.T):
            known = costs[np.isfinite(costs)]
            ends = costs[self.front] if len(self.front) else known
            if len(ends):
                extent = np.ptp(ends) or np.median(np.abs(known - ends[0])) or 1.0
                inferred[column] = ends.max() + _MARGIN * extent
        return self._given_or(inferred)

    @property
    def steady_reference(self) -> Array:
        """The same beyond the worst of all points, so that no further point moves it inward."""
        known = np.ma.masked_invalid(self.costs)
        return self._given_or((known.max(axis=0) + _MARGIN * known.ptp(axis=0)).filled(np.nan))

    @property
    def hypervolume(self) -> float:
        """The volume between the front and the reference."""
        return hypervolume(self.costs[self.front], self.reference)

    def _given_or(self, inferred: Array) -> Array:
        signs = self.goals.signs
        given = np.array([s * self.goals.reference.get(n, np.nan) for n, s in signs.items()])
        return np.where(np.isnan(given), inferred, given)

    def averaged(self, keys: Array) -> "Standing":
        """Points with equal keys as one, in the place of the first. The others get no outcomes."""
        _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
        if len(firsts) == len(keys):
            return self
        means = np.full(self.outcomes.shape, np.nan)
        for column, values in enumerate(self.outcomes.T):
            known = np.flatnonzero(np.isfinite(values))
            base = np.full(len(firsts), np.nan)  # so that equal values have exactly that mean
            base[groups[known]] = values[known]
            halves = values[known] / 2 - base[groups[known]] / 2
            counts = np.bincount(groups[known], minlength=len(firsts))
            shares = np.bincount(groups[known], halves / counts[groups[known]], len(firsts))
            means[firsts, column] = base + 2 * shares
        return Standing(self.goals, means, self.is_allowed, self.curves)

    def best(self) -> int | None:
        """The front's point that alone has most hypervolume, or else the nearest to feasible."""
        if len(self.front) == 1 or (len(self.front) and self.costs.shape[1] == 1):
            return int(self.front[0])
        if len(self.front):
            costs = self.costs[self.front]
            room = (self.reference - costs) / np.maximum(np.ptp(costs, axis=0), 1e-300)
            order = np.lexsort([room.min(axis=1), np.maximum(room, 0).prod(axis=1)])
            return int(self.front[order[-1]])
        usable = np.flatnonzero(self.is_allowed & ~self.failed)
        return int(usable[self.violations[usable].argmin()]) if len(usable) else None

    def ranking(self) -> Array:
        """Every point, best first: by input constraints, violation, and then Pareto rank."""
        is_whole = np.isfinite(self.costs).all(axis=1)
        ranks = np.where(is_whole, self.costs[:, 0], np.inf)
        if self.costs.shape[1] > 1 and is_whole.any():
            import moocore

            ranks[is_whole] = 1 + moocore.pareto_rank(self.costs[is_whole])
            ranks[self.front] = -1
        return np.lexsort([ranks, self.violations, ~is_whole, ~self.is_allowed])


def hypervolume(costs: Array, reference: Array) -> float:
    """The volume that these costs beat, up to the reference."""
    import moocore

    costs = costs[(costs < reference).all(axis=1)]
    if len(costs) <= _MOST_EXACT.get(len(reference), np.inf):
        return float(moocore.hypervolume(costs, ref=reference)) if len(costs) else 0.0
    sides = reference - costs.min(axis=0)
    share = moocore.hv_approx((costs - reference) / sides, ref=0, nsamples=_DIRECTIONS, seed=0)
    return float(share * sides.prod())
