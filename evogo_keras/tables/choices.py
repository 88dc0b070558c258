"""A table's cells as the options of a choice."""

import math
from typing import Any

from evogo_keras.run import Run
from evogo_keras.space.points import option_index
from evogo_keras.space.variables import Choice
from evogo_keras.tables import numbers
from evogo_keras.tables.reading import Table
from evogo_keras.tables.text import compact, is_same_word, listed, loose, nearest, plain


def read_choices(
    run: Run, table: Table, name: str, variable: Choice, removed: dict[int, dict[str, Any]]
) -> list[float]:
    """Each cell's index. An option that the space has had, and has no more, goes in `removed`."""
    former = {row[name] for row in run.archive.unplaced.values() if name in row}
    gone = {str(option): option for option in former}
    cells = [plain(cell) for cell in table.columns[name]]
    read = {cell: _choice(table, name, variable, cell) for cell in set(cells) - gone.keys()}
    for row, cell in enumerate(cells):
        if cell in gone:
            removed.setdefault(row, {})[name] = gone[cell]
        elif isinstance(fault := read[cell], str):
            table.fault(row, name, fault)
    indices = (read.get(cell, 0) for cell in cells)  # as the archive has a removed option
    return [math.nan if isinstance(index, str) else index for index in indices]


def _choice(table: Table, name: str, variable: Choice, cell: str) -> float | str:
    """The option's index, NaN for an empty cell, or what is wrong."""
    options = variable.choices
    if not cell:
        index = options.index("") if "" in options else option_index(variable, None)
        return math.nan if index is None else index
    for same in (plain, compact):
        if len(found := [i for i, option in enumerate(options) if same(option) == same(cell)]) == 1:
            return found[0]
    if len(found := [i for i, option in enumerate(options) if is_same_word(cell, option)]) == 1:
        table.findings.remark(f"In {name!r}, {cell!r} is read as {options[found[0]]!r}.")
        return found[0]
    for number in filter(None, (numbers.parse(cell, mark) for mark in ".,")):
        if (index := option_index(variable, number.value)) is not None:
            return index
    likeliest = nearest(cell, options)
    if likeliest is None:
        hint = f"They are {listed(options)}."
    elif loose(likeliest) == loose(cell):
        hint = f"The nearest is {likeliest!r}, and the case of these letters may mean something."
    else:
        hint = f"The nearest is {likeliest!r}."
    return f"{cell!r} is not one of the choices. {hint} Correct it, or add it with `evogo change`."
