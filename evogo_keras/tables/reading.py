"""Finding a table's header, and its cells by column name."""

import contextlib
import itertools
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from evogo_keras.space import Array
from evogo_keras.tables import numbers
from evogo_keras.tables.cells import Dialect, Reading, Row, readings
from evogo_keras.tables.findings import Findings, TableError
from evogo_keras.tables.text import listed, loose, plain, without_unit

_HEADER_SEARCH_ROWS = 100
_SYMBOL = 2  # letters; in a name this short, case may mean something, as in T and t


@dataclass
class Table:
    """A file's columns: the wanted ones under the wanted names, the others under their own.

    Attributes:
        lines: Each row's number as a spreadsheet shows it.
        unnamed: The columns that have no header, and are called by their number.
        merged: The line and the column of each cell that is a copy of the one it is merged with.
        headers: Each column's header as it is written.
    """

    columns: dict[str, Row]
    lines: list[int]
    separator: str | None
    unnamed: list[str]
    findings: Findings = field(default_factory=Findings)
    decimal_mark: str | None = None
    merged: set[tuple[int, str]] = field(default_factory=set)
    headers: dict[str, str] = field(default_factory=dict)

    def fault(self, row: int, name: str, text: str) -> None:
        self.findings.fault(self.lines[row], name, text)

    def leave_out(self, rows: Collection[int]) -> None:
        if rows := set(rows):
            self.lines[:] = [line for row, line in enumerate(self.lines) if row not in rows]
            for cells in self.columns.values():
                cells[:] = [cell for row, cell in enumerate(cells) if row not in rows]

    def rename(self, names: dict[str, str]) -> None:
        self.columns = {names.get(name, name): cells for name, cells in self.columns.items()}
        self.merged = {(line, names.get(name, name)) for line, name in self.merged}
        self.headers = {names.get(name, name): text for name, text in self.headers.items()}

    def find_decimal_mark(self, numeric: Iterable[str]) -> None:
        """From the cells of these columns, unless it was given."""
        cells = [cell for name in numeric for cell in self.columns.get(name, ())]
        proven = set(self.decimal_mark or numbers.decimal_marks(cells))
        if len(proven) == 1:
            self.decimal_mark = proven.pop()
        elif not proven and self.separator == "," and not any("," in str(c) for c in cells):
            self.decimal_mark = "."

    def array(self, names: Sequence[str], skip: Callable[[object], bool] | None = None) -> Array:
        """These columns' numbers, with NaN for the cells to `skip`. A fault is raised."""
        self.find_decimal_mark(names)
        found = np.full((len(self.lines), len(names)), np.nan)
        for row, column in np.ndindex(found.shape):
            if not (skip and skip(self.columns[names[column]][row])):
                number = self.number(row, names[column])
                found[row, column] = number.value if number else np.nan
        self.findings.check()
        return found

    def numbers_in(
        self, name: str, remedy: str = "Correct it.", skip: Callable[[object], bool] | None = None
    ) -> dict[int, numbers.Number]:
        """By row, for the cells that are filled."""
        rows = (r for r, c in enumerate(self.columns[name]) if plain(c) and not (skip and skip(c)))
        return {row: number for row in rows if (number := self.number(row, name, remedy))}

    def number(self, row: int, name: str, remedy: str = "Correct it.") -> numbers.Number | None:
        """A cell that is no number is noted as a fault."""
        cell = self.columns[name][row]
        if self.decimal_mark and (number := numbers.parse(cell, self.decimal_mark)):
            return number
        found = {numbers.parse(cell, mark) for mark in self.decimal_mark or ".,"} - {None}
        if len(found) == 1:
            return found.pop()
        shown = repr(cell if isinstance(cell, str) else str(cell)) if plain(cell) else "nothing"
        if found:
            text = "may have a decimal mark or a thousands separator."
            remedy = "Say which mark is the decimal one, with --decimal."
        elif numbers.is_numeric(cell):
            text = f"is not a number with the decimal mark {self.decimal_mark!r}."
        else:
            text = "is not a number."
            if plain(cell).startswith("="):
                remedy = "Open the file in a spreadsheet and save it, so that it is calculated."
        self.fault(row, name, f"{shown} {text} {remedy}")
        return None


