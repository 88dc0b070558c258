"""Writing an experiment's figures, and its tables as one page."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from evogo_keras.experiments import figures, tables
from evogo_keras.experiments.results import Results

_OF_TASKS = tables.quartiles, tables.means, tables.regrets, tables.notes, tables.wins
_OF_EFFORT = tables.generations, tables.runtime, tables.throughput, tables.parameters
_OF_METHODS = tables.pooled, tables.effects, tables.moves
TABLES = {table.__name__: table for table in (*_OF_TASKS, *_OF_EFFORT, *_OF_METHODS)}


def _against(*axes: str) -> dict[str, Callable[[Results], Figure]]:
    return {f"by-{axis}": functools.partial(figures.curves, axis=axis) for axis in axes}


FIGURES: dict[str, dict[str, Callable[[Results], Figure]]] = {
    "curves": _against("evaluations", "batches"),
    "wall-time": _against("seconds", "evaluations", "batches"),
    "arrows": {"arrows": figures.arrows},
    "batch-sizes": {"by-batch-size": figures.batch_sizes},
}


def write(results: Results, folder: Path) -> Path:
    """Write the figures, `summary.csv` and `tables.md`, and return the last one's path."""
    experiment = results.experiment
    folder.mkdir(parents=True, exist_ok=True)
    page = [f"# {experiment.name}: {experiment.reproduces}", results.caption]
    for output in experiment.outputs:
        if table := TABLES.get(output):
            page += [f"## {output}", inspect.getdoc(table) or "", tables.markdown(table(results))]
        for name, draw in FIGURES.get(output, {}).items():
            draw(results).savefig(folder / f"{name}.png")
            page.append(f"![{name}]({name}.png)")
    errors = [
        f"- {cell.method.label} on {cell.task.title}, seed {record.definition['seed']}: "
        + record.notes["error"].strip().splitlines()[-1]
        for cell in results.cells
        for record in cell.records
        if record.status == "failed"
    ]
    if errors:
        page += ["## Failed runs", "\n".join(errors)]
    tables.summary(results).to_csv(folder / "summary.csv", index=False)
    (folder / "tables.md").write_text("\n\n".join(page) + "\n", encoding="utf-8")
    return folder / "tables.md"
