"""What the GPs say to the user: predictions, a recommended point, and the Pareto set."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from evogo_keras.config import Config
from evogo_keras.search.batch import grid
from evogo_keras.search.loans import Loans
from evogo_keras.search.objectives import FAILURE
from evogo_keras.search.outcomes import Outcomes
from evogo_keras.search.plan import WHOLE_GRID
from evogo_keras.search.pool import acquisition, parents
from evogo_keras.space import Array
from evogo_keras.space.goals import LEAST_PREFERENCE, Goals, by_objective
from evogo_keras.space.sampling import stratified_normals
from evogo_keras.space.variables import is_number

if TYPE_CHECKING:
    from evogo_keras.gp.model import GaussianProcess
    from evogo_keras.models import ParetoSet

Value = TypeVar("Value")

NINETY_PERCENT = 1.6449  # deviations to each side
CANDIDATES = 2000  # evaluated points, and as many neighbours
#: Among few rows a peak may hide, of which no left-out row warns. So an interval is wider by this
#: share, which fades over so many rows.
_UNSEEN = (0.8, 32)
_LOOKS = 2  # among the neighbours of the best candidates
_DRAWS = 200
_NEARLY_AS_SURE = 0.05  # where no point is sure enough, those within this of the surest count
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
        probability: That it meets the outcome constraints, and does not fail.
        feasible: Whether that is as high as the confidence that was asked for.
        suspects: The ids of readings that the others contradict. The model leaves them out.
    """

    x: Any
    value: Any
    interval: Any
    evaluated: bool
    feasible: bool
    probability: float
    suspects: list[int]


def predict(outcomes: Outcomes, rows: Array) -> Prediction:
    goals, found = outcomes.evidence.standing.goals, []
    for part in np.split(rows, range(_CHUNK, len(rows), _CHUNK)):
        inputs = outcomes.encoding(part)
        mean, std = np.stack([gp.posterior.moments(inputs) for gp in outcomes.gps], axis=1)
        std = outcomes.calibrations * np.sqrt(std**2 + outcomes.noises(inputs))
        draws = outcomes.derived(part, mean + std * stratified_normals(len(mean), _DRAWS))
        values = outcomes.objectives.scales.values(np, draws)
        found.append([values.mean(axis=2), values.std(axis=2)])
    means, stds = (dict(zip(goals.names, m, strict=False)) for m in np.concatenate(found, axis=2))
    for name in goals.curves:
        means[name], stds[name] = _curves(outcomes, name, rows)
    return Prediction(_as_told(means, goals), _as_told(stds, goals))


def estimates(
    outcomes: Outcomes, rows: Array, widening: float = 1.0, scatters: ArrayLike = 0.0
) -> Array:
    """Draws of each quantity's true target at each row."""
    mean, std = outcomes.marginals(rows)
    std = np.hypot(std * widening * outcomes.calibrations, scatters)
    if FAILURE in outcomes.fits:  # a failure by chance is one too
        index = list(outcomes.fits).index(FAILURE)
        std[index] = np.sqrt(std**2 + outcomes.noises(outcomes.encoding(rows)))[index]
        if (rate := vars(outcomes.fits[FAILURE].gp)["rate"]) is not None:
            mean[index], std[index] = special.ndtri(rate), 1
    return outcomes.derived(rows, mean + std * stratified_normals(len(mean), _DRAWS))


def holding(outcomes: Outcomes, held: Array | None) -> Outcomes:
    """For points with these settings, at the full fidelity."""
    space = outcomes.space
    held = np.full((1, len(space.names)), np.nan) if held is None else held.copy()
    if len(held) > 1 or np.isnan(held[0, space.contexts]).any():
        names = "".join(f", and {space.names[column]!r} needs one" for column in space.contexts)
        raise ValueError(
            f"A recommendation is for one value of each given variable{names}. Pass "
            'given={"name": value}. With contexts, optimizer.model has the designs for all.'
        )
    if space.fidelity is not None:
        if held[0, space.fidelity] < space.high[space.fidelity]:
            raise ValueError("A recommendation is for the full fidelity. Leave that out of given.")
        held[0, space.fidelity] = space.high[space.fidelity]
    return (
        outcomes
        if np.isnan(held).all()
        else outcomes.within(outcomes.region.using(held).holding(held))
    )


def recommend(
    outcomes: Outcomes, preference: Mapping[str, float] | None = None, confidence: float = 0.9
) -> Recommendation:
    if not (is_number(confidence) and 0 < confidence < 1):
        raise ValueError(f"confidence is a probability between 0 and 1, not {confidence!r}.")
    space, evidence, region = outcomes.space, outcomes.evidence, outcomes.region
    if space.size <= WHOLE_GRID:
        return best_of(outcomes, grid(region), preference, confidence)
    best, rng = evidence.rows[evidence.standing.ranking()[:CANDIDATES]], evidence.rng("advice")
    rows = np.vstack([outcomes.elites, region.pinned(space.snapped(best))])
    for _ in range(_LOOKS):
        near = parents.neighbours(outcomes, outcomes.elites, CANDIDATES, rng)
        rows = (rows := np.vstack([rows, near]))[region.allows(rows)]
        if len(rows):
            rows = rows[ranking(outcomes, rows, preference, confidence)[0][: len(outcomes.elites)]]
            outcomes = replace(outcomes, elites=rows)
    return best_of(outcomes, rows, preference, confidence)


