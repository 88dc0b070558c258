"""The data of a generation: the points around the population, in its own frame."""

from dataclasses import replace

import numpy as np
from scipy import stats

from evogo_keras.config import AdaptiveConfig
from evogo_keras.run.archive import Evaluated, Origin
from evogo_keras.run.costs import without_failures
from evogo_keras.run.state import Frame
from evogo_keras.search.method import TrainingData, superior_count
from evogo_keras.search.population import children
from evogo_keras.space import Array
from evogo_keras.space.sampling import antithetic_batches

#: How many different batches of inputs a training goes through.
INPUT_BATCHES = 16
#: The origins of points that are no ordinary draws of the population.
SPECIAL = (Origin.PROBE, Origin.CHOSEN, *children.RIVALS, Origin.REFINED)
#: Left out of the GP. A mutation would decide its curvature, and near copies would flatter its R².
UNMODELLED = (Origin.MUTATED, Origin.REFINED)
_LEAST_ROWS = 64  # of a training batch; fewer make the network's gradient noisy
_LEAST_POINTS = 8  # that a GP is fitted to
_KEPT_BATCHES = 3  # older ones lie too far out to help the GP
_CAPACITIES = (300, 1000)  # the range of that many batches' points
_MOST_FOR_HESSIAN = 1200  # points for a quadratic's 1.5-fold determination
_MOST_POINTS = 2000  # a fit takes seconds from here on
_FIRST_SHARE = 100  # of a large table, the first frame covers the best one in so many
_STILL = 1e-6  # a spread below which a variable was held constant
_RADIUS_TOLERANCE = 3.5  # over √d, this is five standard deviations of a normal draw's radius
_LEAST_COMPARED, _WIDER = 50, 2  # points that give a range of values; and the factor that parts two
#: How far out older points count, in those tolerances. A whole Hessian needs more of them.
_FARTHEST = {"full": 15, "diagonal": 3.5}


