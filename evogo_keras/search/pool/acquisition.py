"""The acquisition function: the mean, over draws from the GPs, of a batch's highest utility."""

import math

import numpy as np
from scipy import stats

from evogo_keras.run import Run
from evogo_keras.search.method import Rng
from evogo_keras.search.outcomes import Outcomes
from evogo_keras.space import Array

_JOINT_DRAWS = 512  # for each objective, since the draws must also cover the trade-offs
_MARGINAL_DRAWS = 128
_LEAST_DIRECTION = 1e-3  # an objective of no weight would divide by zero
_SHORT_OF_REFERENCE = 0.02  # the utility's slope there, so that the search still heads for it
_CHUNK = 4096  # rows
_FAILING = 0.15  # the share of a batch that may be expected to fail, beyond the elites' own rate
_EDGE, _KNOWN_EDGE = 0.1, 3  # of a range, and the measurements that make it no bet to go there
_BETTING = 0.5  # the share of a batch that may go to one edge before that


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


def scalarized(outcomes: Outcomes, draws: Array, trade_offs: Array) -> Array:
    """How good each point's objectives are in each draw, which has its own trade-off.

    With m objectives it is the m-th power of the length along that, whose mean is proportional to
    the hypervolume (Zhang and Golovin 2020).
    """
    if (count := outcomes.objective_count) == 1:
        return np.asarray(-draws[0])
    length = np.min(-outcomes.objectives.gaps(np, draws) / trade_offs.T[:, None], axis=0)
    shortfall = _SHORT_OF_REFERENCE * np.log1p(np.maximum(-length, 0))
    return np.asarray(np.maximum(length, 0) ** count - shortfall)


def utilities(outcomes: Outcomes, draws: Array, trade_offs: Array) -> Array:
    """The same, where breaking a limit is worse than anything else."""
    utility, violation = (
        scalarized(outcomes, draws, trade_offs),
        outcomes.objectives.violation(np, draws),
    )
    return np.where(violation > 0, utility.min() - violation, utility)


