"""Matching a curve: Gauss-Newton steps on a GP of its residuals, fitted near a good point."""

import numpy as np
from scipy import optimize

from evogo_keras.gp.posterior import Posterior
from evogo_keras.run import Run
from evogo_keras.search.batch import fresh
from evogo_keras.search.method import Rng
from evogo_keras.search.outcomes import Outcomes
from evogo_keras.space import Array

_NEAREST = (25, 6)  # points for the GP: at least so many, and so many for each number
_SCATTER = 0.3  # of the step: the other points show the next GP the slopes there
_BASINS, _APART = 4, 0.15  # the most that are looked at, and their distance along a usual axis
_WORTH_GOING_ON = 0.05  # the share of the misfit that a step is expected to remove
_DIFFERENCE = 1e-4  # in the GP's own cube
_NOISY = (0.01, 0.3)  # the noise's variance and its share of the points, which hide the slopes


def rows_for(run: Run, outcomes: Outcomes, count: int, taken: Array, rng: Rng) -> Array:
    """Up to `count` rows, in the best basin where there is still something to gain."""
    space, evidence, standing = run.space, outcomes.evidence, outcomes.evidence.standing
    ((name, fit),) = [(name, outcomes.fits[name]) for name in standing.curves]
    residuals = standing.goals.curves[name].residuals(standing.curves[name][fit.rows])
    known, misfits = evidence.rows[fit.rows], standing.outcomes[fit.rows, 0]
    inputs, numbers = outcomes.encoding(known, evidence.sources[fit.rows]), len(space.numeric)
    starts, rows = np.lexsort([misfits, ~standing.is_allowed[fit.rows]]), taken[:0]
    for _ in range(_BASINS):
        if not len(starts) or len(rows) >= count:
            break
        start = run.region.repaired(space.snapped(known[starts[:1]]), rng)
        here, is_free = outcomes.encoding.as_results(start)[0], run.region.movable(start)[0]
        step, gain, least = _step(outcomes, inputs, residuals, here, is_free[space.numeric])
        size = count - len(rows) if gain > _WORTH_GOING_ON else 1
        spread = max(_SCATTER * np.linalg.norm(step) / numbers**0.5, least)
        cube = np.repeat(space.encode(start), size, axis=0)
        cube[:, :numbers] += step
        cube[1:, :numbers] += spread * rng.standard_normal((size - 1, numbers))
        moved = run.region.repaired(space.decode(cube), rng)
        rows = np.vstack([rows, fresh(run, moved, np.vstack([taken, rows]))])
        distances = np.linalg.norm(inputs[starts] - inputs[starts[0]], axis=1)
        starts = starts[distances > _APART * numbers**0.5]
    return rows


def _step(
    outcomes: Outcomes, inputs: Array, residuals: Array, here: Array, is_free: Array
) -> tuple[Array, float, float]:
    """A step from `here`, the share of the misfit that it should remove, and the least scatter."""
    from evogo_keras.gp.curve import fit_curve

    numbers, whole = len(is_free), outcomes.gps[-1]
    near = np.argsort(np.linalg.norm(inputs - here, axis=1))
    near = near[: max(_NEAREST[0], _NEAREST[1] * numbers)]
    radius = np.abs(inputs[near] - here)[:, :numbers].max() or 1.0
    zoom = np.where(np.arange(len(here)) < numbers, 2 * radius, 1.0)
    centre = np.where(np.arange(len(here)) < numbers, 0.5, here)
    local = fit_curve(
        outcomes.fitter, (inputs[near] - here) / zoom + centre, residuals[near], centre
    )
    low, high = np.maximum(-radius, -here[:numbers]), np.minimum(radius, 1 - here[:numbers])
    if local.noise > _NOISY[0] and local.noise_share > _NOISY[1] and len(near) < len(inputs):
        step, gain = _solved(whole.posterior, here, low, high, is_free)
        return step, gain, radius
    step, gain = _solved(local.posterior, centre, low / zoom[0], high / zoom[0], is_free)
    return step * zoom[0], gain, 1e-12


def _solved(
    gp: Posterior, start: Array, low: Array, high: Array, is_free: Array
) -> tuple[Array, float]:
    axes = np.eye(len(is_free), len(start))[is_free]
    if not len(axes):
        return np.zeros(len(is_free)), 0.0

    def residuals(step: Array) -> Array:
        return np.asarray(gp.mean((start + step @ axes)[None])[0])

    def slopes(step: Array) -> Array:
        ends = gp.mean(start + step @ axes + _DIFFERENCE * np.vstack([axes, -axes]))
        return np.asarray(np.subtract(*np.split(ends, 2)).T / (2 * _DIFFERENCE))

    origin, bounds = np.zeros(len(axes)), (low[is_free] - 1e-12, high[is_free] + 1e-12)
    tolerances = {"xtol": 1e-12, "ftol": 1e-10, "gtol": 1e-14, "max_nfev": 40}
    found = optimize.least_squares(residuals, origin, slopes, bounds, **tolerances)
    gain = 1 - 2 * found.cost / (np.sum(residuals(origin) ** 2) or 1.0)
    return (found.x @ axes)[: len(is_free)], float(gain)