class _Header(NamedTuple):
    rank: int  # of the set of names that it has
    reading: Reading
    line: int
    cells: Row
    positions: dict[str, list[int]]


def read_table(
    path: str | os.PathLike[str],
    required: Sequence[Collection[str]],
    dialect: Dialect,
    optional: Iterable[str] = (),
    words: Iterable[str] = (),
) -> Table:
    """Read the table whose header has one of the `required` sets of names; best the first."""
    names = list(dict.fromkeys(itertools.chain(*required, optional)))
    ways = readings(path, [*names, *words], dialect)
    header = _header(ways, required, names)
    for name, found in header.positions.items():
        if len(found) > 1:
            raise TableError(
                f"Row {header.line}: columns {found[0] + 1} and {found[1] + 1} are both "
                f"{name!r}. Remove or rename one."
            )
    table = _body(header, names)
    table.decimal_mark = dialect.decimal_mark
    for way in ways:
        if way.sheet != header.reading.sheet and any(map(_filled, way.rows())):
            table.findings.remark(f"The sheet {way.sheet!r} is not read: it lacks the columns.")
    for name, (position,) in header.positions.items():
        written = plain(header.cells[position])
        is_symbol = len(name) <= _SYMBOL and written != name and name != "id"
        if is_symbol or loose(written) != loose(name):
            table.findings.remark(f"The column {written!r} is read as {name!r}.")
    return table


def read_columns(path: str | os.PathLike[str], names: Sequence[str]) -> Array:
    """The named columns of numbers, as an array."""
    with naming(path):
        return read_table(path, [names], Dialect()).array(names)


@contextlib.contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except TableError as error:
        raise TableError(f"{path}: {error}") from None


def _header(
    ways: Iterable[Reading], required: Sequence[Collection[str]], names: Sequence[str]
) -> _Header:
    found: list[_Header] = []
    closest: tuple[int, Row] = (0, [])
    for reading in ways:
        head = itertools.islice(_until_error(reading.rows()), _HEADER_SEARCH_ROWS)
        here = []
        for line, row in enumerate(head, 1):
            positions = positions_of(row, names)
            closest = max(closest, (len(positions), row), key=lambda c: (c[0], _filled(c[1])))
            ranks = [rank for rank, wanted in enumerate(required) if positions.keys() >= {*wanted}]
            here += [_Header(rank, reading, line, row, positions) for rank in ranks[:1]]
            if ranks[:1] == [0]:
                break
        found += sorted(here, key=lambda header: header.rank)[:1]
    if not found:
        missing = [name for name in required[0] if name not in positions_of(closest[1], names)]
        has = [plain(cell)[:40] for cell in closest[1] if plain(cell)]
        raise TableError(
            f"No header in the first {_HEADER_SEARCH_ROWS} rows has all the columns. It lacks "
            f"{listed(missing)}{f', and has {listed(has)}' if has else ''}. Add or rename them."
        )
    best = min(found, key=lambda header: (header.rank, -_filled(header.cells)))
    rivals = [h for h in found if h.rank == best.rank or _may_have_results(h, required[0])]
    if len(rivals) > 1 and best.reading.sheet is not None:
        sheets = listed(header.reading.sheet for header in rivals)
        raise TableError(f"The sheets {sheets} may each hold results. Name one with --sheet.")
    return best


def _may_have_results(header: _Header, wanted: Collection[str]) -> bool:
    """Unlike a list of ids, or of settings alone. The results are the last that is `wanted`."""
    has_more = _filled(header.cells) > len(header.positions)
    return [*wanted][-1] in header.positions or (has_more and [*header.positions] != ["id"])


