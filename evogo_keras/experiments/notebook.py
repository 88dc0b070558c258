"""Experiments in a notebook: recorded results and small live runs, as tables and pictures."""

import io
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from evogo_keras.experiments import outputs, scales, tables
from evogo_keras.experiments.catalogue import select
from evogo_keras.experiments.records import Store, execute
from evogo_keras.experiments.results import Results
from evogo_keras.run.checkpoint import PathLike


@dataclass(frozen=True)
class Picture:
    """A figure that a notebook shows whatever matplotlib's back end is."""

    figure: Figure

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.figure.savefig(image, format="png", dpi=110)
        return image.getvalue()


@dataclass(frozen=True)
class View:
    """An experiment's outputs by name."""

    results: Results

    def table(self, name: str = "quartiles") -> pd.DataFrame:
        """One of `outputs.TABLES`."""
        return outputs.TABLES[name](self.results)

    def figure(self, name: str = "by-evaluations") -> Picture:
        """One of "by-evaluations", "by-batches", "by-seconds", "by-batch-size" and "arrows"."""
        drawings = {key: draw for group in outputs.FIGURES.values() for key, draw in group.items()}
        return Picture(drawings[name](self.results))


def recorded(name: str, folder: PathLike, *tasks: str) -> View:
    """What `evogo experiment` has stored in `folder` at the laptop scale, on all or some tasks."""
    if not Path(folder).is_dir():
        raise ValueError(f"There is no folder {folder}. Give the --out of `evogo experiment`.")
    (experiment,) = select([name])
    plan = scales.plan(experiment.only("tasks", tasks), "laptop")
    return View(Results(plan, Store(Path(folder) / "runs")))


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


def coverage(folder: PathLike) -> pd.DataFrame:
    """How many of each experiment's laptop runs are recorded."""
    return tables.coverage([recorded(e.name, folder).results for e in select(["all"])])


def environments(folder: PathLike) -> pd.DataFrame:
    """The hardware and the versions that the recorded runs were made with."""
    return tables.environments([recorded(e.name, folder).results for e in select(["all"])])
