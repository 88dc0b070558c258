"""The tables that a space file names: a choice's descriptors, and a target's values."""

from pathlib import Path

from evogo_keras.tables import numbers
from evogo_keras.tables.cells import Dialect
from evogo_keras.tables.columns import is_failure
from evogo_keras.tables.findings import TableError
from evogo_keras.tables.reading import naming, read_table
from evogo_keras.tables.text import plain


def read_descriptors(path: Path) -> dict[str, list[float]]:
    """Each row's numbers, by the option in its first column."""
    with naming(path):
        table = read_table(path, [[]], Dialect())
        first, *names = table.columns or [""]
        options = [plain(cell) for cell in table.columns.get(first, ())]
        if not (names and options and all(options)) or len({*options}) < len(options):
            raise TableError(
                "Give it a header, and one row for each option: its name, then numbers."
            )
        return dict(zip(options, table.array(names).tolist(), strict=True))


def read_values(path: Path) -> list[float]:
    """The last column, with NaN where nothing was measured. A lone column needs no header."""
    with naming(path):
        table = read_table(path, [[]], Dialect())
        *others, name = table.columns or [""]
        has_no_header = numbers.is_numeric(name) or is_failure(name)
        if not name or (has_no_header and others):
            raise TableError("Give it one column of numbers, or a header that names the last one.")
        if has_no_header:
            table.columns[name].insert(0, name)
            table.lines.insert(0, 1)
        return list(table.array([name], lambda c: is_failure(c) or not plain(c))[:, 0].tolist())
