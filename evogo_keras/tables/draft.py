"""A first `space.toml`, from a table of earlier experiments."""

import collections
import datetime
import json
import os
import re
from collections.abc import Hashable, Mapping

import numpy as np

from evogo_keras.run.export import OWN_COLUMNS
from evogo_keras.space.goals import ERROR
from evogo_keras.tables import columns, percentages, relations
from evogo_keras.tables.cells import Dialect
from evogo_keras.tables.findings import TableError
from evogo_keras.tables.numbers import Number
from evogo_keras.tables.reading import Table, naming, read_table
from evogo_keras.tables.text import compact, is_pending, is_same_word, loose, plain

_NOTE = re.compile(
    rf"{columns.COMMENT.pattern}|operator|analyst|user|author|status|reference|doi|date(time)?"
    r"|timestamp"
)
_DATE = re.compile(r"(\d{4}-\d\d-\d\d|\d\d?[./-]\d\d?[./-](\d\d){1,2})([ T].*)?")
_FEW = 6  # values, which a comment lists
_MOST_STEPS = 10_000
_LOG_RATIO = 1000

Tables = dict[str, list[str]]  # each name's lines of TOML


def draft(
    path: str | os.PathLike[str], goals: Mapping[str, str], dialect: Dialect
) -> tuple[str, list[str]]:
    """The file's text, and what its user should know. `goals` has "min" or "max" by column."""
    with naming(path):
        table = read_table(path, [goals], dialect, [name + ERROR for name in goals])
        columns.leave_out_summaries(table, None)
        results = zip(*(table.columns[name] for name in goals), strict=True)
        table.leave_out([row for row, cells in enumerate(results) if all(map(is_pending, cells))])
        if not table.lines:
            raise TableError("No row has a result. Give a table of finished experiments.")
        names, reasons = _candidates(table, goals)
        variables, constraints, conclusions = _variables(table, names, goals)
    remarks = [f"{name!r} is kept as a note: {reason}." for name, reason in reasons.items()]
    remarks += conclusions
    lines = ["# The ranges are those of the table. Widen them to all that could be tried."]
    lines += [f"# {remark}" for remark in remarks]
    lines += ["", *_listed("constraints", list(map(_quoted, constraints)))] * bool(constraints)
    outcomes = {name: [f'goal = "{goal}"'] for name, goal in goals.items()}
    for name, entries in (variables | outcomes).items():
        lines += [
            "",
            f"[{name if re.fullmatch(r'[A-Za-z0-9_-]+', name) else _quoted(name)}]",
            *entries,
        ]
    return "\n".join(lines) + "\n", table.findings.remarks + remarks


def _candidates(table: Table, goals: Mapping[str, str]) -> tuple[list[str], dict[str, str]]:
    """The columns that may be variables, and why each other one is none."""
    names = [name for name in table.columns if name not in (*goals, *OWN_COLUMNS)]
    reasons = {name: why for name in names if (why := _why_not(table, name))}
    for goal in goals:
        if (name := columns.error_columns(table).get(goal, goal + ERROR)) in names:
            reasons[name] = f"it has the standard errors of {goal!r}"
    order = list(table.columns)
    first_result = min(map(order.index, goals))
    doubts = {
        "it stands after the results, so it may be another one": (
            lambda name: order.index(name) > first_result
        ),
        "each row has another text": lambda name: _is_free_text(table, name),
    }
    for why, applies in doubts.items():
        left = [name for name in names if name not in reasons]
        if not all(map(applies, left)):
            reasons |= dict.fromkeys(filter(applies, left), why)
    names = [name for name in names if name not in reasons]
    if not names:
        found = "".join(f" {name!r}: {why}." for name, why in reasons.items())
        raise TableError(f"No column looks like a variable.{found} Write the space by hand.")
    return names, reasons


