"""What is measured, and what is wanted of it: objectives, limits, and a reference point."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from evogo_keras.space.expressions import Comparison, conjuncts
from evogo_keras.space.formulas import Formula, Formulas, Target, computed, in_order
from evogo_keras.space.parsing import Parser
from evogo_keras.space.space import Array, Space
from evogo_keras.space.variables import Choice, is_number

#: The name of the one outcome of a run that names none.
VALUE = "value"
#: The arguments that state goals, besides `maximize`.
ARGUMENTS = ("objectives", "outcome_constraints", "reference", "formulas", "ranges")
MAX_OBJECTIVES = 6
#: A preference counts as at least this share of the largest, since 0 has no direction.
LEAST_PREFERENCE = 1e-3
#: After an outcome's name: its distance from its target, and the note with its standard error.
MISFIT, ERROR = " misfit", "_error"
_SIGNS = {"min": 1.0, "minimize": 1.0, "max": -1.0, "maximize": -1.0}

Ends = dict[str, tuple[float, float]]


@dataclass(frozen=True)
class Goals:
    """Build it with `Goals.of`. A quantity is an outcome that is told, or a formula.

    Attributes:
        signs: For each objective, the factor from its values to costs.
        limits: For each quantity that has any, its lowest and highest allowed value.
        reference: For some objectives, the worst value of interest.
        named: Whether outcomes come by name, and not as one number a point.
        formulas: The user's, the misfits, and the excess of each constraint that relates two. Here
            the name of an outcome that is a list stands for the root of its misfit.
        ranges: What some quantities can physically be.
        variables: The columns of those that the formulas use.
        texts: The formulas and the relations, as the user wrote them.
    """

    signs: dict[str, float]
    limits: Ends = field(default_factory=dict)
    reference: dict[str, float] = field(default_factory=dict)
    named: bool = False
    formulas: Formulas = ()
    targets: dict[str, Target] = field(default_factory=dict)
    ranges: Ends = field(default_factory=dict)
    variables: dict[str, int] = field(default_factory=dict)
    texts: tuple[dict[str, str], list[str]] = field(default_factory=lambda: ({}, []))

    @classmethod
    def of(
        cls,
        maximize: bool = False,
        objectives: object = None,
        outcome_constraints: object = None,
        reference: object = None,
        formulas: object = None,
        ranges: object = None,
        space: Space | None = None,
    ) -> "Goals":
        """Read the arguments of these names."""
        if objectives is None:
            if outcome_constraints or reference or formulas:
                raise ValueError(
                    "With outcome_constraints, formulas or a reference, outcomes have names. "
                    'Name the objective too, as in objectives={"cost": "min"}.'
                )
            return cls({VALUE: -1.0 if maximize else 1.0}, ranges=_ranges(ranges, [VALUE]))
        signs, targets = _objectives(objectives)
        if maximize and next(iter(signs.values())) > 0:
            raise ValueError("objectives says what is maximized. Leave maximize out.")
        if not isinstance(formulas := formulas or {}, Mapping):
            raise ValueError(
                f'formulas has a text by name, as {{"cost": "3 * a"}}; not {formulas!r}.'
            )
        limits, derived, relations = _limits(outcome_constraints)
        derived |= {name: Formula.of(text) for name, text in formulas.items()}
        derived |= {name + MISFIT: _misfit(name, target) for name, target in targets.items()}
        ordered, texts = in_order(derived), (dict(formulas), relations)
        worst = _reference(reference, signs)
        goals = cls(
            signs, limits, worst, True, ordered, targets, {}, _variables(derived, space), texts
        )
        goals.ranges.update(_ranges(ranges, [*goals.names, *goals.curves]))
        goals._check(space)
        return goals

    def changed(self, space: Space, **given: Any) -> "Goals":
        """For this space, with some of the arguments of `of` replaced."""
        kept = self.describe() | {"maximize": not self.named and self.signs[VALUE] < 0}
        for name in given.keys() - kept.keys():
            raise ValueError(
                f"{name!r} cannot be changed. Choose from constraints, context, {', '.join(kept)}."
            )
        if objectives := given.get("objectives"):
            kept["maximize"] = False
            stay = [*objectives, *(f"{name}{MISFIT}" for name in objectives)]
            kept["reference"] = {k: v for k, v in self.reference.items() if k in stay}
        kept["ranges"] = None
        goals = Goals.of(**kept | given, space=space)
        for name in self.variables.keys() & set(goals.told):
            raise ValueError(f"A formula uses the variable {name!r}. Keep it, or change that too.")
        if "ranges" not in given:
            known = [*goals.names, *goals.curves]
            goals.ranges.update({k: v for k, v in self.ranges.items() if k in known})
        return goals

    @cached_property
    def curves(self) -> dict[str, Target]:
        """The outcomes that are lists."""
        return {name: target for name, target in self.targets.items() if target.value.ndim}

    @cached_property
    def names(self) -> list[str]:
        """The quantities that are numbers: the objectives, those with limits, and then the rest."""
        used = [name for key, formula in self.formulas for name in (key, *formula.inputs)]
        others = [name for name in used if name not in self.variables and name not in self.curves]
        return list(dict.fromkeys([*self.signs, *self.limits, *others]))

    @cached_property
    def scalars(self) -> list[str]:
        """Those of them that are told."""
        return [name for name in self.names if name not in dict(self.formulas)]

    @cached_property
    def told(self) -> list[str]:
        """Every number that is told of a point, as a table's columns call it."""
        elements = [e for name, target in self.curves.items() for e in target.elements(name)]
        return list(dict.fromkeys([*self.scalars, *elements]))

    @cached_property
    def errors(self) -> dict[str, str]:
        """For each of `scalars`, the note with its standard error, unless that is a quantity."""
        return {name: name + ERROR for name in self.scalars if name + ERROR not in self.names}

    @property
    def is_plain(self) -> bool:
        """Whether there is just one value to improve, and that is told."""
        return len(self.signs) == 1 and not (self.limits or self.formulas)

    def curve(self, name: str, told: Array) -> Array:
        """Of a table with a column for each of `told`, those of one list."""
        places = {element: column for column, element in enumerate(self.told)}
        return told[:, [places[element] for element in self.curves[name].elements(name)]]

    def quantities(self, rows: Array, told: Array) -> Array:
        """A column for each of `names`. A point of which nothing is known has none of them."""
        if not self.formulas:
            return told
        known = dict(zip(self.scalars, told.T, strict=False))
        known |= {name: rows[:, column] for name, column in self.variables.items()}
        known |= {name: t.norms(self.curve(name, told)) for name, t in self.curves.items()}
        values, failed = computed(self.formulas, known), ~np.isfinite(told).any(axis=1)
        return np.column_stack([np.where(failed, np.nan, values[name]) for name in self.names])

    def costs(self, outcomes: Array) -> Array:
        """Of a table with a column for each of `names`, the objectives with lower being better."""
        return np.asarray(outcomes[:, : len(self.signs)] * list(self.signs.values()))

    def violations(self, outcomes: Array) -> Array:
        """How far each row is beyond the limits, in each outcome's spread; infinite if unknown."""
        total = np.zeros(len(outcomes))
        for name, (low, high) in self.limits.items():
            column = outcomes[:, self.names.index(name)]
            is_known = np.isfinite(column)
            known = column[is_known]
            spread = np.median(np.abs(known - np.median(known))) if len(known) else 0.0
            beyond = np.maximum(np.maximum(low - known, known - high), 0)
            total[is_known] += beyond / (spread or 1.0)
            total[~is_known] = np.inf
        return total

    def describe(self) -> dict[str, Any]:
        """The arguments of `of`, as plain data."""
        ranges = {k: [e if math.isfinite(e) else None for e in v] for k, v in self.ranges.items()}
        if not self.named:
            return dict.fromkeys(ARGUMENTS) | {"ranges": ranges or None}
        formulas, relations = self.texts
        texts = [
            f"`{name}` {relation} {end!r}"
            for name, ends in self.limits.items()
            for relation, end in zip((">=", "<="), ends, strict=True)
            if math.isfinite(end)
            and (name in formulas or name not in dict(self.formulas) or name.endswith(MISFIT))
        ]
        objectives: dict[str, object] = {}
        for name, sign in self.signs.items():
            if target := self.targets.get(outcome := name.removesuffix(MISFIT)):
                objectives[outcome] = target.describe()
            else:
                objectives[name] = "min" if sign > 0 else "max"
        stated = objectives, texts + relations, self.reference, formulas or None, ranges or None
        return dict(zip(ARGUMENTS, stated, strict=True))

    def _check(self, space: Space | None) -> None:
        if not self.told:
            raise ValueError(
                "Every objective is a formula of the variables. Name what is measured."
            )
        for name, formula in (*self.formulas, ("a limit", None)):
            for curve in self.curves.keys() & set(formula.inputs if formula else self.limits):
                if name != curve + MISFIT:
                    raise ValueError(
                        f"{curve!r} is a list, and {name} needs a number. Use `{curve}{MISFIT}`, "
                        f"or one of its values, as `{curve}[0]`."
                    )
        for name in set(space.names if space else ()) & {*self.names, *self.targets}:
            raise ValueError(
                f"{name!r} is both a variable and an outcome. Rename one; to bound a variable, "
                "use constraints."
            )


