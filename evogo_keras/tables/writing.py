"""Writing a batch for a spreadsheet."""

import csv
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TextIO

from evogo_keras.run import Run
from evogo_keras.space import Array, Space
from evogo_keras.tables.reading import FORMULA_STARTS, loose

ID = "id"


def check_names(space: Space, outcomes: Sequence[str]) -> None:
    own = {loose(name) for name in (ID, *outcomes)}
    for name in (*space.names, *(name for name in outcomes if loose(name) == ID)):
        if loose(name) in own:
            raise ValueError(f"A table has its own column {loose(name)!r}. Rename {name!r}.")


def write_csv(stream: TextIO, run: Run, ids: Array, separator: str = ",") -> None:
    """Write the columns id, the variables with every digit, and an empty one an outcome."""
    writer = csv.writer(stream, delimiter=separator, lineterminator="\n")
    writer.writerows(map(_guarded, line) for line in _lines(run, ids))


def write_file(path: Path, run: Run, ids: Array) -> None:
    """Write CSV, or by the name's ending TSV or xlsx."""
    if path.suffix.lower() != ".xlsx":
        # Without the byte-order mark, Excel takes UTF-8 for the local code page.
        with path.open("w", newline="", encoding="utf-8-sig") as stream:
            write_csv(stream, run, ids, "\t" if path.suffix.lower() == ".tsv" else ",")
        return
    import openpyxl

    book = openpyxl.Workbook()
    for line in _lines(run, ids):
        book.active.append(line)
    for cells in book.active.iter_rows():
        for cell in cells:
            if isinstance(cell.value, str):
                cell.data_type = "s"  # and not a formula
    book.save(path)


def _lines(run: Run, ids: Array) -> Iterator[list[Any]]:
    space, rows, outcomes = run.space, run.archive.rows[ids], run.goals.names
    yield [ID, *space.names, *outcomes]
    columns = (column.tolist() for column in space.to_columns(rows).values())
    for line in zip(ids.tolist(), *columns, strict=True):
        yield [*("None" if cell is None else cell for cell in line), *[None] * len(outcomes)]


def _guarded(cell: Any) -> Any:
    is_risky = isinstance(cell, str) and cell.lstrip("'").startswith(FORMULA_STARTS)
    return f"'{cell}" if is_risky else cell
