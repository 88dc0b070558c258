"""Reading a `space.toml`: the variables, the constraints on them, and the outcomes."""

import json
import tomllib
from pathlib import Path
from typing import Any

from evogo_keras.space import Space
from evogo_keras.space.goals import Goals
from evogo_keras.space.region import Region
from evogo_keras.space.variables import is_number
from evogo_keras.tables.text import nearest

_RELATIONS = {"at_least": ">=", "at_most": "<="}
_OUTCOME_KEYS = {"goal", "reference", *_RELATIONS}
_KEYS = ["low", "high", "step", "log", "type", "levels", "choices", *sorted(_OUTCOME_KEYS)]


def read_space(path: Path) -> dict[str, Any]:
    """The arguments of `EvoGO` that the file gives."""
    content = path.read_bytes()
    try:
        return _arguments(tomllib.loads(content.decode(json.detect_encoding(content))))
    except UnicodeError:
        raise ValueError(f"{path} is not UTF-8, which TOML asks for. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise ValueError(
            f"{path}: {error}. In TOML, a decimal mark is a point, and texts and names with "
            'spaces stand in straight quotes, as in ["flow rate"].'
        ) from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _arguments(tables: dict[str, Any]) -> dict[str, Any]:
    is_listed = isinstance(tables.get("constraints"), list | str)  # a variable may have that name
    constraints = tables.pop("constraints") if is_listed else None
    outcomes = {}
    for name, table in list(tables.items()):
        _check_keys(name, table)
        if not _OUTCOME_KEYS.isdisjoint(table):
            outcomes[name] = tables.pop(name)
    if not tables:
        raise ValueError("There are no variables. Add a table for each.")
    space = Space.from_tables(tables)
    Region.of(space, constraints)  # so that an error names the file
    return {"bounds": space, "constraints": constraints} | (_goals(outcomes) if outcomes else {})


def _check_keys(name: str, table: object) -> None:
    if not isinstance(table, dict):
        raise ValueError(
            f"{name!r} stands above the first table, where the only key is constraints, a list of "
            "texts. Correct it, or move it below the [name] that it belongs to."
        )
    for key in (key for key in table if key not in _KEYS):
        if key.startswith("constraint"):
            raise ValueError(f"constraints stands inside [{name}]. Move it above the first table.")
        guess = f"Did you mean {close}? " if (close := nearest(key, _KEYS)) else ""
        raise ValueError(f"[{name}] has the key {key!r}. {guess}The keys are {', '.join(_KEYS)}.")


def _goals(outcomes: dict[str, dict[str, Any]]) -> dict[str, Any]:
    for name, table in outcomes.items():
        numbers = [value for key, value in table.items() if key != "goal"]
        if table.keys() - _OUTCOME_KEYS or not all(map(is_number, numbers)):
            raise ValueError(
                f'The outcome {name!r} may have goal = "min" or "max", and the numbers at_least, '
                f"at_most and reference; it has {table!r}."
            )
    goals = {
        "objectives": {name: t["goal"] for name, t in outcomes.items() if "goal" in t},
        "outcome_constraints": [
            f"`{name}` {relation} {table[key]!r}"
            for name, table in outcomes.items()
            for key, relation in _RELATIONS.items()
            if key in table
        ],
        "reference": {name: t["reference"] for name, t in outcomes.items() if "reference" in t},
    }
    if not goals["objectives"]:
        raise ValueError('No outcome has a goal. Give one of them goal = "min" or "max".')
    return Goals.of(False, **goals).describe()
