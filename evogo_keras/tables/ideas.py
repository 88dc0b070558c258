"""A table of settings to predict at."""

from pathlib import Path

import numpy as np

from evogo_keras.run import Run
from evogo_keras.space import Array
from evogo_keras.space.points import is_outside
from evogo_keras.space.variables import Choice
from evogo_keras.tables.cells import Dialect
from evogo_keras.tables.findings import TableError
from evogo_keras.tables.reading import naming, read_table
from evogo_keras.tables.rows import read_as_typed, read_settings
from evogo_keras.tables.writing import setting_cells


def read_ideas(run: Run, path: Path, dialect: Dialect) -> tuple[Array, dict[str, list[object]]]:
    """Its rows in the run's space, and all of its columns by their headers, to be written again."""
    space = run.space
    options = {k: v.choices for k, v in space.variables.items() if isinstance(v, Choice)}
    needed = [space.names[c] for c in sorted(space.free) if c not in space.conditions]
    words = [str(option) for choices in options.values() for option in choices]
    with naming(path):
        table = read_table(path, [needed], dialect, space.names, words)
        if not table.lines:
            raise TableError("There is no row below the header. Add the settings to predict at.")
        table.find_decimal_mark(name for name in space.names if name not in options)
        rows, bad = read_settings(run, table)[0], table.findings.bad_lines
        rows = np.where(np.isnan(rows) & (space.low == space.high), space.low, rows)
        for row, column in np.argwhere(is_outside(space, rows)).tolist():
            if table.lines[row] not in bad:
                name = space.names[column]
                table.fault(row, name, f"it needs a value of {space.variables[name]}. Correct it.")
        table.findings.check()
    settings = setting_cells(run, {k: v.tolist() for k, v in space.to_columns(rows).items()})
    return rows, {
        table.headers[name] if name in settings else name: settings.get(name)
        or list(map(read_as_typed(table, name).get, range(len(rows))))
        for name in table.columns
    }
