"""Mending rows that break a rule: a condition with `or`, `count` or a choice in it."""

import numpy as np

from evogo_keras.space.expressions import Comparison, Condition
from evogo_keras.space.space import Array, Space

_BLIND_MOVE = 0.5  # in ranges: what it costs to draw a variable anew
_CHANCE = 0.7  # the deviation of a cost's logarithm, so that every way to mend gets its turn
_BEYOND = 0.3  # in ranges: the most by which a strict inequality is passed


def enforce(
    rule: Condition,
    space: Space,
    rows: Array,
    is_wanted: Array,
    movable: Array,
    rng: np.random.Generator,
) -> None:
    """Change the wanted `rows` a little, so that the rule is likely to hold.

    A number that then lies on the rule's edge is no longer `movable`.
    """
    if not is_wanted.any():
        return
    if isinstance(rule, Comparison):
        todo = np.flatnonzero(is_wanted & ~rule.holds(rows))
        rows[todo] = _moved(rule, space, rows[todo], movable[todo], rng)
        if len(rule.columns) == 1 and rule.relation in ("<=", "=="):
            movable[is_wanted & (rule.excess.at(rows) == 0), *rule.columns] = False
    elif rule.parts:
        costs = np.array([_costs(part, space, rows, movable) for part in rule.parts])
        costs = (costs + 1e-9) * rng.lognormal(0, _CHANCE, costs.shape)
        for part, ranks in zip(rule.parts, costs.argsort(axis=0).argsort(axis=0), strict=True):
            enforce(part, space, rows, is_wanted & (ranks < rule.count), movable, rng)


def _costs(rule: Condition, space: Space, rows: Array, movable: Array) -> Array:
    """About how far each row has to move, in ranges."""
    if not isinstance(rule, Comparison):
        costs = np.reshape([_costs(p, space, rows, movable) for p in rule.parts], (-1, len(rows)))
        return np.asarray(np.sort(costs, axis=0)[: max(rule.count, 0)].sum(axis=0))
    distances = np.full(len(rows), _BLIND_MOVE)
    if rule.relation == "<=" and (slopes := _slopes(rule, space)).any():
        distances = np.abs(rule.excess.at(rows)) / np.linalg.norm(slopes)
    can_move = movable[:, sorted(rule.columns)].any(axis=1)
    return np.where(rule.holds(rows), 0, np.where(can_move, distances, np.inf))


def _moved(
    rule: Comparison, space: Space, rows: Array, movable: Array, rng: np.random.Generator
) -> Array:
    """By the shortest step if the rule is linear, or else with a variable drawn anew."""
    movable = movable & np.isin(np.arange(rows.shape[1]), list(rule.columns))
    if rule.relation == "!=" or not (slopes := _slopes(rule, space)).any():
        drawn = space.from_quantiles(rng.random((len(rows), len(space.free))))
        lots = rng.random(rows.shape) * movable
        return np.where(movable & (lots == lots.max(axis=1, keepdims=True)), drawn, rows)
    slopes, widths = slopes * movable, space.high - space.low
    lengths = np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-300)
    with np.errstate(over="ignore", invalid="ignore"):
        distances = rule.excess.at(rows)[:, None] / lengths
        distances += (rule.relation == "<") * _BEYOND * rng.random(distances.shape)
        step = np.nan_to_num(distances * (slopes / lengths) * widths)
    moved = rows - step
    if len(rule.columns) == 1 and rule.relation != "<" and (linear := rule.excess.linear):
        moved[movable] = -linear.get(-1, 0.0) / linear[min(rule.columns)] + 0.0  # without rounding
    snapped = np.where(movable, space.snapped(moved), rows)
    further = np.where(movable, space.snapped(moved - np.sign(step) * space.gaps), rows)
    return np.where(rule.holds(snapped)[:, None], snapped, further)


def _slopes(rule: Comparison, space: Space) -> Array:
    """Of a linear rule's excess, by each variable's range; or else zeros."""
    linear, slopes = rule.excess.linear or {}, np.zeros(len(space.names) + 1)
    slopes[list(linear)] = list(linear.values())
    return np.asarray(slopes[:-1] * (space.high - space.low))
