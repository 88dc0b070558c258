"""Telling a run the results in a table: all of them, or none."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from evogo_keras.run import Run
from evogo_keras.run.archive import SOURCE
from evogo_keras.run.checks import check_pool
from evogo_keras.run.export import ID, OWN_COLUMNS, STATUS, columns_of, sources_of
from evogo_keras.space.variables import Choice
from evogo_keras.tables import columns
from evogo_keras.tables.cells import Dialect
from evogo_keras.tables.findings import TableError
from evogo_keras.tables.identity import AS_NOTES
from evogo_keras.tables.plan import Plan
from evogo_keras.tables.reading import Table, read_table
from evogo_keras.tables.text import is_pending, listed, plain, unit_of
from evogo_keras.tables.writing import check_names

_MOST_SHOWN = 10  # corrected rows


@dataclass(frozen=True)
class Summary:
    """How many rows went each way. `failed` counts among the `recorded`."""

    recorded: int
    failed: int
    known: int
    empty: int
    corrected: int = 0
    completed: int = 0
    skipped: int = 0
    remarks: Sequence[str] = field(default=(), compare=False)


def tell_table(
    run: Run,
    path: str | os.PathLike[str],
    encoding: str | None = None,
    decimal_mark: str | None = None,
    *,
    sheet: str | None = None,
    value_columns: Sequence[str] = (),
    skip_invalid: bool = False,
    correct: bool = False,
    source: str | None = None,
) -> Summary:
    """Record a filled-in batch or a table of earlier experiments. Rows told before are skipped."""
    check_names(run.space, run.goals.told)
    try:
        table = experiments_in(run, path, Dialect(encoding, decimal_mark, sheet), value_columns)
        units = _new_units(run, table)
    except TableError as error:
        raise TableError(f"{path}: {error} Nothing was recorded.") from None
    parts, findings = _by_campaign(run, table, source), table.findings
    plans = [Plan(run, part, correct, campaign) for campaign, part in parts.items()]
    results = [step for plan in plans for step in plan.results]
    corrections = [step for plan in plans for step in plan.corrections]
    faults = findings.indented()
    if faults and not skip_invalid:
        raise TableError(
            f"{path} has cells that cannot be read as they are:{faults}\n"
            "Nothing was recorded. With --skip-invalid, the other rows are."
        )
    shown = np.array([step.id for step in corrections[:_MOST_SHOWN]], int)
    before = columns_of(run, shown)
    for plan in plans:
        plan.apply()
    run.amendments += [{"action": "units", "headers": units}] * bool(units)
    after = columns_of(run, shown)
    for row, point_id in enumerate(shown):
        cells = (
            (k, before[k][row], after[k][row]) for k in before if k in after.keys() - OWN_COLUMNS
        )
        changes = [f"{k} from {old!r} to {new!r}" for k, old, new in cells if str(old) != str(new)]
        findings.remark(f"Corrected id {point_id}: {', '.join(changes)}.")
    told = [step.settings for step in results + corrections]
    for label, count in run.region.broken_by(np.array(told)).items() if told else ():
        findings.remark(
            f"The constraint {label} is broken by {count:,} of {len(told):,} rows. "
            "The model learns from them, but none can be the best."
        )
    return Summary(
        len(results),
        sum(step.has_failed for step in results),
        sum(plan.known for plan in plans),
        sum(plan.empty for plan in plans),
        len(corrections),
        sum(len(plan.completions) for plan in plans),
        len(findings.bad_lines),
        findings.remarks + [f"These rows are left out:{faults}"] * bool(faults),
    )


def experiments_in(
    run: Run, path: str | os.PathLike[str], dialect: Dialect, value_columns: Sequence[str] = ()
) -> Table:
    """The table with the run's names for its columns, and without summary rows."""
    space, results = run.space, _result_columns(run, value_columns)
    options = {k: v.choices for k, v in space.variables.items() if isinstance(v, Choice)}
    free = [space.names[column] for column in sorted(space.free)] or [ID]
    required = [[*free, *results.values()], [ID, *results.values()], free, [ID]]
    words = [str(option) for choices in options.values() for option in choices]
    reserved = [*space.names, *run.goals.errors.values()]
    table = read_table(path, required, dialect, [*reserved, *OWN_COLUMNS], words)
    columns.leave_out_summaries(table, options)
    may_guess = not (run.goals.named or value_columns)
    columns.name_results(table, results, reserved, may_guess)
    if STATUS not in table.columns:  # then a column with a formula's name is the lab's own note
        table.rename({name: f"{name}_" for name, _ in run.goals.formulas})
    for name in results:
        table.columns[name] = ["" if is_pending(cell) else cell for cell in table.columns[name]]
    table.find_decimal_mark([*results, *(name for name in space.names if name not in options)])
    return table


def _by_campaign(run: Run, table: Table, source: str | None) -> dict[str, Table]:
    """A table for each campaign: the one that a row names, or else `source`. The own is empty."""
    (default,) = sources_of(None, source, 1)
    labels = [plain(cell) or default for cell in table.columns.get(SOURCE, [""] * len(table.lines))]
    if any(labels):
        check_pool(run, "Earlier campaigns")
    table.rename(AS_NOTES if default and ID in table.columns else {})
    parts = {}
    for label in dict.fromkeys(labels):
        cells = {name: [*column] for name, column in table.columns.items()}
        parts[label] = replace(table, columns=cells, lines=[*table.lines])
        parts[label].leave_out([row for row, other in enumerate(labels) if other != label])
    return parts


def _new_units(run: Run, table: Table) -> dict[str, str]:
    """The headers that first give a variable or an outcome a unit. Another unit is refused."""
    known = {k: header for a in run.amendments for k, header in a.get("headers", {}).items()}
    names = [*run.space.names, *run.goals.scalars]
    stated = {k: header for k, header in table.headers.items() if k in names and unit_of(header)}
    for name, header in stated.items():
        if unit_of(known.get(name, header)) != unit_of(header):
            raise TableError(
                f"The column {header!r} was {known[name]!r} in an earlier table. Convert its "
                "numbers if the unit is another, and give it that header."
            )
    return {name: header for name, header in stated.items() if name not in known}


def _result_columns(run: Run, given: Sequence[str]) -> dict[str, str]:
    """What each outcome is called in the table. An entry is COLUMN or OUTCOME=COLUMN."""
    names = run.goals.told
    found = dict(zip(names, names, strict=True))
    for text in given:
        outcome, _, column = text.partition("=")
        if column and outcome in names:
            found[outcome] = column
        elif len(names) == 1:
            found[names[0]] = text
        else:
            raise ValueError(
                f"The outcomes are {listed(names)}. Say which one, as in "
                f'--value-column "{names[0]}={text}".'
            )
    for column in found.values():
        if column in run.space.names or list(found.values()).count(column) > 1:
            raise ValueError(f"The column {column!r} cannot be two things. Correct --value-column.")
    return found
