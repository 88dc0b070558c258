"""Choosing by draws from the GPs: a batch is worth the mean, over the draws, of its best point."""

import numpy as np
from scipy import stats

from evogo_keras.search.prepare.beliefs import Beliefs
from evogo_keras.search.values import Rng
from evogo_keras.space import Array

_JOINT_DRAWS = 512  # for each objective, since the draws must also cover the trade-offs
_MARGINAL_DRAWS = 128
_LEAST_DIRECTION = 1e-3  # an objective of no weight would divide by zero
_SHORT_OF_REFERENCE = 0.02  # the slope of the worth there, so that the search still heads for it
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


def worths(beliefs: Beliefs, draws: list[Array], trade_offs: Array) -> Array:
    """Each point's worth in each draw of the GPs, which has its own trade-off.

    With m objectives it is the m-th power of the reach along that, whose mean is proportional to
    the hypervolume (Zhang and Golovin 2020). Breaking a limit is worth less than anything else.
    """
    worth = -draws[0]
    if (count := beliefs.objectives) > 1:
        reach = np.inf
        for index, gp in enumerate(beliefs.gps[:count]):
            room = (beliefs.reference[index] - gp.values(draws[index])) / beliefs.spans[index]
            reach = np.minimum(reach, room / trade_offs[:, index])
        worth = np.maximum(reach, 0) ** count - _SHORT_OF_REFERENCE * np.log1p(
            np.maximum(-reach, 0)
        )
    beyond = [
        np.maximum(np.maximum(t - high, low - t), 0)
        for t, (low, high) in zip(draws, beliefs.limits, strict=True)
        if np.isfinite(low) or np.isfinite(high)
    ]
    violation = sum(beyond)
    return np.where(violation > 0, worth.min() - violation, worth) if beyond else worth


def promising(beliefs: Beliefs, rows: Array, count: int, rng: Rng) -> Array:
    """The `count` rows that would each add most alone, best first. Its cost is linear."""
    normals = rng.standard_normal((len(beliefs.gps), _MARGINAL_DRAWS))
    trade_offs = directions(_MARGINAL_DRAWS, beliefs.objectives, rng)
    gains, hopes = [np.empty(0)], [np.empty(0)]
    for start in range(0, len(rows), _CHUNK):
        cube = beliefs.space.encode(np.vstack([beliefs.elites, rows[start : start + _CHUNK]]))
        moments = (gp.marginal(cube) for gp in beliefs.gps)
        draws = [m[:, None] + s[:, None] * z for (m, s), z in zip(moments, normals, strict=True)]
        known, worth = np.split(worths(beliefs, draws, trade_offs), [len(beliefs.elites)])
        best = known.max(axis=0)
        excess = worth - (best if beliefs.objectives > 1 else np.median(best))
        gains.append(np.maximum(excess, 0).mean(axis=1))
        hopes.append(excess.max(axis=1))
    return rows[np.lexsort([-np.concatenate(hopes), -np.concatenate(gains)])[:count]]


def chosen(
    beliefs: Beliefs, rows: Array, pending: Array, count: int, rng: Rng
) -> tuple[Array, Array]:
    """Greedily, the rows that add most to the elites and the pending rows; and what each adds."""
    settled, size = np.vstack([beliefs.elites, pending]), _JOINT_DRAWS * beliefs.objectives
    cube, draws = beliefs.space.encode(np.vstack([settled, rows])), []
    for gp in beliefs.gps:
        mean, factor = gp.joint(cube)
        half = factor.astype("f4") @ rng.standard_normal((len(cube), size // 2), "f4")
        draws.append(mean[:, None] + np.hstack([half, -half]))
    everything = worths(beliefs, draws, directions(size, beliefs.objectives, rng))
    known, worth = np.split(everything, [len(settled)])
    excess = (worth - known.max(axis=0)).astype("f4")

    taken, gains = [], []
    for slot in range(min(count, len(rows))):
        added = np.maximum(excess, 0).mean(axis=1)
        # Once no draw can be improved, each further point is the best of one draw.
        taken.append(added.argmax() if added.any() else excess[:, slot % size].argmax())
        gains.append(added[taken[-1]])
        excess -= np.maximum(excess[taken[-1]], 0)
        excess[taken[-1]] = -np.inf
    return rows[taken], np.array(gains)
