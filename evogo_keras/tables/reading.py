"""Finding a table's header, and reading its cells by column name."""

import itertools
import os
import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from evogo_keras.space import Array
from evogo_keras.tables import numbers
from evogo_keras.tables.cells import Row, TableError, readings

_HEADER_SEARCH_ROWS = 100
#: What a spreadsheet would take for the start of a formula.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def plain(cell: Any) -> str:
    """A cell's text, without the apostrophe that kept it from being a formula."""
    text = unicodedata.normalize("NFC", str(cell)).strip(" \t\r\n\xa0\u200b\ufeff")
    is_guarded = text.startswith("'") and text.lstrip("'").startswith(FORMULA_STARTS)
    return text[1:] if is_guarded else text


def loose(cell: Any) -> str:
    """A cell's text regardless of letter case, spaces and underscores."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", plain(cell)).casefold())


@dataclass
class Table:
    """The wanted columns of a file. `lines` has each row's number as a spreadsheet shows it."""

    columns: dict[str, list[Any]]
    lines: list[int]
    decimal_mark: str | None = None

    def problem(self, row: int, name: str, text: str) -> TableError:
        return TableError(f"Row {self.lines[row]}, column {name!r}: {text}")

    def number(self, row: int, name: str) -> numbers.Number:
        cell = self.columns[name][row]
        found = {numbers.parse(cell, mark) for mark in self.decimal_mark or ".,"} - {None}
        if len(found) > 1:
            raise self.problem(
                row,
                name,
                f"{cell!r} may have a decimal mark or a thousands separator. "
                "Say which mark is the decimal one, with --decimal.",
            )
        number = found.pop() if found else None
        if number is None:
            shown = repr(cell) if plain(cell) else "an empty cell"
            mark = f" with the decimal mark {self.decimal_mark!r}" if self.decimal_mark else ""
            raise self.problem(row, name, f"{shown} is not a number{mark}. Correct it.")
        return number


def read_table(
    path: str | os.PathLike[str],
    required: Sequence[Collection[str]],
    numeric: Collection[str],
    words: Iterable[str] = (),
    encoding: str | None = None,
    decimal_mark: str | None = None,
) -> Table:
    """Read the table whose header has all the names of one of the `required` sets."""
    names = list(dict.fromkeys(itertools.chain(*required)))
    candidates: list[Any] = []
    closest: set[str] = set()
    for label, rows in readings(path, [*names, *words], encoding):
        try:
            head = list(itertools.islice(rows(), _HEADER_SEARCH_ROWS))
        except TableError:
            if label not in ",;\t|" or candidates:
                continue
            head = list(_until_error(rows()))
        for line, row in enumerate(head, 1):
            positions = _positions(row, names)
            closest = max(closest, set(positions), key=len)
            if any(set(wanted) <= set(positions) for wanted in required):
                candidates.append((label, rows, line, row, positions))
                break
    if not candidates:
        missing = [name for name in required[0] if name not in closest]
        raise TableError(
            f"No header in the first {_HEADER_SEARCH_ROWS} rows has all the columns. It lacks "
            f"{', '.join(map(repr, missing[:20]))}. Add or rename them."
        )
    if len(candidates) > 1 and len(candidates[0][0]) + len(candidates[1][0]) > 2:
        sheets = " and ".join(repr(candidate[0]) for candidate in candidates)
        raise TableError(f"The sheets {sheets} each have the columns. Keep one in the file.")

    label, rows, header_line, header, positions = candidates[0]
    for name, found in positions.items():
        if len(found) > 1:
            raise TableError(
                f"Row {header_line}: columns {found[0] + 1} and {found[1] + 1} are both "
                f"{name!r}. Remove or rename one."
            )
    table = _body(rows(), header_line, header, {name: at[0] for name, at in positions.items()})
    cells = (cell for name in numeric for cell in table.columns.get(name, ()))
    proven = set(decimal_mark or numbers.decimal_marks(cells))
    if len(proven) == 1:
        table.decimal_mark = proven.pop()
    elif not proven and label == "," and not _has_comma(table, numeric):
        table.decimal_mark = "."
    return table


def read_columns(path: str | os.PathLike[str], names: Sequence[str]) -> Array:
    """The named columns of numbers, as an array."""
    try:
        table = read_table(path, [names], names)
        rows = range(len(table.lines))
        return np.array([[table.number(row, name).value for name in names] for row in rows])
    except TableError as error:
        raise TableError(f"{path}: {error}") from None


def _until_error(rows: Iterable[Row]) -> Iterable[Row]:
    try:
        yield from rows
    except TableError:
        return


def _has_comma(table: Table, numeric: Collection[str]) -> bool:
    return any("," in str(cell) for name in numeric for cell in table.columns.get(name, ()))


def _positions(row: Row, names: Sequence[str]) -> dict[str, list[int]]:
    """Where each name stands. An exact spelling goes before a loose one."""
    exact = {plain(name): name for name in names} | {name: name for name in names}
    spelled: dict[str, list[str]] = {}
    for name in names:
        spelled.setdefault(loose(name), []).append(name)
    positions: dict[str, list[int]] = {}
    for index, cell in enumerate(row):
        matches = [exact[plain(cell)]] if plain(cell) in exact else spelled.get(loose(cell), [])
        if len(matches) == 1:
            positions.setdefault(matches[0], []).append(index)
    return positions


def _body(rows: Iterable[Row], header_line: int, header: Row, positions: dict[str, int]) -> Table:
    table = Table({name: [] for name in positions}, [])
    for line, row in itertools.islice(enumerate(rows, 1), header_line, None):
        cells = [row[at] if at < len(row) else "" for at in positions.values()]
        if row == header or not any(map(plain, cells)):
            continue
        if any(map(plain, row[len(header) :])):
            raise TableError(
                f"Row {line}, column {len(header) + 1}: the row has more cells than the header. "
                "Put quotes around a number with a decimal comma, or name the column."
            )
        table.lines.append(line)
        for column, cell in zip(table.columns.values(), cells, strict=True):
            column.append(cell)
    return table
