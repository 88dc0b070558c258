"""Which rows of a lab's table are experiments, and which of its columns hold the results."""

import collections
import itertools
import re
import statistics
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence

from evogo_keras.run.export import ID, OWN_COLUMNS
from evogo_keras.space.goals import ERROR
from evogo_keras.tables import numbers
from evogo_keras.tables.findings import TableError
from evogo_keras.tables.reading import Table
from evogo_keras.tables.text import is_pending, listed, loose, nearest, plain, without_unit

FAILED = ("failed", "fail", "failure")  # unlike NA, which beside other outcomes is only missing
_FAILURES = {
    *(*FAILED, "nan", "na", "n/a", "#n/a", "<na>", "null", "none"),
    *("inf", "+inf", "-inf", "infinity", "-infinity"),
}
_STATISTICS: dict[str, Callable[[list[float]], float]] = {
    "mean|average|avg|mittelwert|moyenne|promedio": statistics.fmean,
    "median": statistics.median,
    "(?:grand|sub)?totals?|sum|summe|gesamt": sum,
    "sd|std|stdd?ev|deviation": statistics.stdev,
    "variance": statistics.variance,
    "count": len,
    "min|minimum": min,
    "max|maximum": max,
}
_SUMMARY = re.compile(rf"\b(?:{'|'.join(f'({words})' for words in _STATISTICS)})\b", re.IGNORECASE)
_MAY_BE_A_NAME = re.compile(r"\d|min|max", re.IGNORECASE)  # as of a run at the ends of the ranges
_LABEL = re.compile(
    r"(id|#|no|nr|index|(run|sample|entry|exp|experiment|trial|batch|round|well|plate|vial|lot"
    r"|replicate|rep)(id|#|no|nr|number|name)?)\.?"
)
COMMENT = re.compile(r"notes?|comments?|remarks?|observations?|description")
_LEAST_COUNTED = 4  # rows; fewer may count up by chance


def is_failure(cell: object) -> bool:
    return isinstance(cell, str) and cell.strip().casefold() in _FAILURES


def leave_out_summaries(table: Table, options: Mapping[str, Collection[object]] | None) -> None:
    """Rows such as "Mean", and a row of units under the header.

    `options` are those of the choices, or None while any column may become one.
    """
    known = {name: set(map(loose, given)) for name, given in (options or {}).items()}
    if len(table.lines) > 1 and _starts_with_units(table, known):
        table.findings.remark(f"Row {table.lines[0]} left out: it has units, and no experiment.")
        table.leave_out([0])
    labelled: dict[int, str] = {}
    for name, cells in table.columns.items():
        words = {c for c in set(cells) if _statistic(c) and loose(c) not in known.get(name, ())}
        labelled = {row: name for row, cell in enumerate(cells) if cell in words} | labelled
    # Unlike numbers and dates, words may turn out to be a choice.
    worded = (n for n in {*labelled.values()} if not plain(table.columns[n][0])[:1].isdigit())
    found = list(_summaries(table, labelled, list(worded) if options is None else options))
    for row in found:
        label = plain(table.columns[labelled[row]][row])
        table.findings.remark(f"Row {table.lines[row]} left out: {label!r} is a summary.")
    table.leave_out(found)


