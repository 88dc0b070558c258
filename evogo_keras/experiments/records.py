"""Making one run's record, and keeping records in a folder."""

import contextlib
import functools
import importlib.metadata
import json
import lzma
import os
import platform
import shutil
import traceback
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from evogo_keras import baselines
from evogo_keras.evaluation.tasks import core_count
from evogo_keras.experiments.scales import RunSpec
from evogo_keras.problems.campaigns import Campaign
from evogo_keras.runtime import backend, devices

_FORMAT = 1
_MOST_STEPS = 60
_PACKAGES = (
    *("evogo-keras", "keras", "tensorflow", "jax", "gpflow", "numpy", "scipy", "cma", "optuna"),
    *("pymoo", "gymnasium", "box2d", "mujoco", "brax", "coco-experiment", "torch", "botorch"),
    "baybe",
)


@dataclass
class Record:
    """What happened in a run.

    Attributes:
        status: "finished", "capped" (stopped at its time cap) or "failed".
        curve: The cost after some of the evaluations that lowered it, and after the last: lists
            of equal length under "evaluations", "batches", "seconds" and "cost".
    """

    definition: dict[str, Any]
    time_cap: float
    status: str
    curve: dict[str, list[float]] = field(default_factory=dict)
    optimizer_seconds: float = 0.0
    evaluation_seconds: float = 0.0
    notes: dict[str, Any] = field(default_factory=dict)
    environment: dict[str, Any] = field(default_factory=dict)
    format: int = _FORMAT

    def last(self, column: str) -> float:
        return self.curve[column][-1]

    @classmethod
    def failure(cls, run: RunSpec, error: str) -> "Record":
        return cls(run.definition(), run.time_cap, "failed", notes={"error": error})


def execute(run: RunSpec, folder: Path | None = None) -> Record:
    """Carry out a run in this process. A long one keeps its progress in `folder`, and resumes."""
    task = run.task
    try:
        problem = task.build(run.seed)
        kind: Any = baselines.CampaignTrial if isinstance(problem, Campaign) else baselines.Trial
        trial = kind(
            problem, task.budget, task.batch_size, run.seed, run.time_cap, task.noise, folder=folder
        )
        trial.spread, trial.untimed = task.start_spread, not task.is_race
        trial.guesses = run.method.guesses
        baselines.run(run.method.solver(task.family), trial)
        return Record(
            run.definition(),
            run.time_cap,
            "capped" if trial.left and (task.is_campaign or trial.is_late) else "finished",
            _curve(trial),
            round(trial.batch_times[-1] - trial.evaluation_seconds, 4),
            round(trial.evaluation_seconds, 4),
            trial.notes,
            _environment() | (_training() if run.method.preset else {}),
        )
    except Exception:
        return Record.failure(run, traceback.format_exc())


class Store:
    """A folder with one JSON file a run, which experiments share, and an archive of packed ones."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.archive = folder, folder.with_name(f"{folder.name}.json.xz")

    def get(self, run: RunSpec) -> Record | None:
        path, content = self.folder / f"{run.key}.json", self._packed.get(run.key)
        with _reading(path):
            if path.exists():
                content = json.loads(path.read_text())
            if content is None or content["format"] <= _FORMAT:
                return None if content is None else Record(**content)
        raise ValueError(f"{path} has a newer format. Upgrade evogo-keras.")

    def pack(self) -> int:
        """Move the files into the archive, and return how many runs that then holds."""
        paths = list(self.folder.glob("*.json"))
        if not paths and not self._packed:
            raise ValueError(f"There are no runs in {self.folder}. Run an experiment first.")
        for path in paths:
            with _reading(path):
                content = json.loads(path.read_text())
            # Packing deletes the file, and nothing would read it from the archive.
            if not (isinstance(content, dict) and {"definition", "format"} <= content.keys()):
                raise ValueError(f"{path} is not a run's record. Move it out of the folder.")
            self._packed[path.stem] = content
        draft = self.archive.with_suffix(".new")
        draft.write_bytes(lzma.compress(json.dumps(dict(sorted(self._packed.items()))).encode()))
        draft.replace(self.archive)
        for path in paths:
            path.unlink()
        return len(self._packed)

    @functools.cached_property
    def _packed(self) -> dict[str, Any]:
        if not self.archive.exists():
            return {}
        with _reading(self.archive):
            return dict(json.loads(lzma.decompress(self.archive.read_bytes())))

    def lacks(self, run: RunSpec) -> bool:
        """Whether a run is absent, has failed, or was stopped at a lower cap than it has now."""
        record = self.get(run)
        if record is None or record.status == "failed":
            return True
        return record.status == "capped" and record.time_cap < run.time_cap

    def put(self, run: RunSpec, record: Record) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        draft = self.folder / f"{run.key}.{os.getpid()}.new"
        draft.write_text(json.dumps(asdict(record), separators=(",", ":")) + "\n")
        draft.replace(self.folder / f"{run.key}.json")
        if record.status != "failed":
            shutil.rmtree(self.unfinished(run), ignore_errors=True)

    def unfinished(self, run: RunSpec) -> Path:
        """The folder of a run that is under way."""
        return self.folder / f"{run.key}.unfinished"


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, KeyError, lzma.LZMAError) as error:
        raise ValueError(f"{path} is damaged ({error}). Delete it to run it again.") from None


def _curve(trial: baselines.Trial) -> dict[str, list[float]]:
    costs, ends = trial.curve(), np.array(trial.batch_ends)
    # A batch's values all arrive at its end.
    changed = np.flatnonzero(np.r_[True, costs[ends[1:] - 1] != costs[ends[:-1] - 1]])
    kept = changed[np.linspace(0, len(changed) - 1, _MOST_STEPS).round().astype(int)]
    batches = np.unique(np.append(kept, len(ends) - 1))
    return {
        "evaluations": ends[batches].tolist(),
        "batches": (batches + 1).tolist(),
        "seconds": [float(f"{trial.batch_times[batch]:.4g}") for batch in batches],
        "cost": [float(f"{cost:.7g}") for cost in costs[ends[batches] - 1]],
    }


@functools.cache
def _environment() -> dict[str, Any]:
    installed = {d.name.lower(): d.version for d in importlib.metadata.distributions()}
    cpu_info = Path("/proc/cpuinfo")
    lines = cpu_info.read_text().splitlines() if cpu_info.exists() else []
    models = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return {
        "python": platform.python_version(),
        "versions": {name: installed[name] for name in _PACKAGES if name in installed},
        "system": f"{platform.system()} {platform.machine()}",
        "processor": next(models, platform.processor()),
        "cores": core_count(),
    }


def _training() -> dict[str, object]:
    return {"backend": backend.name(), "gpus": len(devices.gpus_of(backend.name()))}
