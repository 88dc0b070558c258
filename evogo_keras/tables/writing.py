"""Writing a batch, or a whole run, for a spreadsheet."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TextIO

from evogo_keras.run import Run
from evogo_keras.run.export import ID, OWN_COLUMNS, columns_of
from evogo_keras.run.files import replacing
from evogo_keras.run.settings import all_choices
from evogo_keras.space import Array, Space
from evogo_keras.tables.numbers import LONGEST_NUMBER
from evogo_keras.tables.text import FORMULA_STARTS, UNWRITABLE, loose

Lines = Iterable[Sequence[object]]

_WORKBOOK_ROWS, _LONGEST_TEXT = 2**20, 32_767
_COLUMN_WIDTHS = (8, 40)  # characters


def check_names(space: Space, outcomes: Sequence[str]) -> None:
    reserved = {loose(name) for name in (ID, *OWN_COLUMNS)}
    own = reserved | {loose(name) for name in outcomes}
    for name in (*space.names, *(name for name in outcomes if loose(name) in reserved)):
        if loose(name) in own:
            raise ValueError(f"A table has its own column {loose(name)!r}. Rename {name!r}.")


def batch_lines(run: Run, ids: Array) -> Iterator[Sequence[object]]:
    """The columns id, the variables, and an empty one an outcome."""
    outcomes = run.goals.told
    yield [ID, *run.space.names, *outcomes]
    for line in zip(ids.tolist(), *setting_cells(run, columns_of(run, ids)).values(), strict=True):
        yield [*line, *[None] * len(outcomes)]


def setting_cells(run: Run, columns: Mapping[str, list[object]]) -> dict[str, list[object]]:
    """An inactive variable's cell is empty, and so an option that is None is spelled out."""
    gaps = {name: "None" for name, choice in all_choices(run).items() if None in choice.choices}
    return {k: [gaps.get(k) if c is None else c for c in columns[k]] for k in run.space.names}


def export_lines(run: Run, ids: Array) -> Iterator[Sequence[object]]:
    """Every column of these points, in a form that can be told again."""
    check_names(run.space, run.goals.told)
    columns, width = columns_of(run, ids), len(run.space.names)
    has_no_value = run.standing(ids).failed & ~run.archive.entries["pending"][ids]
    columns |= setting_cells(run, columns)
    first = list(columns).index(run.goals.told[0])
    yield list(columns)
    for failed, cells in zip(has_no_value, zip(*columns.values(), strict=True), strict=True):
        line = [*cells[: width + 1], *map(_tidy, cells[width + 1 :])]
        if failed:  # in the place of the first outcome that is not known
            line[line.index(None, first)] = "failed"
        yield line


def write_csv(stream: TextIO, lines: Lines, separator: str = ",") -> None:
    for line in lines:
        # The module quotes a carriage return only if its own lines end with one.
        csv.writer(text := io.StringIO(), delimiter=separator).writerow(map(_guarded, line))
        stream.write(text.getvalue().removesuffix("\r\n") + "\n")


def write_file(path: Path, lines: Lines) -> None:
    """Write CSV, or by the name's ending TSV or xlsx; whole or not at all."""
    ending = path.suffix.lower()
    try:
        if ending == ".xlsx":
            content = _workbook(list(lines))  # which goes through a temporary file
        else:
            write_csv(text := io.StringIO(), lines, "\t" if ending == ".tsv" else ",")
            # Without the byte-order mark, Excel takes UTF-8 for the local code page.
            content = text.getvalue().encode("utf-8-sig", "backslashreplace")
        with replacing(path) as draft:
            draft.write_bytes(content)
    except OSError as error:
        remedy = "Mend that, or give another path."
        raise OSError(error.errno, f"Cannot write {path}: {error.strerror}. {remedy}") from None


def _workbook(lines: Sequence[Sequence[object]]) -> bytes:
    import openpyxl

    if len(lines) > _WORKBOOK_ROWS:
        raise ValueError(f"A workbook holds {_WORKBOOK_ROWS:,} rows. Write a .csv file.")
    book = openpyxl.Workbook()
    sheet = book.active
    for column, entries in enumerate(zip(*lines, strict=True), 1):
        texts = [UNWRITABLE.sub(lambda c: f"_x{ord(c[0]):04X}_", str(entry)) for entry in entries]
        if (longest := max(map(len, texts))) > _LONGEST_TEXT:
            raise ValueError(
                f"A text in {entries[0]!r} has {longest:,} characters, and a workbook's cell holds "
                f"{_LONGEST_TEXT:,}. Write a .csv file."
            )
        for row, (entry, text) in enumerate(zip(entries, texts, strict=True), 1):
            cell = sheet.cell(row, column, entry if isinstance(entry, bool | None) else text)
            # Left to itself, openpyxl rounds to 16 digits, and takes =1+1 for a formula.
            if not isinstance(entry, bool | None):
                cell.data_type = "n" if _fits_a_number(entry) else "s"
        width = min(max(_COLUMN_WIDTHS[0], longest + 2), _COLUMN_WIDTHS[1])
        sheet.column_dimensions[cell.column_letter].width = width
    sheet.freeze_panes = "A2"
    book.save(content := io.BytesIO())
    return content.getvalue()


def _fits_a_number(entry: object) -> bool:
    if isinstance(entry, int):
        return abs(entry) < LONGEST_NUMBER
    return isinstance(entry, float) and math.isfinite(entry)


def _tidy(cell: object) -> object:
    if not isinstance(cell, float):
        return cell
    is_count = cell.is_integer() and abs(cell) < 2**53
    return int(cell) if is_count else cell if math.isfinite(cell) else None


def _guarded(cell: object) -> object:
    is_risky = isinstance(cell, str) and cell.lstrip("'").startswith(FORMULA_STARTS)
    return f"'{cell}" if is_risky else cell
