"""A first `space.toml`, from a table of earlier experiments."""

import collections
import datetime
import json
import os
import re
from collections.abc import Mapping

from evogo_keras.run.export import OWN_COLUMNS
from evogo_keras.tables import columns, percentages
from evogo_keras.tables.cells import Dialect
from evogo_keras.tables.findings import TableError
from evogo_keras.tables.reading import Table, read_table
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
    try:
        table = read_table(path, [goals], dialect)
        columns.leave_out_summaries(table, None)
        results = zip(*(table.columns[name] for name in goals), strict=True)
        table.leave_out([row for row, cells in enumerate(results) if all(map(is_pending, cells))])
        if not table.lines:
            raise TableError("No row has a result. Give a table of finished experiments.")
        variables, reasons = _variables(table, goals)
    except TableError as error:
        raise TableError(f"{path}: {error}") from None
    remarks = [f"{name!r} is kept as a note: {reason}." for name, reason in reasons.items()]
    lines = ["# The ranges are those of the table. Widen them to all that could be tried."]
    lines += [f"# {remark}" for remark in remarks]
    outcomes = {name: [f'goal = "{goal}"'] for name, goal in goals.items()}
    for name, entries in (variables | outcomes).items():
        lines += [
            "",
            f"[{name if re.fullmatch(r'[A-Za-z0-9_-]+', name) else _quoted(name)}]",
            *entries,
        ]
    return "\n".join(lines) + "\n", table.findings.remarks + remarks


def _variables(table: Table, goals: Mapping[str, str]) -> tuple[Tables, dict[str, str]]:
    """The variables' tables, and why each other column is none."""
    names = [name for name in table.columns if name not in (*goals, *OWN_COLUMNS)]
    reasons = {name: why for name in names if (why := _why_not(table, name))}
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
    numeric = [name for name in names if columns.holds_numbers(table, name)]
    table.find_decimal_mark([*numeric, *goals])
    tables = {n: _range(table, n) if n in numeric else _choices(table.columns[n]) for n in names}
    if faults := table.findings.indented():
        table.findings.remark(f"These cells count for no range:{faults}")
    return tables, reasons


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


def _range(table: Table, name: str) -> list[str]:
    typed = table.numbers_in(name)
    percentages.refuse_mixed(table, name, typed)
    found = list(typed.values())
    if not found:
        raise TableError(table.findings.indented().lstrip())
    values = sorted({number.value for number in found})
    low, high, step = values[0], values[-1], min(1.0, *(number.last_place for number in found))
    lines = [f"low = {_number(low)}", f"high = {_number(high)}"]
    if len(values) <= _FEW:
        lines.append(f"# so far: {', '.join(map(_number, values))}")
    if 0 < _LOG_RATIO * low <= high:
        return [*lines, "log = true"]
    if step == 1:
        return ['type = "integer"', *lines]
    return lines + [f"step = {_number(step)}"] * ((high - low) / step <= _MOST_STEPS)


def _choices(cells: list[object]) -> list[str]:
    """Spellings of one word are one choice, in the commonest spelling."""
    spellings: dict[str, list[str]] = {}
    for text, _ in collections.Counter(map(plain, cells)).most_common():
        known = spellings.setdefault(loose(text), [])
        if not any(compact(text) == compact(k) or is_same_word(text, k) for k in known):
            known.append(text)
    texts = [_quoted(text) for _, known in sorted(spellings.items()) for text in known]
    if len(line := f"choices = [{', '.join(texts)}]") <= 100:
        return [line]
    return ["choices = [", *(f"    {text}," for text in texts), "]"]


def _number(value: float) -> str:
    return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
