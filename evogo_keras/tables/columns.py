"""Which rows of a lab's table are experiments, and which of its columns hold the results."""

import itertools
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from evogo_keras.run.export import ID, OWN_COLUMNS
from evogo_keras.tables import numbers
from evogo_keras.tables.findings import TableError, rows_named
from evogo_keras.tables.reading import Table
from evogo_keras.tables.text import listed, loose, nearest, plain, without_unit

_FAILURES = {
    *("failed", "fail", "failure", "nan", "na", "n/a", "#n/a", "<na>", "null", "none"),
    *("inf", "+inf", "-inf", "infinity", "-infinity"),
}
_SUMMARY = re.compile(
    r"(grand|sub|overall)?(mean|average|avg|median|sum|totals?|std|stdev|stddev|std\.dev|sd"
    r"|standarddeviation|min|minimum|max|maximum|count|mittelwert|summe|gesamt|moyenne|promedio)"
    r"[.:]?"
)
_LABEL = re.compile(
    r"(id|#|no|nr|index|(run|sample|entry|exp|experiment|trial|batch|round|well|plate|vial|lot"
    r"|replicate|rep)(id|#|no|nr|number|name)?)\.?"
)
_LEAST_COUNTED = 4  # rows; fewer may count up by chance


def is_failure(cell: Any) -> bool:
    return isinstance(cell, str) and cell.strip().casefold() in _FAILURES


def leave_out_summaries(table: Table, options: Mapping[str, Collection[Any]]) -> None:
    """Rows such as "Mean", and a row of units under the header. `options` are of the choices."""
    known = {name: {loose(option) for option in given} for name, given in options.items()}
    found: dict[str, list[int]] = {}
    for row, cells in enumerate(zip(*table.columns.values(), strict=True)):
        filled = ((n, c) for n, c in zip(table.columns, cells, strict=True) if plain(c))
        name, label = next(filled)
        if not isinstance(label, str) or (row and label[-1].isdigit()):
            continue
        if loose(label) in known.get(name, ()):
            continue
        if _SUMMARY.fullmatch(loose(without_unit(label))):
            found.setdefault(f"{plain(label)!r} is a summary", []).append(row)
        elif row == 0 and len(table.lines) > 1 and _is_units(table, cells, known):
            found["it has units"] = [row]
    for reason, rows in found.items():
        lines = [table.lines[row] for row in rows]
        table.findings.remark(f"{rows_named(lines)} left out: {reason}, and no experiment.")
    table.leave_out([row for rows in found.values() for row in rows])


def name_results(
    table: Table, given: Mapping[str, str], variables: Collection[str], may_guess: bool
) -> None:
    """Give each outcome's column its name. `given` has what each is called in the table."""
    taken = {*variables, *given.values(), ID, *OWN_COLUMNS}
    others = [name for name in table.columns if name not in taken and holds_numbers(table, name)]
    others = [name for name in others if not is_label(table, name)] or others
    others = [name for name in others if name not in table.unnamed]
    names = {column: outcome for outcome, column in given.items()}
    for outcome, column in given.items():
        if column in table.columns:
            if others and not any(map(plain, table.columns[column])):
                table.findings.remark(
                    f"The column {column!r} is empty. If the results are in {others[0]!r}, "
                    "say so with --value-column."
                )
        elif may_guess and len(others) == 1:
            names = {others[0]: outcome}
            table.findings.remark(f"The results are read from the column {others[0]!r}.")
        else:
            likeliest = nearest(column, others) or next(iter(others), "NAME")
            example = likeliest if len(given) == 1 else f"{outcome}={likeliest}"
            has = f"Its other columns of numbers are {listed(others)}. " if others else ""
            raise TableError(
                f"The table has no column {column!r}. {has}Name the one with the results, as in "
                f'--value-column "{example}", or add it.'
            )
    displaced = {name: f"{name}_" for name in given if name in table.columns and name not in names}
    table.rename(displaced | names)


def holds_numbers(table: Table, name: str) -> bool:
    """Whether most of the column's entries are numbers. The others may be typing errors."""
    cells = [cell for cell in table.columns[name] if plain(cell) and not is_failure(cell)]
    return 2 * sum(map(numbers.is_numeric, cells)) > len(cells)


def is_label(table: Table, name: str) -> bool:
    """Whether the column names its rows, going by its header or by its counting them."""
    if name in table.unnamed or _LABEL.fullmatch(loose(name)):
        return True
    cells = [plain(cell) for cell in table.columns[name]]
    if name != next(iter(table.columns)) or len(cells) < _LEAST_COUNTED:
        return False
    counted = [int(cell) for cell in itertools.takewhile(str.isdecimal, cells)]
    return counted in (list(range(start, start + len(cells))) for start in (0, 1))


def _is_units(table: Table, cells: Sequence[Any], known: Mapping[str, Collection[str]]) -> bool:
    named = dict(zip(table.columns, cells, strict=True))
    if any(loose(named.get(name, "")) in options for name, options in known.items()):
        return False
    if any(numbers.is_numeric(cell) or is_failure(cell) for cell in cells):
        return False
    return any(plain(cell) and holds_numbers(table, name) for name, cell in named.items())
