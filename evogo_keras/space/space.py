"""The search space, and the three forms that a point takes in it.

A *point* is what the user sees: an array, or a dict of named values. A *row* holds one float64 a
variable, in the user's units, with a choice as its index; the archive stores rows. The search
runs in the *unit cube*, where a fixed variable has no axis and a choice has one axis an option.
A variable whose condition does not hold is None in a point, and at its lowest value in a row.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evogo_keras.space.grids import Listed, grid_of
from evogo_keras.space.limits import MAX_DIMENSIONS
from evogo_keras.space.parsing import Parser
from evogo_keras.space.points import check_inside, read_rows
from evogo_keras.space.variables import (
    Choice,
    Fidelity,
    Integer,
    Levels,
    Real,
    Variable,
    similar_names,
)

Array = NDArray[Any]
Points = Array | list[dict[str, Any]]


class Space:
    """Variables in a fixed order. `Space.of` builds one from any accepted form of bounds."""

    def __init__(
        self, variables: Mapping[str, Variable], named: bool = True, context: Sequence[str] = ()
    ) -> None:
        self.variables = dict(variables)
        self.names = list(variables)
        self.named = named
        kinds = list(variables.values())
        ranges = [Integer(0, len(v.choices) - 1) if isinstance(v, Choice) else v for v in kinds]
        self.low = np.array([v.low for v in ranges], float)
        self.high = np.array([v.high for v in ranges], float)
        self.is_log = np.array([v.log for v in ranges], bool)
        self.is_whole = np.array([isinstance(v, Integer) for v in ranges], bool)

        #: For each variable that is not continuous, its values.
        self.grids = {i: grid for i, v in enumerate(ranges) if (grid := grid_of(v))}
        self.gaps = np.zeros(len(kinds))
        self.gaps[list(self.grids)] = [grid.gap for grid in self.grids.values()]

        is_free = self.low < self.high
        is_choice = np.array([isinstance(v, Choice) for v in kinds], bool)
        #: The variables that have one axis each. Their axes come first.
        self.numeric = np.flatnonzero(is_free & ~is_choice)
        #: For each variable that is a choice, its axes.
        self.options: dict[int, slice] = {}
        self.dim = len(self.numeric)
        for column in np.flatnonzero(is_free & is_choice):
            self.options[int(column)] = slice(self.dim, self.dim + int(self.high[column]) + 1)
            self.dim = self.options[int(column)].stop
        _check_dimensions(self.dim)

        # Half a step beyond each end gives the ends of a grid their full share of the axis.
        low, high = self.low[self.numeric], self.high[self.numeric]
        self.axis_start = self._to_scale(self._half_step_below(low))
        self.axis_length = self._to_scale(high + self.gaps[self.numeric] / 2) - self.axis_start

        #: The variables that are given and not chosen, in the space's order.
        self.contexts = sorted({self.column(name) for name in context})
        self.tolerances = np.array([getattr(v, "tolerance", None) or 0.0 for v in kinds])
        levels = [i for i, v in enumerate(kinds) if isinstance(v, Fidelity)]
        self.fidelity = levels[0] if levels else None
        #: For each variable that has one, when it is active.
        self.conditions = {
            i: Parser(v.when, self.variables).condition() for i, v in enumerate(kinds) if v.when
        }
        self._check_roles(levels)

    @classmethod
    def of(cls, bounds: object, context: str | Sequence[str] | None = None) -> "Space":
        """Read (low, high) pairs, a `scipy.optimize.Bounds` or a dict of named variables."""
        if context is not None:
            space, names = cls.of(bounds), [context] if isinstance(context, str) else list(context)
            columns = [space.column(name) for name in names]
            if columns != sorted(columns):
                raise ValueError("List the contexts in the space's order, as the model takes them.")
            return cls(space.variables, space.named, names)
        if isinstance(bounds, Space):
            return bounds
        if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
            bounds = np.stack(np.broadcast_arrays(bounds.lb, bounds.ub), axis=-1)
        if isinstance(bounds, np.ndarray):
            bounds = bounds.tolist()
        if isinstance(bounds, str) or not isinstance(bounds, Mapping | Sequence) or not bounds:
            raise ValueError(
                "bounds must be a list of (low, high) pairs, a scipy.optimize.Bounds or a dict "
                f"of named variables, with at least one variable; got {bounds!r}."
            )
        _check_dimensions(len(bounds))
        if not isinstance(bounds, Mapping):
            variables = {f"x{i}": _variable(f"bounds[{i}]", v) for i, v in enumerate(bounds)}
            if any(isinstance(v, Choice) for v in variables.values()):
                raise ValueError("A Choice needs a name. Give bounds as a dict.")
            return cls(variables, named=False)
        for name in bounds:
            if not isinstance(name, str) or not name.strip():
                raise ValueError(f"A variable's name must be text, not {name!r}. Rename it.")
        return cls({name: _variable(f"Variable {name!r}", v) for name, v in bounds.items()})

    @property
    def needs_models(self) -> bool:
        """Whether a point's own value does not say how good it is, so that no population serves."""
        return bool(self.contexts or self.fidelity is not None or self.tolerances.any())

    def column(self, name: object) -> int:
        if name not in self.names:
            (close,) = similar_names(str(name), self.names, 0)
            raise ValueError(f"There is no variable {name!r}. The nearest is {close!r}.")
        return self.names.index(name)

    def is_active(self, rows: Array) -> Array:
        """For each number of each row. Where a setting is unknown, what depends on it is active."""
        known, is_active = rows.copy() if self.conditions else rows, np.ones(rows.shape, bool)
        for column, condition in self.conditions.items():
            is_unknown = (np.isnan(rows) & is_active)[:, sorted(condition.columns)].any(axis=1)
            is_active[:, column] = condition.holds(known) | is_unknown
            known[~is_active[:, column], column] = np.nan
        return is_active

    def canonical(self, rows: Array) -> Array:
        """So that rows which differ only in inactive variables are equal."""
        return np.where(self.is_active(rows), rows, self.low) if self.conditions else rows

    def is_full(self, rows: Array) -> Array:
        """Which rows have the last level of any fidelity."""
        if self.fidelity is None:
            return np.ones(len(rows), bool)
        return np.asarray(rows[:, self.fidelity] == self.high[self.fidelity])

    def costs(self, rows: Array) -> Array:
        """Of evaluating each row: that of its fidelity, or else 1."""
        if self.fidelity is None:
            return np.ones(len(rows), int)
        variable = self.variables[self.names[self.fidelity]]
        assert isinstance(variable, Fidelity)
        return np.take(variable.costs, rows[:, self.fidelity].astype(int))

    @property
    def full_cost(self) -> float:
        """Of one evaluation at the full fidelity."""
        return float(self.costs(self.high[None])[0])

    @property
    def size(self) -> float:
        """How many different points there are, or with conditional variables, at most."""
        if len(self.grids) < len(self.names):
            return math.inf
        return math.prod(float(grid.count) for grid in self.grids.values())

    def all_rows(self) -> Array:
        """List a finite space."""
        remainder = np.arange(int(self.size))
        rows = np.empty((len(remainder), len(self.names)))
        for column, grid in self.grids.items():
            remainder, positions = np.divmod(remainder, grid.count)
            rows[:, column] = grid.values(positions)
        return np.asarray(rows[(self.canonical(rows) == rows).all(axis=1)])

    def snapped(self, rows: Array) -> Array:
        """The nearest rows within the ranges, and on the steps."""
        rows = np.clip(rows, self.low, self.high)
        for column, grid in self.grids.items():
            rows[:, column] = grid.values(grid.positions(rows[:, column]))
        return rows

    @property
    def free(self) -> Array:
        """The variables that are not fixed: the numbers, then the choices."""
        return np.array([*self.numeric, *self.options], int)

    def from_quantiles(self, quantiles: Array) -> Array:
        """Rows from a number in [0, 1) for each of `free`. Options and levels get equal shares."""
        cube = np.zeros((len(quantiles), self.dim))
        cube[:, : len(self.numeric)] = quantiles[:, : len(self.numeric)]
        rows = self.decode(cube)
        for column, shares in zip(self.free, quantiles.T, strict=True):
            grid = self.grids.get(column)
            if grid and (isinstance(grid, Listed) or not self.is_log[column]):
                rows[:, column] = grid.values(np.floor(shares * grid.count))
        return rows

    def step_widths(self, cube_point: Array) -> Array:
        """For each axis, the distance between neighbouring discrete values; 0 if continuous."""
        value = self.decode(cube_point[None])[0, self.numeric]
        widths = np.ones(self.dim)
        above, below = value + self.gaps[self.numeric] / 2, self._half_step_below(value)
        spans = self._to_scale(above) - self._to_scale(below)
        widths[: len(self.numeric)] = spans / self.axis_length
        return widths

    def encode(self, rows: Array) -> Array:
        """Rows to the unit cube."""
        cube = np.zeros((len(rows), self.dim))
        cube[:, : len(self.numeric)] = self.scaled(rows)
        for column, axes in self.options.items():
            cube[np.arange(len(rows)), axes.start + rows[:, column].astype(int)] = 1
        return cube

    def scaled(self, rows: Array) -> Array:
        """The unit cube's axes for the numbers alone."""
        scaled = self._to_scale(rows[:, self.numeric])
        scaled -= self.axis_start
        scaled /= self.axis_length
        return scaled

    def decode(self, cube: Array) -> Array:
        """The unit cube to rows. What lies outside the cube goes to its nearest face."""
        unit = cube[:, : len(self.numeric)]
        low, high = self.low[self.numeric], self.high[self.numeric]
        values = self.axis_start + np.clip(unit, 0, 1) * self.axis_length
        np.exp(values, out=values, where=self.is_log[self.numeric])
        # Rounding must neither miss an end nor pass it.
        values = np.where(unit <= 0, low, np.where(unit >= 1, high, np.clip(values, low, high)))
        rows = np.tile(self.low, (len(cube), 1))
        rows[:, self.numeric] = values
        for column, axes in self.options.items():
            rows[:, column] = np.argmax(cube[:, axes], axis=1)
        return self.snapped(rows) if self.grids else rows

    def to_points(self, rows: Array) -> Points:
        """Rows to what the objective receives."""
        if not self.named:
            return rows.copy()
        columns = self.to_columns(rows)
        values = zip(*(column.tolist() for column in columns.values()), strict=True)
        return [dict(zip(self.names, point, strict=True)) for point in values]

    def to_columns(self, rows: Array) -> dict[str, Array]:
        """Rows to one array a variable, of floats, integers or the choices themselves."""
        columns = {}
        for (name, variable), column in zip(self.variables.items(), rows.T, strict=True):
            if isinstance(variable, Choice):
                columns[name] = np.fromiter(variable.choices, object)[column.astype(int)]
            else:
                levels = variable.levels if isinstance(variable, Levels) else [0.0]
                is_whole = all(isinstance(level, int) for level in levels) and not any(column % 1)
                is_whole |= isinstance(variable, Integer)
                columns[name] = column.astype(int) if is_whole else column
        is_active = self.is_active(rows) if self.conditions else rows
        for index in self.conditions:
            values = columns[self.names[index]] = columns[self.names[index]].astype(object)
            values[~is_active[:, index]] = None
        return columns

    def to_rows(self, points: object) -> Array:
        """One point or several (arrays, dicts or a DataFrame) to rows that lie in the space."""
        rows = read_rows(self, points)
        check_inside(self, rows)
        return rows

    def describe(self) -> dict[str, Any]:
        """The space as plain data, with one table a variable as in a `space.toml`."""
        tables: dict[str, dict[str, object]] = {}
        for column, (name, v) in enumerate(self.variables.items()):
            if isinstance(v, Choice):
                tables[name] = {"choices": list(v.choices)}
            elif isinstance(v, Levels):
                tables[name] = {"levels": list(v.levels), "log": v.log}
            else:
                kind, number = ("integer", int) if isinstance(v, Integer) else ("real", float)
                ends = {"low": number(v.low), "high": number(v.high)}
                step = {} if v.step is None else {"step": number(v.step)}
                tables[name] = {"type": kind, **ends, "log": v.log, **step}
            extras = {key: getattr(v, key, None) for key in ("when", "costs", "descriptors")}
            extras |= {"tolerance": self.tolerances[column].item()}
            extras |= {"context": column in self.contexts}
            tables[name] |= {key: value for key, value in extras.items() if value}
        return {"variables": tables, "named": self.named}

    @classmethod
    def from_tables(cls, variables: Mapping[str, Any], named: bool = True) -> "Space":
        """The inverse of `describe`."""
        context = [name for name, table in variables.items() if table.get("context")]
        parsed = {name: _from_table(name, table) for name, table in variables.items()}
        space = cls.of(parsed, context or None)
        space.named = named
        return space

    def _check_roles(self, levels: list[int]) -> None:
        if len(levels) > 1 or (levels and self.contexts):
            raise ValueError(
                "A space may have one Fidelity, and then no context, since a level's worth is "
                "judged for one best design. Make the other a plain variable."
            )
        if self.contexts and set(self.free) <= set(self.contexts):
            raise ValueError("Every variable is a context or fixed. Leave one to be chosen.")
        for column, condition in self.conditions.items():
            if column in self.contexts or any(
                c >= column for c in condition.columns & {*self.conditions}
            ):
                raise ValueError(
                    f"{self.names[column]!r} has a condition. It must be no context, and must "
                    "stand after any conditional variable that it depends on."
                )

    def _half_step_below(self, values: Array) -> Array:
        below = values - self.gaps[self.numeric] / 2
        return np.where(self.is_log[self.numeric], np.maximum(below, values / 2), below)

    def _to_scale(self, values: Array) -> Array:
        return np.log(values, out=values, where=self.is_log[self.numeric])