def promising(outcomes: Outcomes, rows: Array, count: int, rng: Rng) -> Array:
    """The `count` rows that would each add most alone, best first. Its cost is linear.

    If they share a risk, the last third are the best without it.
    """
    normals = rng.standard_normal((len(outcomes.fits), _MARGINAL_DRAWS))
    trade_offs = directions(_MARGINAL_DRAWS, outcomes.objective_count, rng)
    gains, hopes = [np.empty(0)], [np.empty(0)]
    for start in range(0, len(rows), _CHUNK):
        part = np.vstack([outcomes.settled, rows[start : start + _CHUNK]])
        mean, std = outcomes.marginals(part)
        draws = outcomes.derived(part, mean + std * normals[:, None])
        best, utility = _beside(utilities(outcomes, draws, trade_offs), len(outcomes.settled))
        excess = utility - (best if outcomes.objective_count > 1 else np.median(best))
        gains.append(np.maximum(excess, 0).mean(axis=1))
        hopes.append(excess.max(axis=1))
    rows = rows[np.lexsort([-np.concatenate(hopes), -np.concatenate(gains)])]
    exposures, shares = _exposures(outcomes, rows)
    is_shared = exposures[:count].sum(axis=0) > shares * min(count, len(rows))
    safe = np.flatnonzero((exposures <= shares / 2)[:, is_shared].all(axis=1))[: count // 3]
    is_late = ~np.isin(np.arange(len(rows)), safe)
    return np.asarray(rows[np.sort(np.argsort(is_late, kind="stable")[:count])])


def greedy(
    outcomes: Outcomes, rows: Array, pending: Array, count: int, rng: Rng
) -> tuple[Array, Array]:
    """Greedily, the rows that add most to the settled and the pending rows; and what each adds."""
    settled, size = np.vstack([outcomes.settled, pending]), _JOINT_DRAWS * outcomes.objective_count
    everything = np.vstack([settled, rows])
    draws = outcomes.derived(everything, np.add(*outcomes.joint_draws(everything, size, rng)))
    trade_offs = directions(size, outcomes.objective_count, rng)
    best, utility = _beside(utilities(outcomes, draws, trade_offs), len(settled))
    excess, (exposures, shares) = (utility - best).astype("f4"), _exposures(outcomes, rows)
    room = np.where(shares == _BETTING, math.ceil(_BETTING * count), shares * count)

    taken, gains, is_free = [], [], np.ones(len(rows), bool)
    for slot in range(min(count, len(rows))):
        overrun = np.maximum(exposures - np.maximum(room, shares / 4), 0).sum(axis=1)
        fitting = np.flatnonzero(is_free & (overrun <= overrun[is_free].min()))
        added = np.maximum(excess[fitting], 0).mean(axis=1)
        # Once no draw can be improved, each further point is the best of one draw.
        taken.append(
            fitting[added.argmax() if added.any() else excess[fitting, slot % size].argmax()]
        )
        gains.append(added.max())
        excess -= np.maximum(excess[taken[-1]], 0)
        is_free[taken[-1]], room = False, room - exposures[taken[-1]]
    return rows[taken], np.array(gains)


def with_repeats(run: Run, outcomes: Outcomes, rows: Array, gains: Array) -> Array:
    """The chosen rows, of which the last give way to repeats of elites that would gain more.

    Only in a finite space, and once replicates have shown noise. A repeat gains by the chance that
    it changes which row is taken for the best: its knowledge gradient (Frazier et al. 2008).
    """
    if np.isinf(run.space.size) or not run.goals.is_plain or not outcomes.evidence.has_noise:
        return rows
    elites, gp = np.unique(outcomes.settled, axis=0), outcomes.gps[0]
    elites = elites[(run.space.snapped(elites) == elites).all(axis=1) & run.region.allows(elites)]
    if len(elites) < 2:
        return rows
    mean, std = outcomes.marginals(elites)[:, 0, :, 0]
    lowest, second = np.sort(mean)[:2]
    shift = std**2 / np.sqrt(
        std**2 + gp.noise_at(outcomes.encoding(elites))
    )  # of the mean, by one more measurement
    z = -np.where(mean == lowest, second - lowest, mean - lowest) / shift
    gradient = shift * (z * stats.norm.cdf(z) + stats.norm.pdf(z))
    gradient[run.archive.match_pending(elites) >= 0] = 0
    kept = np.argsort(-np.concatenate([gains, gradient]), kind="stable")[: len(rows)]
    return np.asarray(np.vstack([rows, elites])[np.sort(kept)])


def _beside(utility: Array, known: int) -> tuple[Array, Array]:
    """Each draw's best among the first rows, or without any a low one; and the other rows'."""
    return (utility[:known].max(axis=0) if known else utility.min(axis=0)), utility[known:]


def _exposures(outcomes: Outcomes, rows: Array) -> tuple[Array, Array]:
    """Each row's part in each risk, and the share of a batch that may run that risk.

    The risks are failure, and each end of a range where little has been measured.
    """

    def ends(rows: Array) -> Array:
        scaled = outcomes.space.scaled(rows)
        return np.hstack([scaled < _EDGE, scaled > 1 - _EDGE])

    is_bet = ends(outcomes.evidence.rows).sum(axis=0) < _KNOWN_EDGE
    is_free = np.tile(outcomes.region.movable(rows)[:, outcomes.space.numeric], 2)
    risks = outcomes.risks(np.vstack([outcomes.elites, rows]))
    failing = risks[len(outcomes.elites) :] - risks[: len(outcomes.elites)].min()
    exposures = np.c_[np.maximum(failing, 0), (ends(rows) & is_free)[:, is_bet]]
    return exposures, np.r_[_FAILING, np.full(is_bet.sum(), _BETTING)]
