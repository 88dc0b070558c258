"""Writing a batch for a spreadsheet."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

from evogo_keras.space import Array, Space
from evogo_keras.tables.reading import FORMULA_STARTS, loose

ID, VALUE = "id", "value"


def check_names(space: Space) -> None:
    for name in space.names:
        if loose(name) in (ID, VALUE):
            raise ValueError(f"A table has its own column {loose(name)!r}. Rename {name!r}.")


def write_csv(stream: TextIO, space: Space, ids: Array, rows: Array, separator: str = ",") -> None:
    """Write the columns id, the variables and an empty value, with every digit."""
    writer = csv.writer(stream, delimiter=separator, lineterminator="\n")
    writer.writerows(map(_guarded, line) for line in _lines(space, ids, rows))


def write_file(path: Path, space: Space, ids: Array, rows: Array) -> None:
    """Write CSV, or by the name's ending TSV or xlsx."""
    if path.suffix.lower() != ".xlsx":
        # Without the byte-order mark, Excel takes UTF-8 for the local code page.
        with path.open("w", newline="", encoding="utf-8-sig") as stream:
            write_csv(stream, space, ids, rows, "\t" if path.suffix.lower() == ".tsv" else ",")
        return
    import openpyxl

    book = openpyxl.Workbook()
    for line in _lines(space, ids, rows):
        book.active.append(line)
    for cells in book.active.iter_rows():
        for cell in cells:
            if isinstance(cell.value, str):
                cell.data_type = "s"  # and not a formula
    book.save(path)


def _lines(space: Space, ids: Array, rows: Array) -> Iterator[list[Any]]:
    yield [ID, *space.names, VALUE]
    columns = (column.tolist() for column in space.to_columns(rows).values())
    for line in zip(ids.tolist(), *columns, strict=True):
        yield [*("None" if cell is None else cell for cell in line), None]


def _guarded(cell: Any) -> Any:
    is_risky = isinstance(cell, str) and cell.lstrip("'").startswith(FORMULA_STARTS)
    return f"'{cell}" if is_risky else cell