def _check_dimensions(dim: int) -> None:
    if dim > MAX_DIMENSIONS:
        raise ValueError(
            f"The space has {dim:,} dimensions (a choice counts one an option), and the limit "
            f"is {MAX_DIMENSIONS:,}. Leave some variables out."
        )


def _variable(label: str, given: object) -> Variable:
    if isinstance(given, Variable):
        return given
    if isinstance(given, str) or not isinstance(given, Sequence | np.ndarray) or len(given) != 2:
        raise ValueError(
            f"{label} must be a (low, high) pair, Real, Integer, Levels or Choice, not {given!r}. "
            "Give one for each variable, as in [(0, 1), (-5, 5)]."
        )
    try:
        return Real(given[0], given[1])
    except ValueError as error:
        raise ValueError(f"{label}: {error}") from None


def _from_table(name: str, table: Any) -> Variable:
    kinds = {"real": Real, "integer": Integer, "levels": Levels, "choice": Choice}
    try:
        fields = {key: value for key, value in table.items() if key != "context"}
        if fields.keys() - {"choices"} == {"costs"}:
            levels = fields.get("choices", fields["costs"])
            costs = fields["costs"]
            return Fidelity(dict(zip(levels, costs, strict=True)) if "choices" in fields else costs)
        implied = "choice" if "choices" in fields else "levels" if "levels" in fields else "real"
        kind = kinds[fields.pop("type", implied)]
        variable: Variable = kind(**fields)
    except (KeyError, TypeError):
        raise ValueError(
            f"Variable {name!r} must have either choices, levels, costs, or low and high (and "
            f'optionally step, log = true and type = "real" or "integer"); it has {table!r}.'
        ) from None
    except ValueError as error:
        raise ValueError(f"Variable {name!r}: {error}") from None
    return variable
