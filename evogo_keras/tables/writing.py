"""Writing a batch, or a whole run, for a spreadsheet."""

import csv
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TextIO

from evogo_keras.run import Run
from evogo_keras.run.export import ID, OWN_COLUMNS, columns_of
from evogo_keras.space import Array, Space
from evogo_keras.tables.text import FORMULA_STARTS, loose

Lines = Iterable[Sequence[Any]]

_WORKBOOK_ROWS = 2**20
_COLUMN_WIDTHS = (8, 40)  # characters


def check_names(space: Space, outcomes: Sequence[str]) -> None:
    reserved = {loose(name) for name in (ID, *OWN_COLUMNS)}
    own = reserved | {loose(name) for name in outcomes}
    for name in (*space.names, *(name for name in outcomes if loose(name) in reserved)):
        if loose(name) in own:
            raise ValueError(f"A table has its own column {loose(name)!r}. Rename {name!r}.")


def batch_lines(run: Run, ids: Array) -> Iterator[list[Any]]:
    """The columns id, the variables, and an empty one an outcome."""
    space, rows, outcomes = run.space, run.archive.rows[ids], run.goals.names
    yield [ID, *space.names, *outcomes]
    columns = (column.tolist() for column in space.to_columns(rows).values())
    for line in zip(ids.tolist(), *columns, strict=True):
        yield [*("None" if cell is None else cell for cell in line), *[None] * len(outcomes)]


def export_lines(run: Run, ids: Array) -> Iterator[list[Any]]:
    """Every column of these points, in a form that can be told again."""
    columns, width = columns_of(run, ids), len(run.space.names)
    has_no_value = run.standing(ids).failed & ~run.archive.entries["pending"][ids]
    first = list(columns).index(run.goals.names[0])
    yield list(columns)
    for failed, cells in zip(has_no_value, zip(*columns.values(), strict=True), strict=True):
        settings = ["None" if cell is None else cell for cell in cells[: width + 1]]
        line = settings + [_tidy(cell) for cell in cells[width + 1 :]]
        line[first] = "failed" if failed else line[first]
        yield line


def write_csv(stream: TextIO, lines: Lines, separator: str = ",") -> None:
    writer = csv.writer(stream, delimiter=separator, lineterminator="\n")
    writer.writerows(map(_guarded, line) for line in lines)


def write_file(path: Path, lines: Lines) -> None:
    """Write CSV, or by the name's ending TSV or xlsx."""
    if path.suffix.lower() == ".xlsx":
        _write_workbook(path, list(lines))
        return
    # Without the byte-order mark, Excel takes UTF-8 for the local code page.
    with path.open("w", newline="", encoding="utf-8-sig") as stream:
        write_csv(stream, lines, "\t" if path.suffix.lower() == ".tsv" else ",")


def _write_workbook(path: Path, lines: Sequence[Sequence[Any]]) -> None:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    if len(lines) > _WORKBOOK_ROWS:
        raise ValueError(f"A workbook holds {_WORKBOOK_ROWS:,} rows. Write a .csv file.")
    book = openpyxl.Workbook()
    sheet = book.active
    for line in lines:
        cells = (cell if isinstance(cell, int | float | None) else str(cell) for cell in line)
        sheet.append(
            [ILLEGAL_CHARACTERS_RE.sub(" ", c) if isinstance(c, str) else c for c in cells]
        )
    for cells in sheet.iter_cols():
        texts = [cell for cell in cells if isinstance(cell.value, str)]
        for cell in texts:
            cell.data_type = "s"  # and not a formula
        width = max(_COLUMN_WIDTHS[0], *(len(cell.value) + 2 for cell in texts))
        sheet.column_dimensions[cells[0].column_letter].width = min(width, _COLUMN_WIDTHS[1])
    sheet.freeze_panes = "A2"
    book.save(path)


def _tidy(cell: Any) -> Any:
    if not isinstance(cell, float):
        return cell
    is_count = cell.is_integer() and abs(cell) < 2**53
    return int(cell) if is_count else cell if math.isfinite(cell) else None


def _guarded(cell: Any) -> Any:
    is_risky = isinstance(cell, str) and cell.lstrip("'").startswith(FORMULA_STARTS)
    return f"'{cell}" if is_risky else cell
