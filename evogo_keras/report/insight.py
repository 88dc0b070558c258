"""What the GPs make of a history: estimates, the weight of each variable, and their own errors."""

import weakref
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import stats

from evogo_keras.run.result import History
from evogo_keras.search import advice
from evogo_keras.search.advice import NINETY_PERCENT, Recommendation
from evogo_keras.search.loans import Loans
from evogo_keras.search.outcomes import Evidence, Outcomes
from evogo_keras.space import Array
from evogo_keras.space.constraints import FUNCTION
from evogo_keras.space.region import Region

_SHUFFLED_ROWS = (16, 600)  # the fewest and the most
_SHUFFLED_CELLS = 4e7  # rows, times variables, times dimensions
_SURPRISING = 4.0  # deviations


class Band(NamedTuple):
    """The median, and the ends of a 90 % interval."""

    median: Array
    low: Array
    high: Array


class Validation(NamedTuple):
    """Of the history's `rows`, each measurement as the others predict it."""

    rows: Array
    measured: Array
    predicted: Band
    is_surprising: Array

    @property
    def coverage(self) -> float:
        _, low, high = self.predicted
        return float(np.mean((low <= self.measured) & (self.measured <= high)))

    @property
    def rank_correlation(self) -> float:
        if not (np.ptp(self.measured) and np.ptp(self.predicted.median)):
            return 0.0
        return float(stats.spearmanr(self.measured, self.predicted.median)[0])


class Insight:
    """The outcomes' GPs, as `recommend` fits them. Outcomes are given by their index."""

    def __init__(self, history: History) -> None:
        self.space, self.goals = history.space, history.standing.goals
        self.knows_region = FUNCTION not in history.constraints
        self.region = Region.of(self.space, [c for c in history.constraints if c != FUNCTION])
        evidence = Evidence(self.region, history.rows, history.standing, history.seed)
        self._rows, self._outcomes = history.rows, history.standing.outcomes
        self.is_ready, self._shares = evidence.is_enough, dict[int, Array]()
        if self.is_ready:
            self._fitted = Outcomes.fit(evidence, None, Loans())

    @cached_property
    def recommendation(self) -> Recommendation | None:
        try:
            return advice.recommend(self._fitted, None) if self.is_ready else None
        except RuntimeError:  # there is no allowed point near the data
            return None

    @cached_property
    def anchor(self) -> Array:
        """The row that slices go through."""
        best = self.recommendation
        return self._fitted.elites[0] if best is None else self.space.to_rows([best.x])[0]

    def band(self, outcome: int, rows: Array) -> Band:
        """Of the true value, which is without the noise of a measurement."""
        gp = self._fitted.gps[outcome]
        mean, std = gp.marginal(self.space.encode(rows))
        return self._band(outcome, mean, gp.calibration * std)

    def shares(self, outcome: int) -> Array:
        """For each variable, how much the estimates change when it is shuffled, as a share."""
        if outcome not in self._shares:
            gp, space, rng = self._fitted.gps[outcome], self.space, np.random.default_rng(0)
            count = int(np.clip(_SHUFFLED_CELLS / len(space.free) / space.dim, *_SHUFFLED_ROWS))
            rows, donors = rng.choice(self._rows, (2, count))
            before, changes = gp.marginal(space.encode(rows))[0], np.zeros(len(space.names))
            for column in space.free:
                shuffled = np.where(np.arange(len(changes)) == column, donors, rows)
                changes[column] = np.mean((gp.marginal(space.encode(shuffled))[0] - before) ** 2)
            self._shares[outcome] = changes / (changes.sum() or 1)
        return self._shares[outcome]

    def ranked(self, outcome: int) -> list[int]:
        """The variables that are not fixed, the weightiest first."""
        return sorted(self.space.free.tolist(), key=lambda column: -self.shares(outcome)[column])

    def validation(self, outcome: int) -> Validation:
        gp, rows = self._fitted.gps[outcome], self._fitted.fitted_rows[outcome]
        measured = self._outcomes[rows, outcome]
        errors, std = gp.posterior.left_out()
        mean = gp.targets(self._sign(outcome) * measured) - errors
        is_surprising = np.abs(gp.surprises) > _SURPRISING
        return Validation(rows, measured, self._band(outcome, mean, std), is_surprising)

    def _band(self, outcome: int, mean: Array, std: Array) -> Band:
        t = mean + NINETY_PERCENT * std * np.array([[0], [-1], [1]])
        median, *ends = self._sign(outcome) * self._fitted.gps[outcome].values(t)
        return Band(median, np.minimum(*ends), np.maximum(*ends))

    def _sign(self, outcome: int) -> float:
        return self.goals.signs.get(self.goals.names[outcome], 1.0)


_fitted: dict[int, Insight] = {}  # for as long as each history lives


def insight_of(history: History) -> Insight:
    """Pictures of one history share one fit."""
    if id(history) not in _fitted:
        _fitted[id(history)] = Insight(history)
        weakref.finalize(history, _fitted.pop, id(history))
    return _fitted[id(history)]
