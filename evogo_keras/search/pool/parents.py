"""From good rows to more: their neighbours, and the conditions under which γ moves them."""

from typing import NamedTuple

import numpy as np

from evogo_keras.runtime.backend import Tensor
from evogo_keras.search.method import Rng
from evogo_keras.search.outcomes import Outcomes
from evogo_keras.search.pool.acquisition import directions
from evogo_keras.space import Array
from evogo_keras.space.constraints import as_read
from evogo_keras.space.region import Region

OFFSPRING = 96  # of γ
_OPTIMISM = (0.0, 2.0)  # with more, the batch goes to the corners of the box
_LIMIT_OPTIMISM = (-1.5, 1.0)  # from safely inside a limit to probably beyond it
_RADIUS_EXPONENTS = (-1.5, 0)  # of ten, in widths of the box
_PENALTY_EXPONENTS = (0.5, 1.3)  # of ten; a penalty is exact above a weight that is not known
_INPUT_STIFFNESS = 10.0  # a standardized outcome changes by about this across the box
_PARENTS = 8  # the best so many elites, for one objective
_STEP_EXPONENTS = (-3.0, -0.5)  # of ten: the range of step lengths, in widths of the box
_CROSSED, _DIFFERENCED = 0.2, 0.2  # the shares that take from a mate, or move as two mates differ


class Conditions(NamedTuple):
    """What each offspring is made from, a row for each."""

    rows: Tensor  # as a formula reads them
    parents: Tensor  # the same in the unit cube
    inputs: Tensor  # and as the GPs see them
    movable: Tensor  # 1 for each number that is neither held nor inactive
    directions: Tensor  # w: a unit vector from the reference toward better objectives
    optimism: Tensor  # β: the deviations that are hoped for, in objectives and in limits
    radius: Tensor  # of the trust region, along each axis
    penalty: Tensor  # the weight of a broken constraint
    normals: Tensor  # of the inequalities on the inputs, at the parent
    slack: Tensor  # the parent's distance from each
    fixed: Tensor  # orthonormal directions that the equalities forbid


def neighbours(outcomes: Outcomes, parents: Array, count: int, rng: Rng) -> Array:
    """Steps of every length, in anything from one variable to all. They alone change choices."""
    space, mates = outcomes.space, outcomes.elites
    rows = parents[rng.integers(len(parents), size=count)]
    if space.conditions:  # a variable that becomes active may start anywhere
        drawn = space.from_quantiles(rng.random((count, len(space.free))))
        rows = np.where(space.is_active(rows), rows, drawn)
    first, second = (mates[rng.integers(len(mates), size=count)] for _ in range(2))
    cube, numbers = space.encode(rows), len(space.numeric)

    lengths = 10 ** rng.uniform(*_STEP_EXPONENTS, (count, 1))
    lengths = np.maximum(lengths, 1.5 * space.step_widths(cube[0])[:numbers])
    cube[:, :numbers] += lengths * rng.standard_normal((count, numbers))
    stepped = space.decode(cube)
    for column in space.options:
        stepped[:, column] = rng.integers(space.high[column] + 1, size=count)

    kinds = rng.random((count, 1))
    changes = rng.random(rows.shape) < max(len(space.free), 1) ** -rng.random((count, 1))
    changes[np.arange(count), rng.choice(space.free, count)] = True
    changed = np.where(changes, np.where(kinds < _CROSSED, first, stepped), rows)

    # Such a difference lies along valleys and along linear equalities.
    shift = rng.random((count, 1)) ** 2 * (first - second)
    shift[:, list(space.options)] = 0
    rows = np.where(kinds > 1 - _DIFFERENCED, space.snapped(rows + shift), changed)
    return outcomes.region.repaired(rows, rng)


def exploring(outcomes: Outcomes, promising: Array, rng: Rng) -> Conditions:
    """Half start from the elites, and half from other rows that look good."""
    count = OFFSPRING
    trade_offs = directions(count, outcomes.objective_count, rng)
    parents = outcomes.elites[rng.integers(min(len(outcomes.elites), _PARENTS), size=count)]
    if outcomes.objective_count > 1:
        parents = _best_along(outcomes, trade_offs)
    others = promising[: count // 2]
    parents[: len(others)] = others
    optimism = np.column_stack([rng.uniform(*ends, count) for ends in (_OPTIMISM, _LIMIT_OPTIMISM)])
    radius = 10 ** rng.uniform(*_RADIUS_EXPONENTS, (count, 1))
    penalty = 10 ** rng.uniform(*_PENALTY_EXPONENTS, (count, 1))
    aims = trade_offs, optimism, radius, penalty
    return Conditions(*forms(outcomes, parents), *aims, *linearized(outcomes.region, parents))


def exploiting(outcomes: Outcomes, trade_offs: Array, radius: float) -> Conditions:
    """From the best elite for each trade-off, by the GPs' means, a deviation inside the limits."""
    parents, ones = _best_along(outcomes, trade_offs), np.ones((len(trade_offs), 1))
    conditions = ones * [0.0, -1.0], radius * ones, 10 ** _PENALTY_EXPONENTS[1] * ones
    constraints = linearized(outcomes.region, parents)
    return Conditions(*forms(outcomes, parents), trade_offs, *conditions, *constraints)


def forms(outcomes: Outcomes, rows: Array) -> tuple[Array, Array, Array, Array]:
    """The first four of the `Conditions`."""
    space, inputs = outcomes.space, outcomes.encoding.as_results(rows)
    movable = outcomes.region.movable(rows)[:, space.numeric] * 1.0
    return as_read(space, rows), space.encode(rows), inputs, movable


def _best_along(outcomes: Outcomes, trade_offs: Array) -> Array:
    gaps = outcomes.gaps[: outcomes.front_size]
    return np.asarray(outcomes.elites[(gaps / trade_offs[:, None]).max(axis=2).argmin(axis=1)])


def linearized(region: Region, rows: Array) -> tuple[Array, Array, Array]:
    """The input constraints at each row, as `Conditions` has them."""
    space = region.space
    excess, slopes = region.linearized(rows)
    numeric, widths = space.numeric, space.high - space.low
    stretch = np.where(space.is_log, rows, 1)[:, numeric] * space.axis_length / widths[numeric]
    slopes = slopes[..., numeric] * (stretch * region.movable(rows)[:, numeric])[:, None]
    lengths = np.linalg.norm(slopes, axis=2)
    lengths = np.where(lengths > 0, lengths, np.inf)
    normals, slack = (
        slopes / lengths[..., None],
        -np.nan_to_num(excess, posinf=0, neginf=0) / lengths,
    )

    is_equality = region.is_equality
    _, strengths, fixed = np.linalg.svd(normals[:, is_equality], full_matrices=False)
    stiff = (_INPUT_STIFFNESS * part[:, ~is_equality] for part in (normals, slack))
    return *stiff, fixed * (strengths > 1e-9)[..., None]
