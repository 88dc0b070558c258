"""The page's table of experiments: all of them, or as many as a page can hold."""

import numpy as np

from evogo_keras.report import markup
from evogo_keras.run import Run
from evogo_keras.run.archive import SOURCE
from evogo_keras.run.export import ID, OWN_COLUMNS, REMARK, ROUND, STATUS, columns_of, statuses
from evogo_keras.run.result import History

_MOST_ROWS, _MOST_COLUMNS, _MOST_BYTES = 2000, 250, 800_000


def listing(run: Run, history: History) -> list[str]:
    """The best first. If some must be left out, each status still gets its share of the rows."""
    archive, ranking = run.archive, history.standing.ranking()
    best_first = np.asarray(history.ids)[ranking[~history.failed[ranking]]]
    order = np.concatenate([best_first, np.setdiff1d(np.arange(len(archive)), best_first)])
    kinds, turns = statuses(run, order), np.empty(len(order))
    for kind in set(kinds):
        turns[kinds == kind] = np.arange(np.sum(kinds == kind)) * (1 if kind == "done" else 5)
    places = np.argsort(turns, kind="stable")[:_MOST_ROWS]

    columns = columns_of(run, order[places])
    first = [ID, STATUS, ROUND, *(name for name in run.goals.names if name in columns)]
    first += [SOURCE] * (SOURCE in columns)
    names = [*first, *(n for n in columns if n not in (*first, *OWN_COLUMNS))][:_MOST_COLUMNS]
    names += [REMARK] * any(columns[REMARK])
    rows, size = {}, 0
    for index, place in enumerate(places):
        shown = (_shown(run, name, columns[name][index]) for name in names)
        rows[place] = markup.row(shown, "" if kinds[place] == "done" else kinds[place])
        if (size := size + len(rows[place].encode())) > _MOST_BYTES:
            break
    extent = "The best stand first."
    if len(rows) < len(archive) or len(names) < len(columns) - 1:
        extent = f"The best of each status: {len(rows):,} of {len(archive):,}. An export has all."
    header = [name.removeprefix("evogo_") if name in OWN_COLUMNS else name for name in names]
    return [
        markup.tag("p", f"{extent} A click on a header sorts them.", "how"),
        markup.table(header, (rows[place] for place in sorted(rows)), sortable=True),
    ]


def _shown(run: Run, name: str, cell: object) -> object:
    """A note may be a label, such as 20260314, which needs all its digits."""
    if name in run.space.variables:
        return cell
    return "" if cell is None else markup.text_of(cell, 6 if name in run.goals.names else 15)