def capacity(config: AdaptiveConfig, population_size: int, dim: int) -> int:
    """The most points that the surrogate gets."""
    wanted = max(int(np.clip(_KEPT_BATCHES * population_size, *_CAPACITIES)), 3 * dim // 2)
    if uses_full_matrix(config, dim):
        wanted = max(wanted, points_for_hessian(dim))
    return config.surrogate_points or min(wanted, _MOST_POINTS)


def points_for_hessian(dim: int) -> int:
    return min(quadratic_terms(dim) * 3 // 2, _MOST_FOR_HESSIAN)


def quadratic_terms(dim: int) -> int:
    return dim * (dim + 3) // 2


def uses_full_matrix(config: AdaptiveConfig, dim: int) -> bool:
    return 1 < dim <= config.full_matrix_limit


def is_turned(frame: Frame, config: AdaptiveConfig) -> bool:
    """Whether Newton steps in a subspace have made a diagonal frame a full one."""
    return frame.basis.ndim == 2 and not uses_full_matrix(config, len(frame.origin))


def batch_rows(config: AdaptiveConfig, dim: int) -> int:
    """How many inferior points a training step sees."""
    return max(_LEAST_ROWS, 2 * dim * uses_full_matrix(config, dim))


def first_frame(evaluated: Evaluated, config: AdaptiveConfig, population_size: int) -> Frame:
    """The mean and spread of the best points, which in a cold start are the whole design."""
    best = np.argsort(without_failures(evaluated.costs), kind="stable")
    cube = evaluated.cube[best[: max(population_size, len(best) // _FIRST_SHARE)]]
    # After a change of the space, the best points crowd in the old box, and the design is new.
    is_design = evaluated.origins == Origin.FRONTIER
    is_design &= evaluated.generations == evaluated.generations[-1]
    cube = evaluated.cube[is_design] if is_design.sum() >= _LEAST_POINTS else cube
    spreads = cube.std(axis=0)
    # Old data may hold a variable still, which says nothing about where its optimum is.
    spreads = np.where(spreads > _STILL, spreads, np.sqrt(1 / 12))
    is_full = uses_full_matrix(config, len(spreads))
    return Frame(cube.mean(axis=0), np.diag(spreads) if is_full else spreads)


def radii(local: Array) -> Array:
    """Distances from the centre, in units in which the population lies at about 1."""
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", local, local) / local.shape[1]))


def prepare(
    evaluated: Evaluated,
    frame: Frame,
    config: AdaptiveConfig,
    population_size: int,
    rng: np.random.Generator,
) -> TrainingData:
    """Select the surrogate's points, and draw both sides of the pairs."""
    dim = len(frame.origin)
    local = frame.to_local(evaluated.cube)
    distances = radii(local)
    room = capacity(config, population_size, dim)
    ranking = np.argsort(without_failures(evaluated.costs), kind="stable")

    selected = ranking[:room]
    if config.neighbourhood:
        farthest = _FARTHEST["full" if uses_full_matrix(config, dim) else "diagonal"]
        first = first_comparable(evaluated, frame, config, population_size)
        selected = first + _near(
            evaluated[first:], distances[first:], population_size, room, farthest
        )
        selected = selected[:room]
    costs = without_failures(evaluated.costs[selected])
    order = np.argsort(costs, kind="stable")
    selected, costs = selected[order], costs[order]

    points = local[selected]
    count = max(2, superior_count(population_size, config.split_factor))
    # A refined point would stay the first parent long after its basin has been outdone.
    refined_last = np.argsort(evaluated.origins[ranking] == Origin.REFINED, kind="stable")
    return TrainingData(
        frame,
        points,
        costs,
        inferior=antithetic_batches(INPUT_BATCHES, batch_rows(config, dim), dim, rng),
        superior=_smoothed(points[:count], batch_rows(config, dim), rng),
        parents=children.parents_among(local[ranking[refined_last]], population_size),
        best=local[ranking[0]],
        failures=int(np.sum(costs != evaluated.costs[selected])),
    )


def first_comparable(
    evaluated: Evaluated, frame: Frame, config: AdaptiveConfig, population_size: int
) -> int:
    """The index from which the values vary about as little as the latest, if the frame is turned.

    Newton steps narrow a few directions of many. That hardly changes the older points' distances.
    """
    if not is_turned(frame, config):
        return 0
    size, costs = max(population_size, _LEAST_COMPARED), without_failures(evaluated.costs)
    ends = range(len(costs), _LEAST_COMPARED - 1, -size)
    ranges = [stats.iqr(costs[:end][-size:] / 2) for end in ends]
    wider = (end for end, width in zip(ends, ranges, strict=True) if width / _WIDER > ranges[0])
    return next(wider, 0)


def attempts(data: TrainingData) -> list[TrainingData]:
    """The data without its failures, if it has any and enough else; and then all of it."""
    real = len(data.points) - data.failures
    if not data.failures or real < _LEAST_POINTS:
        return [data]
    return [replace(data, points=data.points[:real], costs=data.costs[:real], failures=0), data]


def is_nearest_a_failure(data: TrainingData, point: Array) -> bool:
    return bool(radii(data.points - point).argmin() >= len(data.points) - data.failures)


def _near(
    evaluated: Evaluated, distances: Array, population_size: int, room: int, farthest: float
) -> Array:
    """The latest batch, then older points at about its scale, nearest first.

    Probes, chosen points and the elites' children count only at the radii of ordinary draws. In
    many dimensions those are all alike, and a few points elsewhere would decide the curvature.
    """
    tolerance = _RADIUS_TOLERANCE / np.sqrt(evaluated.cube.shape[1])
    is_special = np.isin(evaluated.origins, SPECIAL)
    is_usable = ~is_special | (np.abs(distances - 1) < tolerance)
    is_usable &= ~np.isin(evaluated.origins, UNMODELLED)
    is_usable |= is_usable.sum() < _LEAST_POINTS  # a box that was narrowed may hold no others
    is_latest = np.arange(len(evaluated)) >= len(evaluated) - population_size
    is_latest &= evaluated.origins != Origin.TOLD
    latest = np.flatnonzero(is_usable & is_latest)[::-1]

    older = np.flatnonzero(is_usable & ~is_latest)
    older = older[np.argsort(distances[older], kind="stable")]
    at_scale = np.sum(distances[older] < 1 + farthest * tolerance)
    least = max(population_size - is_latest.sum(), _LEAST_POINTS - len(latest))
    return np.concatenate([latest, older[: max(min(at_scale, room - is_latest.sum()), least)]])


def _smoothed(superior: Array, rows: int, rng: np.random.Generator) -> Array:
    """Draws with the superior points' mean, and their covariance shrunk toward a sphere.

    A few points span few directions, and γ would flatten the population onto them.
    """
    count, dim = superior.shape
    mean = superior.mean(axis=0)
    deviations = (superior - mean) * np.sqrt(count / (count - 1))
    weight = count / (count + 2 * dim)
    mixing = antithetic_batches(1, rows, count, rng) / np.sqrt(count)
    sphere = antithetic_batches(1, rows, dim, rng) * np.sqrt(np.mean(deviations**2))
    return np.asarray(mean + np.sqrt(weight) * mixing @ deviations + np.sqrt(1 - weight) * sphere)
