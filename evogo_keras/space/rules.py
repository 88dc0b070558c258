"""Mending rows that break a rule: a condition with `or`, `count` or a choice in it."""

import numpy as np

from evogo_keras.space.expressions import Comparison, Condition
from evogo_keras.space.space import Array, Space

_BLIND_MOVE = 0.5  # in ranges: what it costs to draw a variable anew
_CHANCE = 0.7  # the deviation of a cost's logarithm, so that every way to mend gets its turn
_BEYOND = 0.3  # in ranges: the most by which a strict or a curved inequality is passed
_DIFFERENCE = 1e-7  # for derivatives, in ranges


def enforce(
    rule: Condition,
    space: Space,
    rows: Array,
    wanted: Array,
    movable: Array,
    rng: np.random.Generator,
) -> None:
    """Change the `wanted` ones of the `rows` a little, so that the rule is likely to hold.

    A variable that this sets, or that the rule leaves one value, is no longer `movable`.
    """
    if not len(wanted) or not rule.columns:
        return
    if not isinstance(rule, Comparison):
        costs = np.array([_costs(p, space, rows[wanted], movable[wanted]) for p in rule.parts])
        costs = (costs + 1e-9) * rng.lognormal(0, _CHANCE, costs.shape)
        for part, ranks in zip(rule.parts, costs.argsort(axis=0).argsort(axis=0), strict=True):
            enforce(part, space, rows, wanted[ranks < rule.count], movable, rng)
        return
    if len(todo := wanted[~rule.holds(rows[wanted])]):
        rows[todo] = _moved(rule, space, rows[todo], movable[todo], rng)
    if len(rule.columns) == 1 and rule.relation in ("<=", "=="):
        is_only = rule.relation == "==" or (rule.excess.at(np.array([space.low, space.high])) >= 0)
        movable[wanted if np.all(is_only) else todo, *rule.columns] = False


def _costs(rule: Condition, space: Space, rows: Array, movable: Array) -> Array:
    """About how far each row has to move, in ranges."""
    if not isinstance(rule, Comparison):
        costs = np.reshape([_costs(p, space, rows, movable) for p in rule.parts], (-1, len(rows)))
        return np.asarray(np.sort(costs, axis=0)[: max(rule.count, 0)].sum(axis=0))
    columns, distances = sorted(rule.columns), np.full(len(rows), _BLIND_MOVE)
    if rule.relation != "!=" and rule.columns.isdisjoint(space.options):
        lengths = np.linalg.norm(_slopes(rule, space, rows), axis=1)
        np.divide(np.abs(rule.excess.at(rows)), lengths, out=distances, where=lengths > 0)
    return np.where(rule.holds(rows), 0, np.where(movable[:, columns].any(1), distances, np.inf))


def _moved(
    rule: Comparison, space: Space, rows: Array, movable: Array, rng: np.random.Generator
) -> Array:
    """By Newton's shortest step, or where there is no slope, with a variable drawn anew."""
    columns, linear, moved = sorted(rule.columns), rule.excess.linear, rows.copy()
    low, high, gaps = space.low[columns], space.high[columns], space.gaps[columns]
    free = movable[:, columns] & (low < high)
    lots = rng.random(free.shape) * free
    is_drawn = free & (lots == lots.max(axis=1, keepdims=True))
    if gaps.any():  # several roundings would not add up to the step
        free = is_drawn
    slopes = _slopes(rule, space, rows) * free * (rule.relation != "!=")
    excess = rule.excess.at(rows)[:, None]
    is_falling = np.sign(slopes) * np.where(excess < 0, -1, 1) > 0
    slopes *= rows[:, columns] != np.where(is_falling, low, high)
    lengths = np.linalg.norm(slopes, axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        distances = excess / lengths
        if rule.relation == "<" or (rule.relation == "<=" and not linear):
            distances += _BEYOND * rng.random(distances.shape) ** 3
        step = np.nan_to_num(distances * (slopes / lengths) * (high - low))
    ends = rows[:, columns] - step
    if len(columns) == 1 and rule.relation in ("<=", "==") and linear and linear[columns[0]]:
        ends[:] = -linear.get(-1, 0.0) / linear[columns[0]] + 0.0  # without rounding
    if (is_flat := lengths == 0).any():
        drawn = rng.uniform(low - gaps / 2, high + gaps / 2, ends.shape)
        ends, free = np.where(is_flat, drawn, ends), np.where(is_flat, is_drawn, free)
    moved[:, columns] = np.where(free, _snapped(space, columns, ends), moved[:, columns])
    if gaps.any():  # rounding to a step may have fallen short
        further = _snapped(space, columns, ends - np.sign(step) * gaps)
        moved[:, columns] = np.where(free & ~rule.holds(moved)[:, None], further, moved[:, columns])
    return moved


def _snapped(space: Space, columns: list[int], values: Array) -> Array:
    values = np.clip(values, space.low[columns], space.high[columns])
    for index, column in enumerate(columns):
        if grid := space.grids.get(column):
            values[:, index] = grid.values(grid.positions(values[:, index]))
    return values


def _slopes(rule: Comparison, space: Space, rows: Array) -> Array:
    """Of the excess, by the range of each variable that it reads."""
    columns, widths = sorted(rule.columns), space.high - space.low
    if linear := rule.excess.linear:
        return np.array([[linear[column] * widths[column] for column in columns]])
    steps = _DIFFERENCE * widths * (np.arange(len(widths)) == np.c_[columns])
    with np.errstate(invalid="ignore"):
        changes = [rule.excess.at(rows + step) for step in steps] - rule.excess.at(rows)
    return np.asarray(np.nan_to_num(changes.T, posinf=0, neginf=0) / _DIFFERENCE)
