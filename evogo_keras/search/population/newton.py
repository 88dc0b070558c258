"""Newton steps of γ's affine part on one frozen GP. This is no training: nothing here is Keras.

Among many variables the steps keep to a few directions, and only while those explain the values.
"""

from dataclasses import dataclass, replace

import numpy as np

from evogo_keras.config import AdaptiveConfig
from evogo_keras.gp.posterior import Posterior
from evogo_keras.run.archive import Evaluated, Origin
from evogo_keras.run.costs import explained_variance, without_failures
from evogo_keras.run.state import Frame
from evogo_keras.search.loans import Loans
from evogo_keras.search.method import Fit, Rng, Sample, TrainingData
from evogo_keras.search.population import data, step, subspace
from evogo_keras.space import Array
from evogo_keras.space.sampling import antithetic_batches

_WORTH_A_METRIC, _WORTH_FOLLOWING = 0.8, 0.9  # the R² of the plain GP, and of that with a metric
_LEAST_POINTS = 100  # on fewer, a fitted metric explains anything
_CAPACITIES = (200, 1000)  # the range of two batches' points
_PARENT_SHARE, _LEAST_PARENTS = 0.03, 5
_LEAST_DRAWS = 128  # that a step averages over
_SMOOTHING = 0.35  # in spreads, for an exact GP; a poorer one is averaged more widely
_SIZES = (0.01, 1.3)  # of the last spread, for an exact GP
_STARTS = 5  # best points that the steps may start from, besides the centre
_HAIR = 1e-5  # in spreads: a centre this near a face is put as far outside, to hit it exactly

_FOR_A_SUBSPACE = (3000, 5)  # the most points: in all, or for each variable
_SUBSPACE_POINTS = 300  # plenty for a GP in so few dimensions
_SUBSPACE_SPREAD = 0.15  # in its own box, whose faces then lie about where the data end
_PROJECTIONS = 50  # onto the box and onto the valley, in turn
_REST = 3  # the variance that a direction adds, over that of its curvature alone


@dataclass(frozen=True)
class Descent:
    """Where the steps ended, in the frame of `data`: γ(u) = centre + matrix u."""

    data: Sample
    fit: Fit
    posterior: Posterior
    centre: Array
    matrix: Array
    means: Array  # the GP's, over the population before each step
    is_in_subspace: bool = False

    def gamma(self, inputs: Array) -> Array:
        return self.centre + inputs @ self.matrix.T


def descent(
    evaluated: Evaluated,
    near: TrainingData,
    plain: Fit,
    config: AdaptiveConfig,
    size: int,
    loans: Loans,
    rng: Rng,
) -> Descent | None:
    """None if the data are too few, the GP is too poor, or the steps end beside a failure."""
    frame, dim = near.frame, len(near.frame.origin)
    if not config.takes_newton_steps:
        return None
    # The points from before a change of the space crowd in the old box, and would set the scale.
    changes = evaluated.generations[evaluated.origins == Origin.FRONTIER]
    is_current = evaluated.generations >= changes.max(initial=evaluated.generations.min())
    is_current &= evaluated.origins != Origin.REFINED
    evaluated = evaluated.where(is_current & (without_failures(evaluated.costs) == evaluated.costs))
    found = None
    try:
        if config.metric and dim > max(config.full_matrix_limit, 2 * subspace.MOST_DIRECTIONS):
            latest = evaluated[data.first_comparable(evaluated, frame, config, size) :]
            found = _in_subspace(latest, frame, plain, config, loans, rng)
        elif plain.reliability >= _WORTH_A_METRIC and (
            sample := _nearest(evaluated, frame, config, size)
        ):
            posterior, fit = fitted(sample, config, loans, rng)
            if fit.reliability >= _WORTH_FOLLOWING:
                found = descend(sample, fit, posterior, config.walk_steps, rng)
    except np.linalg.LinAlgError:
        return None
    if found is None:
        return None
    centre = frame.to_local(found.data.frame.to_cube(found.centre[None]))[0]
    return None if data.is_nearest_a_failure(near, centre) else found


def fitted(sample: Sample, config: AdaptiveConfig, loans: Loans, rng: Rng) -> tuple[Posterior, Fit]:
    from evogo_keras.gp.metric import MetricFitter

    fitter = loans.get(MetricFitter, sample.points.shape[1], config.warps, config.metric)
    fitter.fit(sample.frame, sample.points, sample.costs, rng)
    posterior, targets = fitter.model.frozen(), fitter.model.data[1].numpy()[:, 0]
    reliability = explained_variance(targets, posterior.left_out()[0])
    return posterior, Fit(targets, reliability, mean=lambda x: posterior.mean(x)[:, 0])