def _summaries(table: Table, labelled: dict[int, str], choices: Collection[str]) -> Iterator[int]:
    """A word such as "max" is not enough: the row must also be unlike an experiment."""
    ordinary = [row for row in range(len(table.lines)) if row not in labelled]
    if not (labelled and ordinary):
        return
    labels = {name for name in table.columns if is_label(table, name)}
    needed = {n for n, cells in table.columns.items() if all(plain(cells[r]) for r in ordinary)}
    counts = {name: collections.Counter(table.columns[name]) for name in {*labelled.values()}}
    group = range(0)
    for previous, row in itertools.pairwise([-1, *sorted(labelled)]):
        group, name = range(previous + 1, row) or group, labelled[row]
        cells = {n: column[row] for n, column in table.columns.items()}
        filled = [n for n in cells if plain(cells[n])]
        is_last, may_be_a_name = row > ordinary[-1], _MAY_BE_A_NAME.search(plain(cells[name]))
        is_category = name not in labels and counts[name][cells[name]] > 1
        spans = [group, ordinary] if is_last and not is_category else [group]
        leading = itertools.takewhile(filled[-1].__ne__, cells)
        if any(_sums_up(table, row, name, rows) for rows in spans):
            yield row
        elif name != filled[0] or is_category:
            continue
        elif needed.intersection(leading) - {*labels, *filled}:
            yield row  # it lacks settings
        elif name not in labels and (name in choices or not is_last or _is_remark(name, cells)):
            continue
        elif is_last and not may_be_a_name:
            yield row
        elif _SUMMARY.fullmatch(plain(cells[name])) or not may_be_a_name:
            text = "may be a summary or an experiment. Remove the row, or rename it."
            table.fault(row, name, f"{cells[name]!r} {text}")


def _is_remark(name: str, cells: Mapping[str, object]) -> bool:
    """Such as "total loss" in a column of comments."""
    return bool(COMMENT.fullmatch(loose(name)) and not _SUMMARY.fullmatch(plain(cells[name])))


def _statistic(cell: object) -> Callable[[list[float]], float] | None:
    found = isinstance(cell, str) and _SUMMARY.search(cell.replace("_", " "))
    return list(_STATISTICS.values())[(found.lastindex or 0) - 1] if found else None


def _sums_up(table: Table, row: int, label: str, rows: Sequence[int]) -> bool:
    """Whether each number of the row is the statistic of these rows that its label names."""
    statistic, varies = _statistic(table.columns[label][row]), False
    for cells in table.columns.values():
        if statistic and (stated := numbers.guess(cells[row])):
            values = [number.value for other in rows if (number := numbers.guess(cells[other]))]
            margin = stated.last_place / 2 + 1e-9 * abs(stated.value)
            if len(values) < 2 or abs(statistic(values) - stated.value) > margin:
                return False
            varies |= min(values) < max(values)
    return varies


def name_results(
    table: Table, given: Mapping[str, str], reserved: Collection[str], may_guess: bool
) -> None:
    """Give each outcome's column its name. `given` has what each is called in the table."""
    errors = error_columns(table, reserved)
    taken = {*reserved, *given.values(), *errors.values(), ID, *OWN_COLUMNS}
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
                f'--value-column "{example}", or add it. It may be empty if that was not measured.'
            )
    for column, outcome in list(names.items()):  # its errors' column follows it
        if (name := outcome + ERROR) in reserved and name not in table.columns and column in errors:
            names.setdefault(errors[column], name)
    displaced = {name: f"{name}_" for name in given if name in table.columns and name not in names}
    table.rename(displaced | names)


def error_columns(table: Table, reserved: Collection[str] = ()) -> dict[str, str]:
    """For each column that is not `reserved`, the one that is named as its standard errors."""
    bare = {name: loose(without_unit(name)) for name in table.columns}
    stems = {loose(text + ERROR): name for name, text in bare.items() if name not in reserved}
    return {stems[text]: name for name, text in bare.items() if text in stems}


def holds_numbers(table: Table, name: str) -> bool:
    """Whether most of the column's entries are numbers. The others may be typing errors."""
    cells = [cell for cell in table.columns[name] if not (is_pending(cell) or is_failure(cell))]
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


def _starts_with_units(table: Table, known: Mapping[str, Collection[str]]) -> bool:
    named = {name: cells[0] for name, cells in table.columns.items()}
    if any(loose(named.get(name, "")) in options for name, options in known.items()):
        return False
    if any(numbers.is_numeric(cell) or is_failure(cell) for cell in named.values()):
        return False
    return any(plain(cell) and holds_numbers(table, name) for name, cell in named.items())
