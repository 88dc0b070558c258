"""What the GPs make of a history: estimates, the weight of each variable, and their own errors."""

import weakref
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import stats

from evogo_keras.config import AdaptiveConfig
from evogo_keras.run.result import History
from evogo_keras.search import advice, contexts
from evogo_keras.search.advice import NINETY_PERCENT, Recommendation
from evogo_keras.search.loans import Loans
from evogo_keras.search.outcomes import Outcomes
from evogo_keras.space import Array
from evogo_keras.space.constraints import FUNCTION
from evogo_keras.space.design import uniform_rows
from evogo_keras.space.region import Region

if TYPE_CHECKING:
    from evogo_keras.models import BestDesign

#: Variables that get a share of their own.
MOST_SHARES = 12
_SHUFFLED_ROWS = (16, 600)  # the fewest and the most
_SHUFFLED_CELLS = 4e7  # rows, times variables, times dimensions
_JOINT_ROWS, _DRAWS = 600, 8  # for each set of hyperparameters
_COMPARED = 100  # rows on which two campaigns are compared
_SURPRISING = 4.0  # deviations


class Band(NamedTuple):
    """The median, and the ends of a 90 % interval."""

    median: Array
    low: Array
    high: Array


class Validation(NamedTuple):
    """Of these `ids`, each measurement as the others predict it."""

    ids: Array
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
    """The outcomes' GPs, as `recommend` fits them. Quantities are given by their index."""

    def __init__(self, history: History) -> None:
        self.space, self.goals, evidence = history.space, history.standing.goals, history.evidence
        self.knows_region = FUNCTION not in history.constraints
        self._constraints = [c for c in history.constraints if c != FUNCTION]
        self.region = Region.of(self.space, self._constraints).within(self.goals)
        self.is_ready = evidence is not None and evidence.is_enough and self.space.dim > 0
        self._weights, self._loans = history.weights, Loans()
        self._shares: dict[int, tuple[list[int], Band]] = {}
        if evidence is not None and self.is_ready:
            self.fitted = Outcomes.fit(evidence, self.region, None, self._loans)

    @cached_property
    def recommendation(self) -> Recommendation | None:
        if not self.is_ready or self.space.contexts:
            return None
        try:
            return advice.recommend(advice.holding(self.fitted, None))
        except RuntimeError:  # there is no allowed point near the data
            return None

    @cached_property
    def best_design(self) -> "BestDesign":
        given = self._weights, AdaptiveConfig(), self._constraints, self._loans
        return contexts.best_design(self.fitted, *given)

    @cached_property
    def anchor(self) -> Array:
        """The row that slices go through."""
        best = self.recommendation
        return self.fitted.elites[0] if best is None else self.space.to_rows([best.x])[0]

    def band(self, outcome: int, rows: Array) -> Band:
        """Of the true value, which is without the noise of a measurement."""
        low, median, high = advice.band(self.fitted, rows)[:, outcome]
        return Band(median, low, high)

    def ranked(self, outcome: int) -> list[int]:
        """The variables that are not fixed, the weightiest first."""
        return self.shares(outcome)[0]

    def shares(self, outcome: int) -> tuple[list[int], Band]:
        """The ranked variables, and the share of each of the first, and then of all the others.

        A share is how much the true value changes when the variable is drawn anew, over the region.
        """
        if outcome in self._shares:
            return self._shares[outcome]
        space, fitted, rng = self.space, self.fitted, np.random.default_rng(0)
        count = int(np.clip(_SHUFFLED_CELLS / len(space.free) / space.dim, *_SHUFFLED_ROWS))
        rows = np.resize(uniform_rows(self.region, count, rng), (count, len(space.names)))

        def shuffled(rows: Array, columns: list[int]) -> list[Array]:
            is_drawn = np.arange(rows.shape[1]) == np.array([-1, *columns])[:, None]
            return [np.where(drawn, np.roll(rows, 1, axis=0), rows) for drawn in is_drawn]

        def values(gps: Outcomes, targets: Array) -> Array:
            return np.asarray(gps.objectives.scales.values(np, targets)[outcome])

        free = [column for column in space.free.tolist() if column != space.fidelity]
        before, *after = (values(fitted, fitted.means(part)) for part in shuffled(rows, free))
        effects = np.mean((np.array(after) - before) ** 2, axis=(1, 2))
        order, draws = np.argsort(-effects, kind="stable"), []
        shown = [free[index] for index in order[:MOST_SHARES]]
        for gps in fitted.variants:
            part = np.vstack(
                shuffled(rng.permutation(rows)[: _JOINT_ROWS // (len(shown) + 1)], shown)
            )
            found = values(gps, gps.derived(part, np.add(*gps.joint_draws(part, _DRAWS, rng))))
            before, *after = np.split(found, len(shown) + 1)
            draws.append(np.mean((np.array(after) - before) ** 2, axis=1))
        changes = np.pad(
            np.hstack(draws), [(0, 1), (0, 0)], constant_values=effects[order[MOST_SHARES:]].sum()
        )
        band = np.quantile(changes / (changes.sum(axis=0) + 1e-300), [0.5, 0.05, 0.95], axis=1)
        places = np.argsort(-band[0, :-1], kind="stable")
        ranked = [shown[place] for place in places] + [free[index] for index in order[MOST_SHARES:]]
        self._shares[outcome] = ranked, Band(*band[:, [*places, -1]])
        return self._shares[outcome]

    def validation(self, outcome: int) -> Validation | None:
        """None for a formula, which has no GP of its own."""
        if (fit := self.fitted.fits.get(self.goals.names[outcome])) is None:
            return None
        gp, evidence, rows = fit.gp, self.fitted.evidence, np.r_[fit.rows, fit.doubted]
        inputs = self.fitted.encoding(evidence.rows[fit.doubted], evidence.sources[fit.doubted])
        (errors, std), (there, spread) = gp.posterior.left_out(), gp.posterior.moments(inputs)
        mean = np.r_[gp.targets - errors, there[:, 0]]
        std = np.r_[std, np.sqrt(spread[:, 0] ** 2 + gp.noise_at(inputs))]
        median, *ends = gp.scale.values(
            np, mean + NINETY_PERCENT * std * np.array([[0], [-1], [1]])
        )
        is_surprising = np.r_[np.abs(gp.surprises) > _SURPRISING, np.ones(len(inputs), bool)]
        predicted = Band(median, np.minimum(*ends), np.maximum(*ends))
        measured = evidence.standing.outcomes[rows, outcome]
        return Validation(evidence.ids[rows], measured, predicted, is_surprising)

    def likenesses(self) -> dict[str, float]:
        """Of each earlier campaign and each cheap level, with the run's own results."""
        space, encoding = self.space, self.fitted.encoding
        rows = uniform_rows(self.region, _COMPARED, np.random.default_rng(0))
        own, sources = encoding.as_results(rows), enumerate(self.fitted.evidence.labels, 1)
        others = {f"the campaign {label}": encoding(rows, source) for source, label in sources}
        if (column := space.fidelity) is not None:
            *cheap, _ = vars(space.variables[space.names[column]])["choices"]
            for index, level in enumerate(cheap):
                rows[:, column] = index
                others[f"the level {level}"] = encoding(rows)
        return {name: self.fitted.likeness(own, inputs) for name, inputs in others.items()}


_fitted: dict[int, Insight] = {}  # for as long as each history lives


def insight_of(history: History) -> Insight:
    """Pictures of one history share one fit."""
    if id(history) not in _fitted:
        _fitted[id(history)] = Insight(history)
        weakref.finalize(history, _fitted.pop, id(history))
    return _fitted[id(history)]
