"""The part of a space that the input constraints allow: testing rows, and moving rows into it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from evogo_keras.space import constraints as reading
from evogo_keras.space.constraints import Constraint
from evogo_keras.space.space import Array, Space

#: Binary rounding may break a constraint by this share of its terms: 0.1 + 0.2 == 0.3 holds.
_ROUNDING = 1e-12
_NONLINEAR_EQUALITY = 1e-9  # of its range over the box; Newton's steps reach this
_INSIDE = 1e-13  # in widths of the box, so that a continuous inequality holds without rounding
_NEWTON_STEPS = 60  # most rows need under ten; a cusp needs many
_LONGEST_STEP = 0.5  # in widths of the box, since a linearization is not trusted further
_DIFFERENCE = 1e-7  # for derivatives, in widths of the box
_GRID_MOVES = 30  # rounding leaves a sum at most a few steps off
_PROBES = 32  # points on which a nonlinear constraint's range is measured


class Region:
    """A space with its input constraints, of which there may be none."""

    def __init__(self, space: Space, constraints: Sequence[Constraint] = ()) -> None:
        self.space, self.constraints = space, list(constraints)
        self.described: list[Any] = []
        self.given: Any = None
        self.lacks_functions = False  # as when it is read from a file
        self._widths = space.high - space.low
        shares = np.random.default_rng(0).random((_PROBES, len(space.names)))
        probes = space.low + shares * self._widths
        tolerances, relations = [np.empty(0)], []
        for constraint in self.constraints:
            tolerances.append(self._tolerances(constraint, probes))
            relations += [constraint.relation] * len(tolerances[-1])
        self.tolerances = np.concatenate(tolerances)
        self.is_equality = np.array(relations, str) == "=="
        self._is_strict = np.array(relations, str) == "<"

    @classmethod
    def of(cls, space: Space, given: Any) -> "Region":
        """Read the `constraints` argument."""
        constraints, described = reading.read(given, space)
        region = cls(space, constraints)
        region.given, region.described = given, described
        region.lacks_functions = isinstance(given, list) and reading.FUNCTION in given
        return region

    def __reduce__(self) -> tuple[Any, ...]:
        return Region.of, (self.space, self.given)  # parsed constraints are closures

    @property
    def has_functions(self) -> bool:
        return reading.FUNCTION in self.described

    def excess(self, rows: Array) -> Array:
        """Shape (n, conditions): above 0 where an inequality is broken, NaN where undefined."""
        with np.errstate(all="ignore"):
            columns = [np.transpose(c.excess(rows)) for c in self.constraints]
        found = np.vstack([np.empty((0, len(rows))), *columns]).T
        return np.asarray(found + 2 * self.tolerances * self._is_strict)

    def allows(self, rows: Array) -> Array:
        return np.asarray(~self._breaches(rows).any(axis=1))

    def accepts(self, rows: Array) -> Array:
        """Which of these measured rows count as meeting the constraints."""
        return self.allows(rows)

    def broken_by(self, rows: Array) -> dict[str, int]:
        """For each constraint that any of these measured rows breaks, its label and how many do."""
        counts = {}
        for label in dict.fromkeys(constraint.label for constraint in self.constraints):
            part = Region(self.space, [c for c in self.constraints if c.label == label])
            counts[label] = int((~part.accepts(rows)).sum())
        return {label: count for label, count in counts.items() if count}

    def linearized(self, rows: Array) -> tuple[Array, Array]:
        """The excess, and its slopes by each variable's share of its range: (n, conditions, d)."""
        excess, slopes = self.excess(rows), []
        for constraint in self.constraints:
            if constraint.linear is not None:
                slope = constraint.linear[:-1] * self._widths
                slopes.append(np.broadcast_to(slope, (len(rows), 1, len(slope))))
            else:
                slopes.append(self._differences(constraint, rows))
        none = np.empty((len(rows), 0, len(self._widths)))
        return excess, np.nan_to_num(np.concatenate([none, *slopes], axis=1), posinf=0, neginf=0)

    def repaired(self, rows: Array, rng: np.random.Generator) -> Array:
        """Allowed rows near the given ones. Check them with `allows`: some may have failed."""
        if not self.constraints:
            return rows
        rows, is_continuous = rows.copy(), self.space.gaps == 0
        broken = np.flatnonzero(~self._is_clear(rows))
        moved = self.space.snapped(self.relaxed(rows[broken]))
        if not is_continuous.all():
            moved = self._walked(self._projected(moved, is_continuous), rng)
            moved = self._projected(moved, is_continuous)
        rows[broken] = moved
        return rows

    def relaxed(self, rows: Array) -> Array:
        """Nearby rows that meet the constraints, with discrete numbers taken as continuous."""
        return self._projected(rows, np.isin(np.arange(len(self._widths)), self.space.numeric))

    def _is_clear(self, rows: Array) -> Array:
        """Allowed, and with no inequality that holds only by the allowance for rounding."""
        return np.asarray(self.allows(rows) & (self.excess(rows)[:, ~self.is_equality] <= 0).all(1))

    def _breaches(self, rows: Array) -> Array:
        """By how much each condition is broken, in tolerances."""
        excess = self.excess(rows)
        excess = np.where(self.is_equality, np.abs(excess), excess)
        with np.errstate(over="ignore"):
            beyond = np.nan_to_num(excess / self.tolerances, nan=np.inf, posinf=np.inf)
        return np.where(beyond > 1, beyond, 0.0)

    def _projected(self, rows: Array, movable: Array) -> Array:
        """Newton's shortest steps onto the broken constraints, within the box."""
        space, rows, todo = self.space, rows.copy(), np.arange(len(rows))
        was_broken = np.zeros((len(rows), len(self.tolerances)), bool)
        for _ in range(_NEWTON_STEPS if movable.any() else 0):
            todo = todo[~self._is_clear(rows[todo])]
            if not len(todo):
                break
            part = rows[todo]
            excess, slopes = self.linearized(part)
            excess, slopes = np.nan_to_num(excess, posinf=0, neginf=0), slopes * movable
            lengths = np.maximum(np.linalg.norm(slopes, axis=2), 1e-300)
            with np.errstate(over="ignore"):
                distances = np.clip(excess / lengths, -1e6, 1e6) + _INSIDE * ~self.is_equality
            # One that the last step mended is held, or the steps would zigzag in a narrow wedge.
            is_broken = self.is_equality | (distances > 0)
            is_held = is_broken | was_broken[todo]
            was_broken[todo] = is_broken
            normals = slopes / lengths[..., None] * is_held[..., None]
            wanted = distances * is_broken
            step = _shortest_step(normals, wanted)
            is_stuck = np.where(step < 0, part <= space.low, part >= space.high)
            step = _shortest_step(normals * ~is_stuck[:, None], wanted)
            longest = np.abs(step).max(axis=1, keepdims=True)
            step *= _LONGEST_STEP / np.maximum(longest, _LONGEST_STEP)
            rows[todo] = np.clip(part + step * self._widths, space.low, space.high)
        return rows

    def _walked(self, rows: Array, rng: np.random.Generator) -> Array:
        """Single steps along the grids, each the one that mends most, until none helps."""
        grids = {c: g for c, g in self.space.grids.items() if c in self.space.numeric}
        todo = np.arange(len(rows))
        for _ in range(_GRID_MOVES):
            todo = todo[~self.allows(rows[todo])]
            if not len(todo):
                break
            start = rows[todo]
            least = self._breaches(start).sum(axis=1) * (1 - 1e-9)
            for column in rng.permutation(list(grids)):
                for direction in (-1, 1):
                    tried, grid = start.copy(), grids[column]
                    tried[:, column] = grid.values(grid.positions(start[:, column]) + direction)
                    breach = self._breaches(tried).sum(axis=1)
                    rows[todo[breach < least]] = tried[breach < least]
                    least = np.minimum(least, breach)
            todo = todo[(rows[todo] != start).any(axis=1)]
        return rows

    def _differences(self, constraint: Constraint, rows: Array) -> Array:
        with np.errstate(all="ignore"):
            base = np.reshape(constraint.excess(rows), (len(rows), -1))
            slopes = np.zeros((*base.shape, len(self._widths)))
            for column in self.space.numeric:
                low, width = self.space.low[column], self._widths[column]
                inward = np.where(rows[:, column] < low + width / 2, _DIFFERENCE, -_DIFFERENCE)
                moved = rows.copy()
                moved[:, column] += inward * width
                change = np.reshape(constraint.excess(moved), base.shape) - base
                slopes[..., column] = change / inward[:, None]
        return slopes

    def _tolerances(self, constraint: Constraint, probes: Array) -> Array:
        if constraint.linear is not None:
            largest = np.append(np.maximum(np.abs(self.space.low), np.abs(self.space.high)), 1)
            return np.array([_ROUNDING * (np.abs(constraint.linear) @ largest or 1.0)])
        with np.errstate(all="ignore"):
            sizes = np.abs(np.reshape(constraint.excess(probes), (len(probes), -1)))
        # The smallest: a product may span many orders of magnitude over the box.
        size = np.where(sizes > 0, sizes, np.inf).min(axis=0)
        share = _NONLINEAR_EQUALITY if constraint.relation == "==" else _ROUNDING
        return np.asarray(share * np.where(np.isfinite(size), size, 1.0))


def _shortest_step(normals: Array, distances: Array) -> Array:
    """For each row, the shortest step that goes each distance against each unit normal."""
    products = normals @ normals.transpose(0, 2, 1) + 1e-12 * np.eye(normals.shape[1])
    return np.asarray(-(np.linalg.solve(products, distances[..., None]) * normals).sum(axis=1))