def descend(
    sample: Sample, fit: Fit, gp: Posterior, steps: int, rng: Rng, least: float = 1.0
) -> Descent:
    """Narrow the population as far as the GP's error allows, or to `least` if that is less."""
    frame, dim, error = sample.frame, sample.points.shape[1], np.sqrt(1 - fit.reliability)
    all_draws = np.split(antithetic_batches(steps, max(_LEAST_DRAWS, 4 * dim), dim, rng), steps)
    smoothing = min(_SMOOTHING + 2 * error, 1)
    starts = np.r_[np.zeros((1, dim)), sample.parents[:_STARTS]]
    centre = min(starts, key=lambda x: gp.mean(x + smoothing * all_draws[0]).mean())
    limits = step.Limits(frame, centre, np.log([max(_SIZES[0], min(error, least)), _SIZES[1]]))
    matrix, means = np.eye(dim), []
    with np.errstate(all="ignore"):
        for draws in all_draws:
            means.append(gp.mean(centre + draws @ matrix.T).mean())
            found = step.derivatives(gp, centre, matrix, draws, smoothing)
            centre, matrix = step.newton_step(found, limits, centre, matrix)
    if not np.isfinite([centre, *matrix]).all():
        raise np.linalg.LinAlgError("a Newton step is not finite")
    cube, hair = frame.to_cube(centre[None]), _HAIR * frame.spreads
    cube = np.where(cube < hair, -hair, np.where(cube > 1 - hair, 1 + hair, cube))
    return Descent(sample, fit, gp, frame.to_local(cube)[0], matrix, np.array(means))


def _nearest(
    evaluated: Evaluated, frame: Frame, config: AdaptiveConfig, size: int
) -> Sample | None:
    """The points nearest to the population, if they are as many as a quadratic's coefficients."""
    dim = len(frame.origin)
    # A mutation lies far outside a narrow population, and would set the scale of the values.
    # The search for a subspace keeps them, since it ends lower in valleys with them.
    evaluated = evaluated.where(evaluated.origins != Origin.MUTATED)
    batches = int(np.clip(2 * size, *_CAPACITIES))
    room = config.surrogate_points or max(batches, data.points_for_hessian(dim))
    least = max(_LEAST_POINTS, data.quadratic_terms(dim))
    if not data.uses_full_matrix(config, dim) or min(room, len(evaluated)) < least:
        return None
    local, costs = frame.to_local(evaluated.cube), without_failures(evaluated.costs)
    nearest = np.argsort(data.radii(local), kind="stable")[:room]
    nearest = nearest[np.argsort(costs[nearest], kind="stable")]
    best = np.argsort(costs, kind="stable")[: max(_LEAST_PARENTS, int(_PARENT_SHARE * size))]
    return Sample(frame, local[nearest], costs[nearest], local[best])


def _in_subspace(
    latest: Evaluated, frame: Frame, plain: Fit, config: AdaptiveConfig, loans: Loans, rng: Rng
) -> Descent | None:
    """Steps on the projections onto a few directions, lifted to all variables.

    A trained γ overshoots an oblique valley. So the GP gets points from all the latest batches,
    and its frame is moved within the subspace, to the best of them.
    """
    dim = len(frame.origin)
    if len(latest) < max(_LEAST_POINTS, subspace.least_points(dim)):
        return None
    latest = latest[-max(_FOR_A_SUBSPACE[0], _FOR_A_SUBSPACE[1] * dim) :]
    # The ordinary draws come last, since a subspace is judged by those. The others cluster.
    latest = latest[np.argsort(~np.isin(latest.origins, data.SPECIAL), kind="stable")]
    local, costs = frame.to_local(latest.cube), without_failures(latest.costs)
    if (found := subspace.find(local, costs, plain.reliability)) is None:
        return None
    directions, ranking = found.directions, np.argsort(costs, kind="stable")
    kept = ranking[np.unique(np.linspace(0, len(ranking) - 1, _SUBSPACE_POINTS).astype(int))]
    shift = directions @ (local[ranking[0]] @ directions)
    basis = np.diag(frame.basis) if frame.basis.ndim == 1 else frame.basis
    points, identity = local[kept] - shift, np.eye(directions.shape[1])
    whole = Sample(Frame(frame.to_cube(shift[None])[0], basis), points, costs[kept], points)
    box, points = (
        Frame(np.full(len(identity), 0.5), _SUBSPACE_SPREAD * identity),
        points @ directions,
    )
    projected = Sample(box, points, whole.costs, points)

    gp, fit = fitted(projected, config, loans, rng)
    # The GP's own R² flatters it: the directions were fitted to the same points.
    fit = replace(fit, reliability=min(fit.reliability, found.reliability))
    if fit.reliability < subspace.WORTH_FOLLOWING:
        return None
    # What is unexplained comes from all other directions. At this size, these are as curved as
    # one of them, which a trained γ needs: it overshoots a steeper oblique wall.
    least = ((1 - fit.reliability) / (_REST * dim)) ** 0.25
    small = descend(projected, fit, gp, config.walk_steps, rng, least)

    lifted = {name: directions @ gp.arrays[name] for name in ("metric", "axes", "gradient")}
    lifted["quadratic"] = directions @ gp.arrays["quadratic"] @ directions.T
    return Descent(
        whole,
        replace(fit, mean=lambda x: gp.mean(x @ directions)[:, 0]),
        replace(gp, arrays=gp.arrays | lifted),
        _inside(whole.frame, directions, small.centre),
        np.eye(dim) + directions @ (small.matrix - identity) @ directions.T,
        small.means,
        is_in_subspace=True,
    )


def _inside(frame: Frame, directions: Array, centre: Array) -> Array:
    """A point in the box with these projections. Clipping alone would leave the valley."""
    local = np.zeros((1, len(directions)))
    for _ in range(_PROJECTIONS):
        local += (centre - local @ directions) @ directions.T
        local = frame.to_local(np.clip(frame.to_cube(local), 0, 1))
    return np.asarray(local[0])
