"""What the GPs say to the user: predictions, a recommended point, and the Pareto set."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from evogo_keras.config import Config
from evogo_keras.gp.covariance import Axes
from evogo_keras.search.loans import Loans
from evogo_keras.search.outcomes import Outcomes
from evogo_keras.search.plan import WHOLE_GRID
from evogo_keras.search.pool import acquisition, parents
from evogo_keras.space import Array
from evogo_keras.space.goals import LEAST_PREFERENCE, Goals
from evogo_keras.space.variables import is_number

if TYPE_CHECKING:
    from evogo_keras.gp.model import GaussianProcess
    from evogo_keras.models import ParetoSet

Value = TypeVar("Value")

NINETY_PERCENT = 1.6449  # deviations to each side
_CANDIDATES = 2000  # evaluated points, and as many neighbours
_CHUNK = 4096  # rows
_PARETO_RADIUS, _PARETO_STEPS = 0.2, 400  # far enough to fill the front's gaps, and to settle


class Prediction(NamedTuple):
    """Of a measurement, noise included: arrays, or where outcomes have names, dicts of them."""

    mean: Any
    std: Any


@dataclass(frozen=True)
class Recommendation:
    """A point, and what is expected there: numbers, or where outcomes have names, dicts of them.

    Attributes:
        value: The median of the true value, which is without the noise of one measurement.
        interval: The ends between which that lies with a chance of 90 %.
        evaluated: Whether the point has been measured.
        feasible: Whether it is expected to meet the outcome constraints, and not to fail.
    """

    x: Any
    value: Any
    interval: Any
    evaluated: bool
    feasible: bool


def predict(outcomes: Outcomes, rows: Array) -> Prediction:
    goals, means, stds = outcomes.evidence.standing.goals, {}, {}
    cubes = [
        outcomes.space.encode(part) for part in np.split(rows, range(_CHUNK, len(rows), _CHUNK))
    ]
    for name, gp in zip(goals.names, outcomes.gps, strict=False):
        mean, stds[name] = np.hstack([gp.measurement(cube) for cube in cubes])
        means[name] = goals.signs.get(name, 1.0) * mean
    return Prediction(_as_told(means, goals), _as_told(stds, goals))


def recommend(outcomes: Outcomes, preference: Mapping[str, float] | None) -> Recommendation:
    """The best point when every outcome is taken a deviation worse than its mean."""
    goals, objectives = outcomes.evidence.standing.goals, outcomes.objectives
    trade_off, rows = _direction(preference, goals), _candidates(outcomes)
    means, stds = outcomes.marginals(rows)
    is_high_worse = objectives.highs - means < means - objectives.lows
    is_high_worse[: outcomes.objective_count] = True
    cautious = means + np.where(is_high_worse, stds, -stds)
    best = int(acquisition.utilities(outcomes, cautious, trade_off).argmax())

    values, intervals = {}, {}
    for name, gp, mean, std in zip(goals.names, outcomes.gps, means, stds, strict=False):
        t = mean[best] + NINETY_PERCENT * gp.calibration * std[best] * np.array([0, -1, 1])
        values[name], *ends = (goals.signs.get(name, 1.0) * gp.values(t)).tolist()
        intervals[name] = min(ends), max(ends)
    return Recommendation(
        outcomes.space.to_points(rows[best, None])[0],
        _as_told(values, goals),
        _as_told(intervals, goals),
        evaluated=bool((outcomes.evidence.rows == rows[best]).all(axis=1).any()),
        feasible=not objectives.violation(np, means)[best].item(),
    )


def surrogates(outcomes: Outcomes, config: Config) -> dict[str, "GaussianProcess"]:
    """Each outcome's GPflow model, with the two functions that put it in the user's units."""
    space, goals, models = outcomes.space, outcomes.evidence.standing.goals, {}
    for name, gp in zip(goals.names, outcomes.gps, strict=False):
        models[name] = model = gp.model(Axes.of(space), config.kernel)
        sign = goals.signs.get(name, 1.0)
        model.encode = lambda points: space.encode(space.to_rows(points))
        model.decode = lambda targets, gp=gp, sign=sign: sign * gp.values(np.asarray(targets))
    return models


def pareto_set(outcomes: Outcomes, config: Config, loans: Loans) -> "ParetoSet":
    """A γ that is trained on the values so far, without optimism, across all trade-offs."""
    from evogo_keras.layers.coordinates import Units
    from evogo_keras.layers.serialization import fresh_copy
    from evogo_keras.models import ParetoSet
    from evogo_keras.search.pool.training import PoolBatch, trainer_for

    space, count, rng = outcomes.space, outcomes.objective_count, outcomes.evidence.rng("model")
    if not len(space.numeric):
        raise RuntimeError("γ moves numbers, and this space has only choices. Use recommend().")
    trade_offs = acquisition.directions(parents.OFFSPRING, count, rng)
    trade_offs[:count] = np.eye(count) + LEAST_PREFERENCE
    trainer = trainer_for(outcomes, _PARETO_STEPS, config, loans, rng)
    trainer.train(PoolBatch.of(parents.exploiting(outcomes, trade_offs, _PARETO_RADIUS), outcomes))

    anchors, gamma = outcomes.elites[: outcomes.front_size], fresh_copy(trainer.model.generator)
    fixed = parents.linearized(outcomes.evidence.region, anchors)[2]
    sizes = len(anchors), fixed.shape[1], _PARETO_RADIUS
    model = ParetoSet(gamma, Units.of(space), *sizes, name="evogo")
    model.anchors.assign(space.encode(anchors))
    model.gaps.assign(outcomes.gaps[: len(anchors)])
    model.fixed.assign(fixed)
    return model


def _candidates(outcomes: Outcomes) -> Array:
    space, evidence = outcomes.space, outcomes.evidence
    if space.size <= WHOLE_GRID:
        rows = space.all_rows()
    else:
        best = evidence.rows[evidence.standing.ranking()[:_CANDIDATES]]
        near = parents.neighbours(outcomes, outcomes.elites, _CANDIDATES, evidence.rng("advice"))
        rows = np.vstack([space.snapped(best), near])
    rows = rows[evidence.region.allows(rows)]
    if not len(rows):
        raise RuntimeError("No point near the data meets the constraints. Ask and tell a batch.")
    return rows


def _direction(preference: Mapping[str, float] | None, goals: Goals) -> Array:
    given = dict.fromkeys(goals.signs, 1) if preference is None else preference
    is_table = isinstance(given, Mapping) and given.keys() <= goals.signs.keys()
    if (
        not is_table
        or not all(is_number(w) and w >= 0 for w in given.values())
        or not any(given.values())
    ):
        raise ValueError(
            f"preference must give weights of at least 0, and not all 0, for some of "
            f"{list(goals.signs)}; got {preference!r}."
        )
    weights = np.array([[given.get(name, 0) for name in goals.signs]], float)
    weights = np.maximum(weights / weights.max(), LEAST_PREFERENCE)
    return np.asarray(weights / np.linalg.norm(weights))


def _as_told(by_name: dict[str, Value], goals: Goals) -> Value | dict[str, Value]:
    return by_name if goals.named else by_name[goals.names[0]]
