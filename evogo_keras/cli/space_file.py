"""Reading a `space.toml`: the variables, the constraints on them, and the outcomes."""

import contextlib
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from evogo_keras.space import Space
from evogo_keras.space.goals import Goals
from evogo_keras.space.region import Region
from evogo_keras.space.variables import is_number

_RELATIONS = {"at_least": ">=", "at_most": "<="}
_OUTCOME_KEYS = {"goal", "reference", *_RELATIONS}
_KEYWORDS, _NUMBERS = {"type", "goal"}, {"low", "high", "step", "reference", *_RELATIONS}
#: What a word processor or a web page puts in the place of TOML's own signs.
_TYPESET = str.maketrans("\u201c\u201d\u2018\u2019\xa0\u2212", "\"\"'' -")
_FENCE = re.compile(r"^```.*$", re.MULTILINE)


def read_space(path: Path) -> dict[str, Any]:
    """The arguments of `EvoGO` that the file gives."""
    content = path.read_bytes()
    try:
        is_wide = content[:2] in (b"\xff\xfe", b"\xfe\xff")  # as PowerShell's > writes
        return _arguments(_parsed(content.decode("utf-16" if is_wide else "utf-8-sig")))
    except UnicodeError:
        raise ValueError(f"{path} is not UTF-8, which TOML asks for. Save it as UTF-8.") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _parsed(text: str) -> dict[str, Any]:
    """Valid TOML is read as it is. Other text may have been pasted from somewhere."""
    with contextlib.suppress(tomllib.TOMLDecodeError):
        return _tidied(tomllib.loads(text))
    text = _FENCE.sub("", re.sub("\r\n?", "\n", text)).translate(_TYPESET)
    try:
        return _tidied(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1] if number else text.strip().split("\n")[-1]
        raise ValueError(
            f"{error}, in {line[:80]!r}. In TOML, a decimal mark is a point, and texts and names "
            'with spaces stand in quotes, as in ["flow rate"].'
        ) from None


def _tidied(tables: dict[str, Any]) -> dict[str, Any]:
    """Keys and keywords in any letter case, and numbers that were put in quotes."""

    def keyword(text: str) -> str:
        return unicodedata.normalize("NFKC", text).strip().lower()

    def tidy(key: str, value: Any) -> Any:
        if key in _NUMBERS and isinstance(value, str):
            with contextlib.suppress(ValueError):
                return float(value)
        return keyword(value) if key in _KEYWORDS and isinstance(value, str) else value

    for name, table in tables.items():
        if isinstance(table, dict) and len(set(map(keyword, table))) == len(table):
            tables[name] = {keyword(key): tidy(keyword(key), value) for key, value in table.items()}
    return tables


def _arguments(tables: dict[str, Any]) -> dict[str, Any]:
    is_listed = isinstance(tables.get("constraints"), list | str)  # a variable may have that name
    constraints = tables.pop("constraints") if is_listed else None
    outcomes = {}
    for name, table in list(tables.items()):
        if isinstance(table, dict) and "constraints" in table:
            raise ValueError(f"constraints stands inside [{name}]. Move it above the first table.")
        if isinstance(table, dict) and not _OUTCOME_KEYS.isdisjoint(table):
            outcomes[name] = tables.pop(name)
    if not tables:
        raise ValueError("There are no variables. Add a table for each.")
    space = Space.from_tables(tables)
    Region.of(space, constraints)  # so that an error names the file
    return {"bounds": space, "constraints": constraints} | (_goals(outcomes) if outcomes else {})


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
