"""The acquisition function: the mean, over draws from the GPs, of a batch's highest utility."""

import numpy as np
from scipy import stats

from evogo_keras.run import Run
from evogo_keras.run.archive import fingerprints
from evogo_keras.search.method import Rng
from evogo_keras.search.outcomes import Outcomes
from evogo_keras.space import Array

_JOINT_DRAWS = 512  # for each objective, since the draws must also cover the trade-offs
_MARGINAL_DRAWS = 128
_LEAST_DIRECTION = 1e-3  # an objective of no weight would divide by zero
_SHORT_OF_REFERENCE = 0.02  # the utility's slope there, so that the search still heads for it
_CHUNK = 4096  # rows


def directions(count: int, objectives: int, rng: Rng) -> Array:
    """Trade-offs, spread evenly over the positive part of the sphere, so that no gap is missed."""
    if objectives == 1:
        return np.ones((count, 1))
    cuts = stats.qmc.Halton(objectives - 1, seed=rng).random(count)
    shares, left = np.empty((count, objectives)), np.ones(count)
    for axis, quantiles in enumerate(cuts.T):  # a direction's squares are Dirichlet(1/2, ...)
        shares[:, axis] = left * stats.beta.ppf(quantiles, 0.5, (objectives - axis - 1) / 2)
        left = left - shares[:, axis]
    shares[:, -1] = left
    lengths = np.sqrt(shares) + _LEAST_DIRECTION
    return np.asarray(lengths / np.linalg.norm(lengths, axis=1, keepdims=True))


def utilities(outcomes: Outcomes, draws: Array, trade_offs: Array) -> Array:
    """Each point's utility in each draw of the GPs, which has its own trade-off.

    With m objectives it is the m-th power of the length along that, whose mean is proportional to
    the hypervolume (Zhang and Golovin 2020). Breaking a limit is worse than anything else.
    """
    utility = -draws[0]
    if (count := outcomes.objective_count) > 1:
        length = np.min(-outcomes.objectives.gaps(np, draws) / trade_offs.T[:, None], axis=0)
        shortfall = _SHORT_OF_REFERENCE * np.log1p(np.maximum(-length, 0))
        utility = np.maximum(length, 0) ** count - shortfall
    violation = outcomes.objectives.violation(np, draws)
    return np.where(violation > 0, utility.min() - violation, utility)


def promising(outcomes: Outcomes, rows: Array, count: int, rng: Rng) -> Array:
    """The `count` rows that would each add most alone, best first. Its cost is linear."""
    normals = rng.standard_normal((len(outcomes.gps), _MARGINAL_DRAWS))
    trade_offs = directions(_MARGINAL_DRAWS, outcomes.objective_count, rng)
    gains, hopes = [np.empty(0)], [np.empty(0)]
    for start in range(0, len(rows), _CHUNK):
        mean, std = outcomes.marginals(np.vstack([outcomes.elites, rows[start : start + _CHUNK]]))
        everything = utilities(outcomes, mean + std * normals[:, None], trade_offs)
        known, utility = np.split(everything, [len(outcomes.elites)])
        best = known.max(axis=0)
        excess = utility - (best if outcomes.objective_count > 1 else np.median(best))
        gains.append(np.maximum(excess, 0).mean(axis=1))
        hopes.append(excess.max(axis=1))
    return rows[np.lexsort([-np.concatenate(hopes), -np.concatenate(gains)])[:count]]


def greedy(
    outcomes: Outcomes, rows: Array, pending: Array, count: int, rng: Rng
) -> tuple[Array, Array]:
    """Greedily, the rows that add most to the elites and the pending rows; and what each adds."""
    settled, size = np.vstack([outcomes.elites, pending]), _JOINT_DRAWS * outcomes.objective_count
    cube, draws = outcomes.space.encode(np.vstack([settled, rows])), []
    for gp in outcomes.gps:
        mean, factor = gp.posterior.joint(cube)
        half = factor.astype("f4") @ rng.standard_normal((len(cube), size // 2), "f4")
        draws.append(mean + np.hstack([half, -half]))
    everything = utilities(
        outcomes, np.array(draws), directions(size, outcomes.objective_count, rng)
    )
    known, utility = np.split(everything, [len(settled)])
    excess = (utility - known.max(axis=0)).astype("f4")

    taken, gains = [], []
    for slot in range(min(count, len(rows))):
        added = np.maximum(excess, 0).mean(axis=1)
        # Once no draw can be improved, each further point is the best of one draw.
        taken.append(added.argmax() if added.any() else excess[:, slot % size].argmax())
        gains.append(added[taken[-1]])
        excess -= np.maximum(excess[taken[-1]], 0)
        excess[taken[-1]] = -np.inf
    return rows[taken], np.array(gains)


def with_repeats(run: Run, outcomes: Outcomes, rows: Array, gains: Array) -> Array:
    """The chosen rows, of which the last give way to repeats of elites that would gain more.

    Only in a finite space, and once replicates have shown noise. A repeat gains by the chance that
    it changes which row is taken for the best: its knowledge gradient (Frazier et al. 2008).
    """
    if np.isinf(run.space.size) or not run.goals.is_plain or not _is_noisy(run):
        return rows
    elites, gp = np.unique(outcomes.elites, axis=0), outcomes.gps[0]
    elites = elites[(run.space.snapped(elites) == elites).all(axis=1) & run.region.allows(elites)]
    if len(elites) < 2:
        return rows
    mean, std = gp.marginal(run.space.encode(elites))
    lowest, second = np.sort(mean)[:2]
    shift = std**2 / np.sqrt(std**2 + gp.noise)  # of the mean, by one more measurement
    z = -np.where(mean == lowest, second - lowest, mean - lowest) / shift
    gradient = shift * (z * stats.norm.cdf(z) + stats.norm.pdf(z))
    gradient[run.archive.match_pending(elites) >= 0] = 0
    kept = np.argsort(-np.concatenate([gains, gradient]), kind="stable")[: len(rows)]
    return np.asarray(np.vstack([rows, elites])[np.sort(kept)])


def _is_noisy(run: Run) -> bool:
    ids = run.archive.finished_ids()
    ids = ids[np.isfinite(run.archive.entries["value"][ids])]
    rows, values = run.archive.rows[ids], run.archive.entries["value"][ids]
    return len(set(fingerprints(np.column_stack([rows, values])))) > len(set(fingerprints(rows)))
