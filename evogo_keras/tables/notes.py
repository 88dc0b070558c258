"""Notes that become a variable or an outcome. They are read as a table's column would have been."""

import math

import numpy as np

from evogo_keras.run import Run
from evogo_keras.space import Space
from evogo_keras.space.goals import Goals
from evogo_keras.space.measurements import Measurement
from evogo_keras.space.region import Region
from evogo_keras.space.variables import Choice, is_number
from evogo_keras.tables import numbers
from evogo_keras.tables.columns import is_failure
from evogo_keras.tables.reading import Table, positions_of
from evogo_keras.tables.rows import read_rows


def read_for(run: Run, space: Space, goals: Goals) -> dict[int, Measurement]:
    """The run's outcomes and notes, with those that this space and these goals name read anew."""
    taken = {*run.space.names, *(run.goals.told if run.goals.named else ())}
    wanted = [*space.names, *(goals.told if goals.named else ())]
    wanted = [name for name in wanted if name not in taken]
    notes = {point_id: dict(row) for point_id, row in run.archive.measured.items()}
    for row in notes.values() if wanted else ():
        headers = [name for name in row if name not in taken]
        for name, (position, *_) in positions_of([*headers], wanted).items():
            row[name] = row.pop(headers[position])
    blank = Run(Region(space), run.config, 2, 0, goals, run.x0[:0])
    for name in wanted:
        ids = [i for i, row in notes.items() if isinstance(v := row.get(name), str) or is_number(v)]
        table = Table({outcome: [""] * len(ids) for outcome in goals.told}, ids, ",", [])
        table.columns[name] = [notes[point_id][name] for point_id in ids]
        table.find_decimal_mark([name])
        rows, variable = read_rows(blank, table), space.variables.get(name)
        read = (
            rows.settings[:, space.names.index(name)]
            if variable
            else rows.outcomes[:, goals.told.index(name)]
        )
        read[np.isin(ids, [*table.findings.bad_lines])] = np.nan
        for point_id, unit in zip(ids, table.columns.get(f"{name}_unit", ()), strict=False):
            notes[point_id] |= {f"{name}_unit": "%"} if unit else {}
        for point_id, number in zip(ids, read.tolist(), strict=True):
            row = notes[point_id]
            if isinstance(variable, Choice) and not math.isnan(number):
                row[name] = variable.choices[int(number)]
            elif not math.isnan(number) or is_failure(row[name]):
                row[name] = number
            elif not variable:  # the outcome is missing, and the text stays a note
                row[name], row[f"{name}_"] = number, row[name]
    for name in {*goals.errors.values()} - {*run.goals.errors.values()}:
        for row in notes.values():
            if isinstance(note := row.get(name), str) and (error := numbers.guess(note)):
                row[name] = error.value
    return notes