def _filled(row: Row) -> int:
    return sum(cell != "" for cell in row)


def _until_error(rows: Iterable[Row]) -> Iterator[Row]:
    with contextlib.suppress(TableError):
        yield from rows


def positions_of(row: Row, names: Sequence[str]) -> dict[str, list[int]]:
    """Where each name stands: as it is spelled, or else loosely, or else but for a unit."""
    exact = {plain(name): name for name in names} | {name: name for name in names}
    spelled: dict[str, list[str]] = {}
    bare: dict[str, list[str]] = {}
    for name in names:
        spelled.setdefault(loose(name), []).append(name)
        bare.setdefault(loose(without_unit(name)), []).append(name)
    tiers: list[dict[str, list[int]]] = [{}, {}, {}]
    for index, cell in enumerate(row):
        is_exact = plain(cell) in exact
        matches = [exact[plain(cell)]] if is_exact else spelled.get(loose(cell), [])
        is_displaced = plain(cell).endswith("_")  # as an export marks a name that is taken
        tier = 0 if is_exact or (matches and len(matches[0]) > _SYMBOL and not is_displaced) else 1
        if not matches:
            matches, tier = spelled.get(loose(without_unit(cell))) or bare.get(loose(cell), []), 2
        if len(matches) == 1:
            tiers[tier].setdefault(matches[0], []).append(index)
    return tiers[2] | tiers[1] | tiers[0]


def _body(header: _Header, reserved: Collection[str]) -> Table:
    width, reading = len(header.cells), header.reading
    below = itertools.islice(enumerate(reading.rows(), 1), header.line, None)
    repeated = header.cells if header.positions else None
    filled = {line: row for line, row in below if row != repeated and any(map(plain, row))}
    table = Table({}, [], reading.separator, [])
    for line in _shifted(header, filled):
        table.findings.fault(
            line,
            _width(header.cells) + 1,
            "the row has more cells than the header, and may be shifted. Remove one, put quotes "
            "around a number with a decimal comma, or name the column.",
        )
        del filled[line]
    table.lines, rows = list(filled), list(filled.values())
    wanted = {position: name for name, (position,) in header.positions.items()}
    for index in range(max(width, *map(len, rows), 0)):
        cells = [row[index] if index < len(row) else "" for row in rows]
        written = plain(header.cells[index]) if index < width else ""
        name = wanted.get(index) or written or f"column {index + 1}"
        while index not in wanted and (name in table.columns or name in reserved):
            name += "_"
        if written or any(map(plain, cells)):
            table.columns[name], table.headers[name] = cells, written
            table.merged |= {(row + 1, name) for row, column in reading.merged if column == index}
            table.unnamed += [name] * (not written or written.startswith("Unnamed: "))
    return table


def _width(row: Row) -> int:
    return max((index for index, cell in enumerate(row, 1) if plain(cell)), default=0)


def _shifted(header: _Header, rows: dict[int, Row]) -> list[int]:
    """The lines with more cells than the header. Even an empty one may have been pushed out."""
    named, separator = _width(header.cells), header.reading.separator
    beyond = {line: row[named] for line, row in rows.items() if any(map(plain, row[named:][:1]))}
    # In a spreadsheet, a whole column or a remark may stand beside the table.
    stray = [line for line, cell in beyond.items() if numbers.is_numeric(cell)]
    longer = [line for line, row in rows.items() if separator and len(row) > len(header.cells)]
    if len(longer) == len(rows):  # each may just end with a separator, if no result is pushed on
        (last,), width = max(header.positions.values(), default=[0]), len(header.cells)
        pushed = (separator == "," and numbers.is_numeric(r[last - width]) for r in rows.values())
        longer = longer if any(pushed) else [n for n in longer if _width(rows[n]) > width]
    return sorted({*longer, *(stray if len(beyond) < len(rows) else ())})