def _objectives(objectives: object) -> tuple[dict[str, float], dict[str, Target]]:
    signs, targets = dict[str, float](), {}
    for name, goal in objectives.items() if isinstance(objectives, Mapping) else ():
        if isinstance(goal, Mapping) and "target" in goal:
            goal = Target(goal["target"], goal.get("error", 1.0))
        is_known = isinstance(goal, Target) or (isinstance(goal, str) and goal in _SIGNS)
        if not (isinstance(name, str) and name.strip() and is_known):
            signs = {}
            break
        if isinstance(goal, Target):
            targets[name], name, goal = goal, name + MISFIT, "min"
        signs[name] = _SIGNS[goal]
    if not signs:
        raise ValueError(
            'objectives must give "min" or "max", or a Target, for each name, as in '
            f'{{"yield": "max"}}; got {objectives!r}.'
        )
    if len(signs) > MAX_OBJECTIVES:
        raise ValueError(
            f"There are {len(signs)} objectives, and the limit is {MAX_OBJECTIVES}. "
            "Turn some into outcome_constraints."
        )
    return signs, targets


def _misfit(name: str, target: Target) -> Formula:
    if target.value.ndim:
        return Formula(Formula.of("norm * norm").expression, (name,))
    text = f"abs(value - {float(target.value)!r}) / {float(target.error)!r}"
    return Formula(Formula.of(text).expression, (name,))