def _variables(
    table: Table, names: list[str], goals: Mapping[str, str]
) -> tuple[Tables, list[str], list[str]]:
    """The variables' tables, the constraints, and what was concluded from the rows."""
    numeric = [name for name in names if columns.holds_numbers(table, name)]
    table.find_decimal_mark([*numeric, *goals])
    typed = {name: _numbers(table, name) for name in numeric}
    if faults := table.findings.indented():
        table.findings.remark(f"These cells count for no range:{faults}")
    cells: dict[str, list[Hashable]] = {
        n: _options(table.columns[n]) for n in names if n not in typed
    }
    options = {n: sorted(dict.fromkeys(map(str, cells[n])), key=loose) for n in cells}
    for name, found in typed.items():
        cells[name] = [found[r].value if r in found else None for r in range(len(table.lines))]
    descriptors, conclusions = _followers(cells, options)
    free = {name: np.array(cells[name], float) for name in numeric if name not in conclusions}
    mixtures = {constraint: parts for parts, constraint in relations.mixtures(free)}
    tables = {}
    for name in (name for name in names if name not in conclusions):
        if name in typed:
            is_part = any(name in parts for parts in mixtures.values())
            tables[name] = _range(list(typed[name].values()), is_part)
            continue
        tables[name] = _listed("choices", list(map(_quoted, options[name])))
        if described := descriptors[name]:
            rows = [f"[{', '.join(row)}]" for row in zip(*described.values(), strict=True)]
            tables[name] += [f"# for each option: {', '.join(map(repr, described))}"]
            tables[name] += _listed("descriptors", rows)
    sums = [
        f"{', '.join(map(repr, p))} are a mixture: their sum is constant."
        for p in mixtures.values()
    ]
    return tables, list(mixtures), [*conclusions.values(), *sums]


def _followers(
    cells: Mapping[str, list[Hashable]], options: Mapping[str, list[str]]
) -> tuple[dict[str, Tables], dict[str, str]]:
    """Each choice's descriptors, and a remark on each column that follows from a choice."""
    descriptors: dict[str, Tables] = {name: {} for name in options}
    remarks: dict[str, str] = {}
    # Of two names for one thing, the first stays.
    for name in [*reversed(list(options)), *(name for name in cells if name not in options)]:
        others = (other for other in options if other != name and other not in remarks)
        if choice := next((c for c in others if relations.follows(cells, name, c)), None):
            pairs = zip(cells[choice], cells[name], strict=True)
            known = {option: _number(value) for option, value in pairs if isinstance(value, float)}
            remarks[name] = f"{name!r} is kept as a note: it follows from {choice!r}."
            if len(known) == len(options[choice]):
                descriptors[choice][name] = [known[option] for option in options[choice]]
                remarks[name] = f"{name!r} is no variable: it describes the options of {choice!r}."
    return descriptors, remarks


def _why_not(table: Table, name: str) -> str | None:
    cells = table.columns[name]
    filled = [cell for cell in cells if plain(cell)]
    if columns.is_label(table, name) or _NOTE.fullmatch(loose(name)):
        return "it describes the rows"
    if 2 * len(filled) <= len(cells):
        return "it is mostly empty"
    if all(isinstance(cell, datetime.date) or _DATE.fullmatch(plain(cell)) for cell in filled):
        return "it has dates"
    return "it never changes" if len(set(map(plain, cells))) == 1 else None


def _is_free_text(table: Table, name: str) -> bool:
    cells = table.columns[name]
    return len(set(cells)) == len(cells) > _FEW and not columns.holds_numbers(table, name)


def _numbers(table: Table, name: str) -> dict[int, Number]:
    typed = table.numbers_in(name)
    percentages.refuse_mixed(table, name, typed)
    if not typed:
        raise TableError(table.findings.indented().lstrip())
    return typed


def _range(found: list[Number], is_part: bool) -> list[str]:
    """A mixture's part is no integer, since it may have been rounded, and has no log scale."""
    values = sorted({number.value for number in found})
    low, high, step = values[0], values[-1], min(1.0, *(number.last_place for number in found))
    lines = [f"low = {_number(low)}", f"high = {_number(high)}"]
    if len(values) <= _FEW:
        lines.append(f"# so far: {', '.join(map(_number, values))}")
    if 0 < _LOG_RATIO * low <= high and not is_part:
        return [*lines, "log = true"]
    if step == 1 and not is_part:
        return ['type = "integer"', *lines]
    return lines + [f"step = {_number(step)}"] * ((high - low) / step <= _MOST_STEPS)


def _options(cells: list[object]) -> list[Hashable]:
    """Each cell's option. Spellings of one word are one, in the commonest spelling."""
    spellings: dict[str, list[str]] = {}
    options = {}
    for text, _ in collections.Counter(map(plain, cells)).most_common():
        known = spellings.setdefault(loose(text), [])
        same = (k for k in known if compact(text) == compact(k) or is_same_word(text, k))
        options[text] = next(same, text)
        known += [text] * (options[text] == text)
    return [options[plain(cell)] for cell in cells]


def _listed(key: str, items: list[str]) -> list[str]:
    if len(line := f"{key} = [{', '.join(items)}]") <= 100:
        return [line]
    return [f"{key} = [", *(f"    {item}," for item in items), "]"]


def _number(value: float) -> str:
    return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
