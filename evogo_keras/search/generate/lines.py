"""What the pool's γ is given: parents with their conditions, and the GPs to be judged by."""

import numpy as np

from evogo_keras.models.pool_model import Aims, Lines
from evogo_keras.search.choose.worth import directions
from evogo_keras.search.prepare.beliefs import Beliefs
from evogo_keras.search.values import Rng
from evogo_keras.space import Array
from evogo_keras.space.region import Region
from evogo_keras.surrogates.outcome_posterior import stacked

_OPTIMISM = (0.0, 2.0)  # with more, the batch goes to the corners of the box
_LIMIT_OPTIMISM = (-1.5, 1.0)  # from safely inside a limit to probably beyond it
_REACH_EXPONENTS = (-1.5, 0)  # of ten, in widths of the box
_PENALTY_EXPONENTS = (0.5, 1.3)  # of ten; a penalty is exact above a weight that is not known
_INPUT_STIFFNESS = 10.0  # a standardized outcome changes by about this across the box
_PARENTS = 8  # the best so many elites, for one objective
_LEAST_CAPACITY = 64
_NO_LIMIT = 1e30


def exploring(beliefs: Beliefs, region: Region, promising: Array, count: int, rng: Rng) -> Lines:
    """Half start from the elites, and half from other rows that look good."""
    trade_offs = directions(count, beliefs.objectives, rng)
    parents = beliefs.elites[rng.integers(min(len(beliefs.elites), _PARENTS), size=count)]
    if beliefs.objectives > 1:
        parents = best_along(beliefs, trade_offs)
    others = promising[: count // 2]
    parents[: len(others)] = others
    optimism = np.column_stack([rng.uniform(*ends, count) for ends in (_OPTIMISM, _LIMIT_OPTIMISM)])
    reach = 10 ** rng.uniform(*_REACH_EXPONENTS, (count, 1))
    penalty = 10 ** rng.uniform(*_PENALTY_EXPONENTS, (count, 1))
    cube = region.space.encode(parents)
    return Lines(cube, trade_offs, optimism, reach, penalty, *_linearized(region, parents))


def exploiting(beliefs: Beliefs, region: Region, trade_offs: Array, reach: float) -> Lines:
    """From the best elite for each trade-off, by the GPs' means, a deviation inside the limits."""
    parents, ones = best_along(beliefs, trade_offs), np.ones((len(trade_offs), 1))
    conditions = ones * [0.0, -1.0], reach * ones, 10 ** _PENALTY_EXPONENTS[1] * ones
    cube = region.space.encode(parents)
    return Lines(cube, trade_offs, *conditions, *_linearized(region, parents))


def best_along(beliefs: Beliefs, trade_offs: Array) -> Array:
    gaps = beliefs.gaps[: beliefs.front_size]
    return np.asarray(beliefs.elites[(gaps / trade_offs[:, None]).max(axis=2).argmin(axis=1)])


def forbidden_directions(region: Region, rows: Array) -> Array:
    return _linearized(region, rows)[2]


def aims(beliefs: Beliefs) -> Aims:
    """The GPs are padded to a power of two, so that a growing run seldom compiles."""
    gps, count = [gp.frozen for gp in beliefs.gps], beliefs.objectives
    most = max(_LEAST_CAPACITY, *(len(gp.points) for gp in gps))
    limits = np.clip(beliefs.limits, -_NO_LIMIT, _NO_LIMIT).T
    zeros, units = np.array([(gp.zero, gp.unit) for gp in beliefs.gps[:count]]).T
    gaps = np.array([zeros - beliefs.reference, units]) / beliefs.spans
    columns = (array[:, None, None] for array in (*limits, *gaps))
    return Aims(stacked(gps, 1 << (most - 1).bit_length()), *columns)


def _linearized(region: Region, rows: Array) -> tuple[Array, Array, Array]:
    """The input constraints at each row, as `Lines` has them."""
    space = region.space
    excess, slopes = region.linearized(rows)
    numeric, widths = space.numeric, space.high - space.low
    stretch = np.where(space.is_log, rows, 1)[:, numeric] * space.axis_length / widths[numeric]
    slopes = slopes[..., numeric] * stretch[:, None]
    lengths = np.linalg.norm(slopes, axis=2)
    lengths = np.where(lengths > 0, lengths, np.inf)
    normals, slack = (
        slopes / lengths[..., None],
        -np.nan_to_num(excess, posinf=0, neginf=0) / lengths,
    )

    is_equality = region.is_equality
    _, strengths, fixed = np.linalg.svd(normals[:, is_equality], full_matrices=False)
    normals = np.pad(normals[:, ~is_equality], [(0, 0), (0, 0), (0, space.dim - len(numeric))])
    stiff = (_INPUT_STIFFNESS * part for part in (normals, slack[:, ~is_equality]))
    return *stiff, fixed * (strengths > 1e-9)[..., None]