def _variables(formulas: Mapping[str, Formula], space: Space | None) -> dict[str, int]:
    used = {name for formula in formulas.values() for name in formula.inputs}
    found = {name: i for i, name in enumerate(space.names if space else ()) if name in used}
    for name in found:
        if space and isinstance(space.variables[name], Choice):
            raise ValueError(
                f"A formula uses {name!r}, a Choice, which is no number. Make it Levels, or tell "
                "the formula's value as an outcome."
            )
    return found


def _limits(texts: object) -> tuple[Ends, dict[str, Formula], list[str]]:
    """The limits, the excess of each relation between several names, and those relations."""
    limits, bounded, excesses, relations = Ends(), Ends(), {}, []
    for text in texts if isinstance(texts, list | tuple) else [] if texts is None else [texts]:
        parser = Parser(text)
        parts, names = conjuncts(parser.condition()), tuple(parser.columns)
        for index, part in enumerate(parts, 1):
            if not (isinstance(part, Comparison) and "<" in part.relation and part.columns):
                raise ValueError(
                    f"The outcome constraint {text!r} must bound one outcome or a formula by <= or "
                    '>=, as in "0.4 <= pH <= 0.6". For an equality, make a Target an objective.'
                )
            linear, (column, *others) = part.excess.linear or {}, part.columns
            if others or not linear.get(column):
                name = f"excess{f' {index}' * (len(parts) > 1)} in {text}"
                excesses[name] = Formula(part.excess, names)
                bounded[name] = -math.inf, -math.ulp(0) * (part.relation == "<") + 0.0
                relations += [str(text)] * (text not in relations)
                continue
            name, factor = names[column], linear[column]
            end = -linear.get(-1, 0.0) / factor + 0.0
            if part.relation == "<":
                end = math.nextafter(end, -factor * math.inf)
            low, high = limits.get(name, (-math.inf, math.inf))
            low, high = (low, min(high, end)) if factor > 0 else (max(low, end), high)
            if low > high:
                raise ValueError(
                    f"{name!r} cannot be both at least {low} and at most {high}. Loosen one."
                )
            limits[name] = float(low), float(high)
    return limits | bounded, excesses, relations


def _ranges(ranges: object, names: list[str]) -> Ends:
    found = {}
    for name, ends in ranges.items() if isinstance(ranges, Mapping) else ():
        if name in names and isinstance(ends, list | tuple) and len(ends) == 2:
            low, high = (
                e if e is not None else s * math.inf for e, s in zip(ends, (-1, 1), strict=True)
            )
            if all(isinstance(end, Real) for end in (low, high)) and low < high:
                found[name] = float(low), float(high)
    if ranges and len(found) != (len(ranges) if isinstance(ranges, Mapping) else -1):
        raise ValueError(
            f"ranges must give (low, high) for some of {names[:20]}, with None for an open end; "
            f"got {ranges!r}."
        )
    return found


def by_objective(given: Mapping[str, Any], signs: Mapping[str, float]) -> dict[str, Any]:
    """An outcome with a target stands for its misfit."""
    return {
        k if k in signs or f"{k}{MISFIT}" not in signs else k + MISFIT: v for k, v in given.items()
    }


def _reference(reference: object, signs: dict[str, float]) -> dict[str, float]:
    if reference is None:
        return {}
    if isinstance(reference, Mapping):
        reference = by_objective(reference, signs)
    if not isinstance(reference, Mapping) or not all(
        name in signs and is_number(value) for name, value in reference.items()
    ):
        raise ValueError(
            f"reference must give a finite number for some of the objectives {list(signs)}; "
            f"got {reference!r}."
        )
    return {name: float(value) for name, value in reference.items()}
