"""A run as one HTML page that needs no other file."""

import base64
import io
import warnings
from collections.abc import Iterable
from html import escape
from typing import Any

import numpy as np
from matplotlib import pyplot

from evogo_keras.report import plots
from evogo_keras.run import Run
from evogo_keras.run.result import History, result_of

_BEST_ROWS, _FRONT_ROWS = 10, 500
_MOST_FAILURES = 20
_MOST_COLUMNS = 24
_PLOTS = {
    "Convergence": plots.convergence,
    "Each variable against the value": plots.variables,
    "The surrogate's predictions": plots.predictions,
    "The loss terms": plots.losses,
    "Where γ moved the population": plots.arrows,
}
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 64rem; margin: 2rem auto;
       padding: 0 1rem }
div { overflow: auto; max-height: 32rem }
img { max-width: 100% } table { border-collapse: collapse }
th, td { padding: .2rem .8rem; border-bottom: 1px solid #ddd; text-align: left }
"""


def page(run: Run, title: str) -> str:
    """The best points, the plots, the failures and the settings."""
    result = result_of(run)
    history = result.history
    standing, drawn = history.standing, _PLOTS
    best = f"best {run.goals.names[0]} ({'highest' if run.maximize else 'lowest'})"
    summary: dict[str, Any] = {best: result.fun if result.success else "none yet"}
    if "hypervolume" in result:
        summary = {"hypervolume": result.hypervolume, "on the front": len(result.front)}
        drawn = {"The front": plots.front} | _PLOTS
    summary |= {} if run.is_plain else {"feasible": int(standing.feasible.sum())}
    summary |= {
        "evaluations": result.nfev,
        "batches": result.nit,
        "failed": int(history.failed.sum()),
        "pending": len(run.archive.pending_ids()),
    }
    parts = [f"<h1>{escape(title)}</h1>", _table(summary, [summary.values()])]
    if result.x is not None:
        parts += _best_points(history)
    for heading, plot in drawn.items():
        parts += [f"<h2>{escape(heading)}</h2>", _image(plot, history, heading)]
    if history.reasons:
        failures = [(row + 1, reason) for row, reason in history.reasons.items()]
        parts += [f"<h2>Failures (the first {_MOST_FAILURES})</h2>"]
        parts += [_table(["evaluation", "reason"], failures[:_MOST_FAILURES])]
    settings = {"preset": run.config.preset, "population_size": run.population_size}
    settings |= {"seed": run.seed, **run.config.describe()}
    settings |= {name: given for name, given in run.goals.describe().items() if given}
    settings |= {"constraints": run.region.described} if run.region.described else {}
    parts += ["<h2>Settings</h2>", _table(["setting", "value"], settings.items())]
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>"
        f"<body>{''.join(parts)}</body></html>"
    )


def _best_points(history: History) -> list[str]:
    standing, space = history.standing, history.space
    is_front = len(standing.goals.signs) > 1 and len(standing.front)
    ranking = standing.ranking()
    best = (
        standing.front[:_FRONT_ROWS] if is_front else ranking[~history.failed[ranking]][:_BEST_ROWS]
    )
    shown = list(zip(standing.goals.names, standing.outcomes[best].T, strict=True))
    shown += [("feasible", np.where(history.feasible[best], "yes", "no"))] if history.judged else []
    shown += [("generation", history.generation[best])]
    shown += list(space.to_columns(history.rows[best]).items())[:_MOST_COLUMNS]
    header, columns = zip(*shown, strict=True)
    point = space.to_columns(history.rows[[standing.best()]])
    title = "most balanced" if is_front else "best" if len(standing.front) else "least infeasible"
    return [
        f"<h2>The {title} point</h2>",
        _table(["variable", "value"], ((name, str(values[0])) for name, values in point.items())),
        "<h2>The points of the front</h2>" if is_front else "<h2>The best evaluations</h2>",
        _table(header, zip(*columns, strict=True)),
    ]


def _table(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    def line(tag: str, cells: Iterable[Any]) -> str:
        texts = (f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in cells)
        return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>"

    body = "".join(line("td", row) for row in rows)
    return f"<div><table>{line('th', header)}{body}</table></div>"


def _image(plot: Any, history: History, description: str) -> str:
    buffer, figure = io.BytesIO(), plot(history)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables still show the name
        figure.savefig(buffer, format="png", dpi=100)
    pyplot.close(figure)
    encoded = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{encoded}">'
