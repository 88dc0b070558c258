"""What the GPs say to the user: predictions, a recommended point, and the Pareto set."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from evogo_keras.search.choose import share, worth
from evogo_keras.search.pool import LINES, Pool
from evogo_keras.search.prepare.beliefs import Beliefs
from evogo_keras.space import Array
from evogo_keras.space.goals import LEAST_PREFERENCE, Goals
from evogo_keras.space.variables import is_number

if TYPE_CHECKING:
    from evogo_keras.models import ParetoSet

NINETY_PERCENT = 1.6449  # deviations to each side
_CANDIDATES = 2000  # evaluated points, and as many neighbours
_CHUNK = 4096  # rows
_PARETO_REACH, _PARETO_STEPS = 0.2, 400  # far enough to fill the front's gaps, and to settle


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


def predict(pool: Pool, rows: Array) -> Prediction:
    goals, space = pool.run.goals, pool.run.space
    means, stds = {}, {}
    for name, gp in zip(goals.names, pool.prepare().gps, strict=False):
        chunks = np.split(rows, range(_CHUNK, len(rows), _CHUNK))
        mean, stds[name] = np.hstack([gp.measurement(space.encode(chunk)) for chunk in chunks])
        means[name] = goals.signs.get(name, 1.0) * mean
    return Prediction(_as_told(means, goals), _as_told(stds, goals))


def recommend(pool: Pool, preference: Mapping[str, float] | None) -> Recommendation:
    """The best point when every outcome is taken a deviation worse than its mean."""
    run, beliefs = pool.run, pool.prepare()
    trade_off, rows = _direction(preference, run.goals), _candidates(pool, beliefs)
    moments = [gp.marginal(run.space.encode(rows)) for gp in beliefs.gps]
    cautious = []
    for index, ((mean, std), (low, high)) in enumerate(zip(moments, beliefs.limits, strict=True)):
        is_high_worse = index < beliefs.objectives or high - mean < mean - low
        cautious.append((mean + np.where(is_high_worse, std, -std))[:, None])
    best = int(worth.worths(beliefs, cautious, trade_off).argmax())

    values, intervals = {}, {}
    for name, gp, (mean, std) in zip(run.goals.names, beliefs.gps, moments, strict=False):
        t = mean[best] + NINETY_PERCENT * gp.calibration * std[best] * np.array([0, -1, 1])
        values[name], *ends = (run.goals.signs.get(name, 1.0) * gp.values(t)).tolist()
        intervals[name] = min(ends), max(ends)
    means, (lows, highs) = np.array([mean[best] for mean, _ in moments]), beliefs.limits.T
    return Recommendation(
        run.space.to_points(rows[best, None])[0],
        _as_told(values, run.goals),
        _as_told(intervals, run.goals),
        evaluated=bool((run.archive.rows[run.archive.arrivals] == rows[best]).all(axis=1).any()),
        feasible=bool(np.all((lows <= means) & (means <= highs))),
    )


def pareto_set(pool: Pool) -> "ParetoSet":
    """A γ that is trained on the values so far, without optimism, across all trade-offs."""
    from evogo_keras.layers.coordinates import Units
    from evogo_keras.layers.serialization import fresh_copy
    from evogo_keras.models import ParetoSet
    from evogo_keras.search.generate import lines

    beliefs, region = pool.prepare(), pool.run.region
    if not len(region.space.numeric):
        raise RuntimeError("γ moves numbers, and this space has only choices. Use recommend().")
    trainer, rng = pool.trainer(_PARETO_STEPS), pool.rng("model")
    trade_offs = worth.directions(LINES, beliefs.objectives, rng)
    trade_offs[: beliefs.objectives] = np.eye(beliefs.objectives) + LEAST_PREFERENCE
    given = lines.exploiting(beliefs, region, trade_offs, _PARETO_REACH)
    trainer.reset(rng)
    trainer.train(given, lines.aims(beliefs), correcting=False)

    anchors, gamma = beliefs.elites[: beliefs.front_size], fresh_copy(trainer.model.generator)
    fixed = lines.forbidden_directions(region, anchors)
    units = Units.of(region.space)
    model = ParetoSet(gamma, units, len(anchors), fixed.shape[1], _PARETO_REACH, name="evogo")
    model.anchors.assign(region.space.encode(anchors))
    model.gaps.assign(beliefs.gaps[: len(anchors)])
    model.fixed.assign(fixed)
    return model


def _candidates(pool: Pool, beliefs: Beliefs) -> Array:
    run = pool.run
    if run.space.size <= share.WHOLE_GRID:
        rows = run.space.all_rows()
    else:
        best = run.archive.finished_ids()[pool.standing.ranking()[:_CANDIDATES]]
        near = pool.near(beliefs, beliefs.elites, _CANDIDATES, pool.rng("advice"))
        rows = np.vstack([run.space.snapped(run.archive.rows[best]), near])
    rows = rows[run.region.allows(rows)]
    if not len(rows):
        raise RuntimeError("No point near the data meets the constraints. Ask and tell a batch.")
    return np.asarray(rows)


def _direction(preference: Any, goals: Goals) -> Array:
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


def _as_told(by_name: dict[str, Any], goals: Goals) -> Any:
    return by_name if goals.named else by_name[goals.names[0]]