def ranking(
    outcomes: Outcomes,
    rows: Array,
    preference: Mapping[str, float] | None = None,
    confidence: float = 0.9,
) -> tuple[Array, Array]:
    """The rows' order, and each one's probability of meeting the limits.

    Those that are sure enough come first, by objectives that are a deviation worse than their mean.
    """
    draws, count = estimates(outcomes, rows), outcomes.objective_count
    violations, probabilities = _limits(outcomes, rows)
    highest = probabilities.max()
    is_sure = probabilities >= (
        confidence if highest >= confidence else max(highest - _NEARLY_AS_SURE, 1e-9)
    )
    cautious = (draws.mean(axis=2) + draws.std(axis=2))[:count, :, None]
    trade_off = _direction(preference, outcomes.evidence.standing.goals)
    costs = -acquisition.scalarized(outcomes, cautious, trade_off)[:, 0]
    return np.lexsort([np.where(is_sure, costs, violations), ~is_sure]), probabilities


def _limits(outcomes: Outcomes, rows: Array) -> Array:
    """Each row's mean violation, and its probability of none, over the hyperparameters.

    Under a tolerance, a limit is for each piece, and not for their average.
    """
    scatters, found = outcomes.scatters(rows) if outcomes.space.tolerances.any() else 0.0, []
    for variant in outcomes.variants if outcomes.evidence.standing.goals.limits else [outcomes]:
        draws = estimates(variant, rows, scatters=scatters)
        violations = variant.objectives.violation(np, draws)
        found.append([violations.mean(axis=1), np.mean(violations == 0, axis=1)])
    return np.asarray(np.mean(found, axis=0))


def best_of(
    outcomes: Outcomes,
    rows: Array,
    preference: Mapping[str, float] | None = None,
    confidence: float = 0.9,
) -> Recommendation:
    if not len(rows):
        remedy = "Ask and tell a batch" if outcomes.region.held is None else "Give other values"
        raise RuntimeError(f"No point near the data meets the constraints. {remedy}.")
    goals, (order, probabilities) = (
        outcomes.evidence.standing.goals,
        ranking(outcomes, rows, preference, confidence),
    )
    row, probability = rows[order[:1]], float(probabilities[order[0]])
    low, median, high = band(outcomes, row)[..., 0].tolist()
    own = outcomes.evidence.rows[outcomes.evidence.sources == 0]
    return Recommendation(
        outcomes.space.to_points(row)[0],
        _as_told(dict(zip(goals.names, median, strict=False)), goals),
        _as_told(dict(zip(goals.names, zip(low, high, strict=True), strict=False)), goals),
        evaluated=bool((own == row).all(axis=1).any()),
        feasible=probability >= confidence,
        probability=probability,
        suspects=outcomes.suspects,
    )


def band(outcomes: Outcomes, rows: Array) -> Array:
    """The 5 %, 50 % and 95 % quantiles of each quantity's true value, at each row."""
    widening = 1 + _UNSEEN[0] * math.exp(-len(outcomes.evidence.rows) / _UNSEEN[1])
    draws = [
        v.objectives.scales.values(np, estimates(v, rows, widening)) for v in outcomes.variants
    ]
    values = np.concatenate([part[..., :: 1 + len(rows) // 100] for part in draws], axis=2)
    return np.asarray(np.quantile(values, [0.05, 0.5, 0.95], axis=2, method="hazen"))


def estimate_text(value: float, low: float, high: float) -> str:
    """With the digits that the interval bears out: the last is about a tenth of its width."""
    width = max(high - low, 1e-11 * abs(value)) if math.isfinite(high - low) else 0
    decimals = -math.floor(math.log10(width / 3)) if width else 12
    return "{:.12g} ({:.12g} to {:.12g})".format(
        *(round(n, decimals) + 0.0 for n in (value, low, high))
    )


def surrogates(outcomes: Outcomes, config: Config) -> dict[str, "GaussianProcess"]:
    """Each outcome's GPflow model, with the two functions that put it in the user's units."""
    space, encoding, models = outcomes.space, outcomes.encoding, {}
    for name in outcomes.evidence.standing.goals.scalars:
        gp = outcomes.fits[name].gp
        models[name] = model = gp.model(encoding.axes, config.kernel)
        model.encode = lambda points: np.pad(encoding(space.to_rows(points)), [(0, 0), (0, 3)])
        model.decode = lambda targets, scale=gp.scale: scale.values(np, np.asarray(targets))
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
    fixed = parents.linearized(outcomes.region, anchors)[2]
    sizes = len(anchors), fixed.shape[1], _PARETO_RADIUS
    model = ParetoSet(gamma, Units.of(space), *sizes, name="evogo")
    model.anchors.assign(space.encode(anchors))
    model.gaps.assign(outcomes.gaps[: len(anchors)])
    model.fixed.assign(fixed)
    return model


def _curves(outcomes: Outcomes, name: str, rows: Array) -> tuple[Array, Array]:
    """The mean and the deviation of each of a list's values; NaN where its target has none."""
    goals, inputs, gp = (
        outcomes.evidence.standing.goals,
        outcomes.encoding(rows),
        outcomes.fits[name].gp,
    )
    target, basis, (mean, std, _) = (
        goals.curves[name],
        vars(gp)["basis"],
        gp.posterior.marginal(inputs),
    )
    variances = (std**2 + gp.noise_at(inputs)[:, None]) * (gp.posterior.arrays["shares"] @ basis**2)
    found = np.full((2, len(rows), target.value.size), np.nan)
    found[..., np.isfinite(target.value)] = mean @ basis, gp.calibration * np.sqrt(variances)
    ends = goals.ranges.get(name, (-np.inf, np.inf))
    return np.clip(target.value + target.error * found[0], *ends), target.error * found[1]


def _direction(preference: Mapping[str, float] | None, goals: Goals) -> Array:
    given = dict.fromkeys(goals.signs, 1) if preference is None else preference
    given = by_objective(given, goals.signs) if isinstance(given, Mapping) else given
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
