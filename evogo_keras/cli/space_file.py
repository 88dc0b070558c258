"""Reading a `space.toml`: the variables, the constraints on them, and the outcomes."""

import json
import tomllib
from pathlib import Path
from typing import Any

from evogo_keras.space import Space
from evogo_keras.space.goals import ARGUMENTS, VALUE, Goals
from evogo_keras.space.region import Region
from evogo_keras.space.variables import is_number
from evogo_keras.tables.attached import read_descriptors, read_values
from evogo_keras.tables.text import nearest, plain

_RELATIONS = {"at_least": ">=", "at_most": "<="}
_NUMBERS = {"reference", *_RELATIONS}
_OUTCOME_KEYS = {"goal", "target", "error", "range", "formula", *_NUMBERS}
_KEYS = ["low", "high", "step", "log", "type", "levels", "choices", "descriptors", "costs"]
_KEYS += ["when", "context", "tolerance", *sorted(_OUTCOME_KEYS)]
_LISTS = ("constraints", "outcome_constraints")


def read_space(path: Path) -> dict[str, Any]:
    """The arguments of `EvoGO` that the file gives."""
    content = path.read_bytes()
    try:
        return _arguments(tomllib.loads(content.decode(json.detect_encoding(content))), path.parent)
    except UnicodeError:
        raise ValueError(f"{path} is not UTF-8, which TOML asks for. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise ValueError(
            f"{path}: {error}. In TOML, a decimal mark is a point, and texts and names with "
            'spaces stand in straight quotes, as in ["flow rate"].'
        ) from None
    except (ValueError, OSError) as error:
        raise ValueError(f"{path}: {error}") from None


def _arguments(tables: dict[str, Any], folder: Path) -> dict[str, Any]:
    constraints, relations = (  # a variable may have such a name
        tables.pop(key) if isinstance(tables.get(key), list | str) else None for key in _LISTS
    )
    outcomes = {}
    for name, table in list(tables.items()):
        _check_keys(name, table)
        _read_files(table, folder)
        if not _OUTCOME_KEYS.isdisjoint(table):
            outcomes[name] = tables.pop(name)
    if not tables:
        raise ValueError("There are no variables. Add a table for each.")
    space = Space.from_tables(tables)
    goals = _goals(outcomes, [relations] if isinstance(relations, str) else relations or [])
    Region.of(space, constraints)  # so that an error names the file
    Goals.of(**goals, space=space)
    return {"bounds": space, "constraints": constraints} | goals


def _check_keys(name: str, table: object) -> None:
    if not isinstance(table, dict):
        raise ValueError(
            f"{name!r} stands above the first table, where the only key is constraints or "
            "outcome_constraints. Correct it, or move it below the [name] that it belongs to."
        )
    for key in (key for key in table if key not in _KEYS):
        if "constraint" in key:
            raise ValueError(f"{key} stands inside [{name}]. Move it above the first table.")
        guess = f"Did you mean {close}? " if (close := nearest(key, _KEYS)) else ""
        raise ValueError(f"[{name}] has the key {key!r}. {guess}The keys are {', '.join(_KEYS)}.")
    if not isinstance(table.get("context", False), bool):
        raise ValueError(f"In [{name}], context must be true or false, without quotes.")


def _read_files(table: dict[str, Any], folder: Path) -> None:
    """Put the numbers in the place of their file's name, so that the run has them."""
    readers = {"target": read_values, "error": read_values, "descriptors": read_descriptors}
    for key in (key for key in readers if isinstance(table.get(key), str)):
        table[key] = readers[key](folder / table[key])
    if isinstance(rows := table.get("descriptors"), dict):
        options = table.setdefault("choices", list(rows))
        table["descriptors"] = {o: rows[plain(o)] for o in options if plain(o) in rows}


def _goals(outcomes: dict[str, dict[str, Any]], relations: list[str]) -> dict[str, Any]:
    objectives = {}
    for name, table in outcomes.items():
        numbers = [table[key] for key in _NUMBERS & table.keys()]
        misplaced = (table.keys() - _OUTCOME_KEYS) | {"goal" if "target" in table else "error"}
        if misplaced & table.keys() or not all(map(is_number, numbers)):
            raise ValueError(
                f'The outcome {name!r} may have goal = "min" or "max", or else a target with its '
                "error; the numbers at_least, at_most and reference; a range; and a formula. It "
                f"has {table!r:.300}."
            )
        if table.keys() & {"goal", "target"}:
            objectives[name] = table.get("goal", table)

    def each(key: str) -> dict[str, object]:
        return {name: table[key] for name, table in outcomes.items() if key in table}

    if not objectives:
        if relations or any((name, *table) != (VALUE, "range") for name, table in outcomes.items()):
            raise ValueError('No outcome has a goal. Give one goal = "min" or "max", or a target.')
        return {"ranges": each("range")} if outcomes else {}
    limits = [
        f"`{name}` {relation} {table[key]!r}"
        for name, table in outcomes.items()
        for key, relation in _RELATIONS.items()
        if key in table
    ]
    stated = objectives, limits + relations, each("reference"), each("formula"), each("range")
    return dict(zip(ARGUMENTS, stated, strict=True))
