"""Experiments in a notebook: recorded results and small live runs, as tables and pictures."""

import functools
import html
import io
import tempfile
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

from evogo_keras.experiments import outputs, scales, tables
from evogo_keras.experiments.catalogue import select
from evogo_keras.experiments.records import Store, execute
from evogo_keras.experiments.results import Results
from evogo_keras.experiments.table_display import Table
from evogo_keras.run.checkpoint import PathLike

#: The book's own runs: in a checkout, or else in the installed wheel.
_OWN_RUNS = (Path(__file__).parents[2] / "book" / "results", Path(__file__).with_name("recorded"))


@dataclass(frozen=True)
class Picture:
    """A figure that a notebook shows a panel at a time, with its legend and caption as text."""

    figure: Figure
    caption: str = ""

    def _ipython_display_(self) -> None:
        from IPython.display import display

        self.figure.savefig(png := io.BytesIO(), format="png", dpi="figure")
        image, key = Image.open(png), ""
        for box in [p.bbox for p in self.figure.subfigs if p.axes] or [self.figure.bbox]:
            left, bottom, right, top = box.extents
            display(image.crop((left, image.height - top, right, image.height - bottom)))
        for legend in self.figure.legends if self.figure.subfigs else ():
            for line, label in zip(legend.get_lines(), legend.texts, strict=True):
                style = f"border-left: 1em solid {line.get_color()}; padding: 0 0.6em 0 0.3em"
                key += f'<span style="{style}">{html.escape(label.get_text())}</span> '
        text = f'<p class="key">{key}</p><p><small>{html.escape(self.caption)}</small></p>'
        display({"text/html": f'<div class="caption">{text}</div>'}, raw=True)


@dataclass(frozen=True)
class View:
    """An experiment's outputs by name."""

    results: Results

    def only(self, tasks: Collection[str] = (), methods: Collection[str] = ()) -> "View":
        """The same with just these tasks and methods. No names keep all."""
        plan = self.results.plan
        experiment = plan.experiment.only("tasks", tasks).only("methods", methods)
        return View(Results(replace(plan, experiment=experiment), self.results.store))

    def against(self, method: str) -> dict[str, int]:
        """On how many tasks the first method is ahead of this one, tied and behind.

        A task counts if they share seeds there, and no run met its time limit. The last entry
        is the fewest seeds that they share.
        """
        first = self.results.experiment.methods[0].name
        if method == first:
            raise ValueError(f"{first!r} is the first method, which is compared. Name another.")
        rows = self.only(methods=[first, method]).results.rows
        pairs = [(a, b) for a, b in rows if not a.count("capped") + b.count("capped")]
        pairs = [(a.beside(b), b) for a, b in pairs if a.beside(b).usable]
        signs = [a.lead_over(b) for a, b in pairs]
        seeds = min((len(a.usable) for a, _ in pairs), default=0)
        counts = {"ahead": signs.count(1), "tied": signs.count(0), "behind": signs.count(-1)}
        return counts | {"seeds": seeds}

    def table(self, name: str = "quartiles") -> pd.DataFrame:
        """One of `outputs.TABLES`."""
        return Table(outputs.TABLES[name](self.results))

    def figure(self, name: str = "by-evaluations") -> Picture:
        """One of "by-evaluations", "by-batches", "by-seconds", "by-batch-size" and "arrows"."""
        drawings = {key: draw for group in outputs.FIGURES.values() for key, draw in group.items()}
        return Picture(drawings[name](self.results), self.results.caption)


def recorded(name: str, folder: PathLike | None = None, *tasks: str) -> View:
    """What `evogo experiment` has stored in `folder` at the laptop scale, on all or some tasks.

    Without a folder, these are the runs that the book shows.
    """
    if folder is not None and not Path(folder).is_dir():
        raise ValueError(f"There is no folder {folder}. Give the --out of `evogo experiment`.")
    (experiment,) = select([name])
    plan = scales.plan(experiment.only("tasks", tasks), "laptop")
    return View(Results(plan, _own_store() if folder is None else Store(Path(folder) / "runs")))


def live(name: str, *methods: str) -> View:
    """Run some of an experiment's methods here and now, at the demo scale."""
    (experiment,) = select([name])
    plan = scales.plan(experiment.only("methods", methods), "demo")
    with tempfile.TemporaryDirectory() as folder:
        store = Store(Path(folder))
        for run in plan.runs:
            record = execute(run)
            if record.status == "failed":
                raise RuntimeError(f"{run.method.label} failed:\n{record.notes['error']}")
            store.put(run, record)
        return View(Results(plan, store))


def coverage(folder: PathLike | None = None) -> pd.DataFrame:
    """How many of each experiment's laptop runs are recorded."""
    return tables.coverage([recorded(e.name, folder).results for e in select(["all"])])


def environments(folder: PathLike | None = None) -> pd.DataFrame:
    """The hardware and the versions that the recorded runs were made with."""
    return tables.environments([recorded(e.name, folder).results for e in select(["all"])])


@functools.cache
def _own_store() -> Store:
    return Store(next(filter(Path.is_dir, _OWN_RUNS), _OWN_RUNS[0]) / "runs")
