"""A table's cells as the options of a choice."""

import math
from collections.abc import Sequence

from evogo_keras.run import Run
from evogo_keras.run.settings import all_choices
from evogo_keras.space.points import option_index
from evogo_keras.space.variables import Choice
from evogo_keras.tables import numbers
from evogo_keras.tables.columns import is_failure
from evogo_keras.tables.reading import Table
from evogo_keras.tables.text import compact, is_same_word, listed, loose, nearest, plain


def read_choices(run: Run, table: Table, name: str, variable: Choice) -> list[float]:
    """Each cell's index. An option that the space has had, and has no more, is beyond its own."""
    cells, wider = [plain(cell) for cell in table.columns[name]], all_choices(run)[name]
    read = {cell: _choice(table, name, wider, cell, variable.choices) for cell in set(cells)}
    if variable.when:  # which may be inactive
        read |= {c: math.nan for c in read if is_failure(c) and isinstance(read[c], str)}
    for row, cell in enumerate(cells):
        if isinstance(fault := read[cell], str):
            table.fault(row, name, fault)
    return [math.nan if isinstance(index, str) else index for index in map(read.__getitem__, cells)]


def _choice(
    table: Table, name: str, variable: Choice, cell: str, present: Sequence[object]
) -> float | str:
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
    likeliest = nearest(cell, present)
    if likeliest is None:
        hint = f"They are {listed(present)}."
    elif loose(likeliest) == loose(cell):
        hint = f"The nearest is {likeliest!r}, and the case of these letters may mean something."
    else:
        hint = f"The nearest is {likeliest!r}."
    return f"{cell!r} is not one of the choices. {hint} Correct it, or add it with `evogo change`."
