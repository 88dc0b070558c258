"""The part of a space that the input constraints allow: testing rows, and moving rows into it."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from evogo_keras.space import constraints as reading
from evogo_keras.space.constraints import Constraint, Rule
from evogo_keras.space.digits import rounding_errors
from evogo_keras.space.expressions import ROUNDING, Comparison, number
from evogo_keras.space.formulas import substituted
from evogo_keras.space.goals import Goals
from evogo_keras.space.rules import enforce
from evogo_keras.space.space import Array, Space
from evogo_keras.space.variables import Real

_NONLINEAR_EQUALITY = 1e-9  # the share that is allowed for rounding there; Newton's steps reach it
_WHOLE_ROUNDING, _MOST_WHOLE_ROUNDING = 1e-15, 0.01  # a whole number is never taken for the next
_NUDGE = 1e-3  # the share by which numbers are moved, to see what rounding does to a function
_TINY = 1e-300

# A unit is the width of a variable's range, on its own scale.
_INSIDE = 1e-13  # in units, so that a continuous inequality holds without rounding
_NEWTON_STEPS = 200  # most rows need under ten; a cusp needs many, and so does a power of ten
_LONGEST_STEP = 0.5  # in units, since a linearization is not trusted further
_DIFFERENCE = 1e-7  # for derivatives, in units
_NEAR, _SPACING = 1e-3, 1e-5  # in units: how far the grid about a corner reaches, and its step
_FINEST = 1e10  # parts of a unit; rounding to them removes the traces of a row's way to the grid
_GRID_MOVES = 30  # rounding leaves a sum at most a few steps off
_RULE_ROUNDS = 12  # mending one rule may break another
_PROBES = 32  # points on which a constraint's usual size is measured


class Region:
    """A space with its input constraints, of which there may be none.

    A constraint has one condition, or several if it is a function that returns several numbers.

    Attributes:
        held: Settings that every row must have, with NaN for the free ones; or None. This is one
            row, or one for each of the rows that the methods are given.
    """

    def __init__(self, space: Space, constraints: Sequence[Constraint | Rule] = ()) -> None:
        self.space, self.constraints = space, list(constraints)
        self.numerical = [c for c in constraints if isinstance(c, Constraint)]
        self.rules = [c for c in constraints if isinstance(c, Rule)]
        self.held: Array | None = None
        self.described: list[object] = []
        self.given: object = None
        self.lacks_functions = False  # as when it is read from a file
        self._widths = space.high - space.low
        self._is_number = np.isin(np.arange(len(space.names)), space.numeric)

        linear = [c for c in self.numerical if c.linear is not None]
        self._curved = [c for c in self.numerical if c.linear is None]
        factors = np.reshape(np.array([c.linear for c in linear]), (-1, len(space.names) + 1))
        self._factors, self._constants = sparse.csr_array(factors[:, :-1]), factors[:, -1]
        self._summed = set(self._factors.indices.tolist())

        rng = np.random.default_rng(0)
        probes = space.from_quantiles(rng.random((_PROBES, len(space.free))))
        #: Each condition's constraint.
        self._owners = linear + [c for c in self._curved for _ in c.conditions(probes[:1]).T]
        relations = np.array([c.relation for c in self._owners], str)
        self.is_equality, self._is_strict = relations == "==", relations == "<"
        self._nudges = rng.uniform(0.3, 1, len(space.names)) * self._is_number  # lest they cancel
        sizes = np.median(np.abs(np.nan_to_num(self._judged(probes)[0], posinf=0, neginf=0)), 0)
        self._sizes = np.where(sizes > ROUNDING**2, sizes, 1.0)

    @classmethod
    def of(cls, space: Space, given: object) -> "Region":
        """Read the `constraints` argument."""
        constraints, described = reading.read(given, space)
        region = cls(space, constraints)
        region.given, region.described = given, described
        region.lacks_functions = isinstance(given, list) and reading.FUNCTION in given
        return region

    def __reduce__(self) -> tuple[object, ...]:
        return Region.of, (self.space, self.given)  # parsed constraints are closures

    @property
    def has_functions(self) -> bool:
        return reading.FUNCTION in self.described

    def within(self, goals: Goals) -> "Region":
        """With the limits on formulas of the variables alone, which are known beforehand."""
        known = []
        for name, (low, high) in goals.limits.items():
            if value := substituted(name, goals.formulas, goals.variables):
                sides = [(number(low), value), (value, number(high))]
                comparisons = (Comparison(left, "<=", right) for left, right in sides)
                bounding = itertools.compress(comparisons, np.isfinite([low, high]))
                known += [Constraint.of(f"the limit on {name!r}", c, self.space) for c in bounding]
        return Region(self.space, [*self.constraints, *known]) if known else self

    def using(self, given: Array | None) -> "Region":
        """Where the variables that have a value in these rows are active."""
        conditions = self.space.conditions.items() if given is not None else ()
        rules = [Rule("given", rule) for c, rule in conditions if not np.isnan(given[0, c])]  # type: ignore[index]
        return Region(self.space, [*self.constraints, *rules]) if rules else self

    def holding(self, held: Array | None) -> "Region":
        region = object.__new__(Region)
        vars(region).update(vars(self), held=None if held is None else np.atleast_2d(held))
        return region

    def movable(self, rows: Array) -> Array:
        """For each number of each row, whether it is neither held nor inactive."""
        return self.space.is_active(rows) & (self.held is None or np.isnan(self.held))

    def pinned(self, rows: Array) -> Array:
        """With the held settings, and one value for an inactive variable."""
        if self.held is not None:
            rows = np.where(np.isnan(self.held), rows, self.held)
        return self.space.canonical(rows)

    def allows(self, rows: Array) -> Array:
        """Which rows may be asked for."""
        is_pinned = self.pinned(rows) == rows
        return self._meets(rows) & ~self._broken_rules(rows).any(axis=1) & is_pinned.all(axis=1)

    def accepts(self, rows: Array) -> Array:
        """Which measured rows meet the constraints, as far as their digits can tell."""
        return np.asarray(~self._measured_breaches(rows).any(axis=1))

    def broken_by(self, rows: Array) -> dict[str, int]:
        """For each constraint that any of these measured rows breaks, its label and how many do."""
        is_broken = self._measured_breaches(rows)
        labels = np.array([c.label for c in self._owners] + [r.label for r in self.rules], object)
        counts = {c.label: is_broken[:, labels == c.label].any(1).sum() for c in self.constraints}
        return {label: int(count) for label, count in counts.items() if count}

    def linearized(self, rows: Array) -> tuple[Array, Array]:
        """The excess, and its slopes by each variable's share of its range: (n, conditions, d)."""
        return self._judged(rows)[0], self._slopes(rows) * self._widths

    def repaired(self, rows: Array, rng: np.random.Generator) -> Array:
        """Allowed rows near the given ones. Check them with `allows`: some may have failed."""
        if not self.constraints:
            return self.pinned(rows)
        space, todo = self.space, np.arange(len(rows))
        held = np.broadcast_to(np.nan if self.held is None else self.held, rows.shape)
        rows = np.where(is_free := np.isnan(held), rows, held)
        for _ in range(_RULE_ROUNDS if self.rules or space.conditions else 1):
            part, movable = rows[todo], is_free[todo]
            if self.rules:
                part, movable = self._ruled(part, movable, rng)
            if self.numerical:
                part = self._met(part, movable & space.is_active(part), rng)
            rows[todo] = part
            if not len(todo := todo[~self._meets(part) | self._broken_rules(part).any(axis=1)]):
                break
        return space.canonical(rows)

    def relaxed(self, rows: Array, rng: np.random.Generator, movable: Array | bool = True) -> Array:
        """Nearby rows that meet the constraints, with discrete numbers taken as continuous."""
        movable = np.broadcast_to(self._is_number & movable, rows.shape)
        rows = self.projected(rows, movable)
        return self.projected(self._jumped(rows, movable, rng), movable) if self._curved else rows

    def projected(self, rows: Array, movable: Array) -> Array:
        """Newton's shortest steps onto the broken constraints, within the box."""
        space, rows, todo = self.space, rows.copy(), np.arange(len(rows))
        pressures = np.zeros((len(rows), len(self._owners)))
        movable = np.broadcast_to(movable, rows.shape)
        for _ in range(_NEWTON_STEPS if movable.any() else 0):
            todo = todo[~self._is_clear(rows[todo])]
            if not len(todo):
                break
            part, units = rows[todo], self._units(rows[todo])
            distances, normals = self._faces(part, movable[todo])
            steps = np.abs(normals) @ (space.is_whole / np.maximum(self._widths, 1))
            inside = np.minimum(_INSIDE, np.where(steps > 0, _MOST_WHOLE_ROUNDING * steps, np.inf))
            distances += inside * ~self.is_equality  # a wide range's margin may be many steps
            # One that was mended is held while it presses, or the steps would zigzag in a wedge.
            is_held = self.is_equality | (distances > 0) | (pressures[todo] > 0)
            normals *= is_held[..., None]
            step, forces = _shortest_step(normals, wanted := distances * is_held)
            is_stuck = ((step < 0) & (part <= space.low)) | ((step > 0) & (part >= space.high))
            again = np.flatnonzero(is_stuck.any(axis=1))
            normals = normals[again] * ~is_stuck[again, None]
            step[again], forces[again] = _shortest_step(normals, wanted[again])
            pressures[todo] = forces
            longest = np.abs(step).max(axis=1, keepdims=True)
            step *= units * _LONGEST_STEP / np.maximum(longest, _LONGEST_STEP)
            falls = space.is_log & (step < 0)  # by a ratio, which never reaches 0
            step[falls] = part[falls] * np.expm1(step[falls] / part[falls])
            rows[todo] = np.clip(part + step, space.low, space.high)
            todo = todo[(rows[todo] != part).any(axis=1)]
        return rows

    def _ruled(self, rows: Array, is_free: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """With each rule mended in turn; and which numbers may still move, lest one break again."""
        space, is_active = self.space, self.space.is_active(rows)
        read, movable = reading.as_read(space, rows), is_free & is_active
        for rule in (self.rules[index] for index in rng.permutation(len(self.rules))):
            is_threatened = bool(self._curved) or not rule.condition.columns.isdisjoint(
                self._summed
            )
            wanted = np.flatnonzero(~rule.holds(space, read) | is_threatened)
            enforce(rule.condition, space, read, wanted, movable, rng)
        return np.where(is_active, read, rows), movable

    def _met(self, rows: Array, movable: Array, rng: np.random.Generator) -> Array:
        """Moved into the numerical constraints, on their steps."""
        is_continuous, broken = self.space.gaps == 0, np.flatnonzero(~self._is_clear(rows))
        moved, free = self.relaxed(rows[broken], rng, movable[broken]), movable[broken]
        moved = np.where(free, self.space.snapped(moved), moved)
        if not is_continuous.all():
            moved = self._walked(self.projected(moved, is_continuous & free), free, rng)
            moved = self.projected(moved, is_continuous & free)
        rows[broken] = moved
        return self._cornered(rows, is_continuous & movable)

    def _meets(self, rows: Array) -> Array:
        return ~self._breaches(rows).any(axis=1) if self.numerical else np.ones(len(rows), bool)

    def _broken_rules(self, rows: Array) -> Array:
        broken = [~rule.holds(self.space, rows) for rule in self.rules]
        return np.array(broken, bool).reshape(len(broken), len(rows)).T

    def _judged(self, rows: Array) -> tuple[Array, Array]:
        """Each condition's excess, NaN where undefined, and how much of it rounding may cause."""
        space = self.space
        excess = [(self._factors @ rows.T).T + self._constants]
        tolerances = [(abs(self._factors) @ self._play(rows, ROUNDING).T).T]
        for constraint in self._curved:
            share = _NONLINEAR_EQUALITY if constraint.relation == "==" else ROUNDING
            nudges = self._play(rows, share) * (_NUDGE / share) * self._nudges * self._inward(rows)
            excess.append(constraint.conditions(rows))
            nudged = constraint.conditions(np.clip(rows + nudges, space.low, space.high))
            tolerances.append(np.abs(_change(excess[-1], nudged)) * (share / _NUDGE))
        tolerance = np.hstack(tolerances) + _TINY
        return np.hstack(excess) + 2 * tolerance * self._is_strict, tolerance

    def _play(self, rows: Array, share: float) -> Array:
        """How far binary rounding may have moved each number."""
        play = share * np.abs(rows)
        whole = rows[:, self.space.is_whole]
        exact = np.minimum(_WHOLE_ROUNDING * np.abs(whole), _MOST_WHOLE_ROUNDING)
        play[:, self.space.is_whole] = np.where(whole % 1, share * np.abs(whole), exact)
        return play

    def _is_clear(self, rows: Array) -> Array:
        """Allowed, and with no inequality that holds only by the allowance for rounding."""
        excess, tolerance = self._judged(rows)
        return np.where(self.is_equality, np.abs(excess) <= tolerance, excess <= 0).all(axis=1)

    def _breaches(self, rows: Array) -> Array:
        """By how much each condition is broken; 0 where it holds."""
        excess, tolerance = self._judged(rows)
        excess = np.where(self.is_equality, np.abs(excess), excess)
        return np.where(excess <= tolerance, 0.0, np.where(np.isnan(excess), np.inf, excess))

    def _total_breach(self, rows: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.asarray((self._breaches(rows) / self._sizes).sum(axis=1))

    def _measured_breaches(self, rows: Array) -> Array:
        """Which conditions are broken by more than the rounding of the written numbers explains."""
        breaches, space = self._breaches(rows), self.space
        is_broken = breaches > 0
        doubted = np.flatnonzero((is_broken & ~self._is_strict).any(axis=1))
        is_real = np.array([isinstance(variable, Real) for variable in space.variables.values()])
        for part in np.array_split(doubted, 1 + len(doubted) // 100):  # slopes take much memory
            is_step = (space.gaps > 0) & (space.snapped(rows[part]) == rows[part])
            slopes = np.abs(self._slopes(rows[part]))
            for index in np.flatnonzero(is_broken[part].any(axis=0) & ~self._is_strict):
                # A weighing can stay within an inequality, but it cannot hit a total.
                is_total = self.is_equality[index]
                errors = rounding_errors(rows[part] * (slopes[:, index] > 0), not is_total)
                errors[is_step & ~(is_real & is_total)] = 0
                explained = (slopes[:, index] * errors).sum(axis=1) * (1 - 1e-6)  # a tie is not
                is_broken[part, index] = breaches[part, index] > explained
        return np.hstack([is_broken, self._broken_rules(rows)])

    def _slopes(self, rows: Array) -> Array:
        """Of each condition by each variable that is a free number: (n, conditions, d)."""
        factors = self._factors.toarray() * self._is_number
        slopes = [np.tile(factors, (len(rows), 1, 1))]
        for constraint in self._curved:
            base = constraint.conditions(rows)
            steps = _DIFFERENCE * self._units(rows) * self._inward(rows)
            slopes.append(np.zeros((*base.shape, rows.shape[1])))
            for column in self.space.numeric:
                moved = rows.copy()
                moved[:, column] += steps[:, column]
                change = _change(base, constraint.conditions(moved))
                slopes[-1][..., column] = change / steps[:, column, None]
        return np.concatenate(slopes, axis=1) if self._curved else slopes[0]

    def _units(self, rows: Array) -> Array:
        """The width of each range, which on a log scale grows with the value."""
        units, is_log = np.tile(self._widths, (len(rows), 1)), self.space.is_log
        spans = np.log(self.space.high[is_log]) - np.log(self.space.low[is_log])
        units[:, is_log] = rows[:, is_log] * spans
        return units

    def _inward(self, rows: Array) -> Array:
        return np.where(rows < self.space.low + self._widths / 2, 1.0, -1.0)

    def _faces(self, rows: Array, movable: Array) -> tuple[Array, Array]:
        """How many units each row lies beyond each condition, and the normals that lead there."""
        excess = np.nan_to_num(self._judged(rows)[0], posinf=0, neginf=0)
        normals = self._slopes(rows)
        normals *= (self._units(rows) * movable)[:, None]
        lengths = np.maximum(np.sqrt(np.einsum("ncd,ncd->nc", normals, normals)), _TINY)
        normals /= lengths[..., None]
        with np.errstate(over="ignore"):
            return np.clip(excess / lengths, -1e6, 1e6), normals

    def _cornered(self, rows: Array, movable: Array) -> Array:
        """Rows near a corner go on a grid about it, lest a search ask for it again and again."""
        low, high, units = self.space.low, self.space.high, self._units(rows)
        ends = np.where(rows - low < high - rows, low, high)
        distances, normals = self._faces(rows, movable)
        is_bound = normals.any(axis=1)
        is_end = is_bound & (np.abs(rows - ends) < _NEAR * units)
        corners = np.where(is_end, ends, rows)
        distances += np.einsum("ncd,nd->nc", normals, (corners - rows) / np.maximum(units, _TINY))
        is_near = (np.abs(distances) < 2 * _NEAR) & normals.any(axis=2)
        found = is_bound.any(axis=1) & (is_near.sum(axis=1) >= (is_bound & ~is_end).sum(axis=1))
        normals = normals[found] * is_near[found, :, None] * ~is_end[found, None]
        units, corners, movable = units[found], corners[found], movable[found]
        corners += _shortest_step(normals, (distances * is_near)[found])[0] * units
        decades = 10 ** np.floor(np.log10(np.maximum(units, 1e-290)))
        corners += np.rint((rows[found] - corners) / (_SPACING * decades)) * (_SPACING * decades)
        corners = self.projected(np.clip(corners, low, high), movable)
        rounded = np.rint(corners * (_FINEST / decades)) / (_FINEST / decades)
        corners = np.where(is_bound[found] & (corners != ends[found]), rounded, corners)
        corners = self.projected(np.clip(corners, low, high), movable)
        # In a region that is itself tiny, every row is near a corner, and must stay where it is.
        before, tolerance = self._judged(rows[found])
        change = np.abs(_change(before, self._judged(corners)[0]))
        is_same = (change <= tolerance * (10 * _SPACING / ROUNDING)).any(1) & self._meets(corners)
        rows[np.flatnonzero(found)[is_same]] = corners[is_same]
        return rows

    def _jumped(self, rows: Array, movable: Array, rng: np.random.Generator) -> Array:
        """Where a constraint is flat, as min(a, 1) is, the ends of the ranges may show the way."""
        least = self._total_breach(rows)
        order = rng.permuted(np.tile(self.space.numeric, (len(rows), 1)), axis=1)
        for columns, ends in itertools.product(order.T, (self.space.low, self.space.high)):
            if not len(todo := np.flatnonzero(least)):
                break
            tried = rows[todo]
            tried[np.arange(len(todo)), columns[todo]] = ends[columns[todo]]
            breach = self._total_breach(tried)
            is_better = (breach < least[todo]) & movable[todo, columns[todo]]
            rows[todo[is_better]], least[todo[is_better]] = tried[is_better], breach[is_better]
        return rows

    def _walked(self, rows: Array, movable: Array, rng: np.random.Generator) -> Array:
        """Single steps along the grids, each the one that mends most, until none helps."""
        grids = {c: g for c, g in self.space.grids.items() if c in self.space.numeric}
        todo = np.arange(len(rows))
        for _ in range(_GRID_MOVES):
            todo = todo[~self._meets(rows[todo])]
            if not len(todo):
                break
            start = rows[todo]
            least = self._total_breach(start) * (1 - 1e-9)
            for column in rng.permutation(list(grids)):
                for direction in (-1, 1):
                    tried, grid = start.copy(), grids[column]
                    tried[:, column] = grid.values(grid.positions(start[:, column]) + direction)
                    breach = np.where(movable[todo, column], self._total_breach(tried), np.inf)
                    rows[todo[breach < least]] = tried[breach < least]
                    least = np.minimum(least, breach)
            todo = todo[(rows[todo] != start).any(axis=1)]
        return rows


def _change(before: Array, after: Array) -> Array:
    """0 where either is undefined."""
    with np.errstate(all="ignore"):
        return np.asarray(np.nan_to_num(after - before, posinf=0, neginf=0))


def _shortest_step(normals: Array, distances: Array) -> tuple[Array, Array]:
    """For each row, the shortest step that goes each distance against each unit normal.

    Its multipliers come with it: one is positive where that normal pushes the step.
    """
    products = normals @ normals.transpose(0, 2, 1) + 1e-12 * np.eye(normals.shape[1])
    forces = np.linalg.solve(products, distances[..., None])
    return -(forces.transpose(0, 2, 1) @ normals)[:, 0], forces[..., 0]
