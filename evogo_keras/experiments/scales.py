"""From an experiment to its runs at a scale, with a word on all that was reduced."""

import functools
import hashlib
import json
from collections.abc import Callable, Collection
from dataclasses import asdict, dataclass, replace

from evogo_keras.config import configure
from evogo_keras.experiments import estimates, laptop
from evogo_keras.experiments.catalogue import Experiment
from evogo_keras.experiments.methods import REVISIONS, WITH_TORCH, Method
from evogo_keras.experiments.tasks import Task
from evogo_keras.search.plan import SIZES, WORTH_CHOOSING
from evogo_keras.space.limits import whole_number

_SMALL_BATCH = 5  # a few batches of fewer points would hardly reach a model


@dataclass(frozen=True)
class RunSpec:
    """One method on one task with one seed. The seed also chooses the problem's instance."""

    task: Task
    method: Method
    seed: int
    time_cap: float

    @property
    def seconds(self) -> float:
        return min(estimates.seconds(self.task, self.method), self.time_cap)

    def definition(self) -> dict[str, object]:
        """All that decides the outcome, whatever an experiment calls it."""
        method, settings = self.method, self.method.settings
        if method.preset:
            usual = vars(configure(method.preset))
            settings = {k: v for k, v in settings.items() if k not in usual or v != usual[k]}
        return {
            "task": {name: value for name, value in asdict(self.task).items() if name != "name"},
            "method": "evogo" if settings else method.name,
            "settings": settings,
            "guesses": method.guesses,
            "revision": self._revision,
            "seed": self.seed,
        }

    @property
    def _revision(self) -> int:
        """The default preset's is that of the pool, of the population, or of both."""
        method, size = self.method, self.task.batch_size
        has_pool = method.preset == "adaptive" and method.settings.get("pool") != "none"
        if has_pool and size <= WORTH_CHOOSING:
            return REVISIONS["pool"]
        is_shared = has_pool and (size < SIZES[1] or self.task.has_goals)
        return method.revision + is_shared * (REVISIONS["pool"] - 1)

    @property
    def key(self) -> str:
        definition = self.definition()
        digest = hashlib.sha256(json.dumps(definition, sort_keys=True).encode()).hexdigest()
        return (
            f"{self.task.problem}-{self.task.dim}_{definition['method']}_{self.seed}_{digest[:12]}"
        )


@dataclass(frozen=True)
class Plan:
    """An experiment at a scale."""

    experiment: Experiment
    scale: str
    reductions: str
    runs: list[RunSpec]

    def of(self, task: Task, method: Method) -> list[RunSpec]:
        return [run for run in self.runs if (run.task, run.method.name) == (task, method.name)]

    def absence(self, task: Task, method: Method) -> str:
        """What a table says where there is no record."""
        if not self.experiment.admits(task, method):
            return "–"
        is_left_out = self.scale == "laptop" and not self.of(task, method)
        return laptop.omission(self.experiment, task, method) if is_left_out else "not run"


def plan(
    experiment: Experiment,
    scale: str,
    tasks: Collection[str] = (),
    methods: Collection[str] = (),
    seeds: int | None = None,
) -> Plan:
    """The runs of an experiment, or of only some of its tasks, methods and seeds."""
    if scale not in SCALES:
        raise ValueError(f"Unknown scale {scale!r}. Choose from {', '.join(SCALES)}.")
    experiment = experiment.only("tasks", tasks).only("methods", methods)
    if seeds is not None:
        whole_number("seeds", seeds, 1)
    experiment, reductions, repeat = SCALES[scale](experiment)
    runs = [
        RunSpec(task, method, experiment.first_seed + index, time_cap)
        for task in experiment.tasks
        for method in experiment.methods
        if experiment.admits(task, method)
        for method, count, time_cap in [repeat(task, method)]
        for index in range(seeds or min(count, experiment.seeds))
    ]
    if tasks or methods or seeds:
        reductions += " Tasks, methods or seeds were chosen on the command line."
    return Plan(experiment, scale, reductions, runs)


#: For a task and a method: the method as it is run, how many seeds, and the time cap.
Repeat = Callable[[Task, Method], tuple[Method, int, float]]


def _paper(experiment: Experiment) -> tuple[Experiment, str, Repeat]:
    def repeat(task: Task, method: Method) -> tuple[Method, int, float]:
        return method, experiment.seeds, experiment.time_cap

    return experiment, "The published sizes.", repeat


def _laptop(experiment: Experiment) -> tuple[Experiment, str, Repeat]:
    experiment, reductions = laptop.reduced(experiment)

    def repeat(task: Task, method: Method) -> tuple[Method, int, float]:
        seeds = laptop.seeds(experiment, task, method)
        return laptop.shortened(task, method), seeds, laptop.time_cap(task, method)

    return experiment, reductions, repeat


def _tiny(
    experiment: Experiment, dim: int, batches: int, batch_size: int, steps: int, seeds: int
) -> tuple[Experiment, str, Repeat]:
    full = experiment.tasks[0]
    if full.is_campaign or full.family:
        batch_size = min(batch_size, max(full.batch_size, _SMALL_BATCH))
    task = replace(full, budget=batches * batch_size, batch_size=batch_size)
    if task.problem == "hopper":
        task = replace(task, options={"max_steps": 2 * steps, "pipeline": "spring"})
    elif task.start_spread:
        task = replace(task, options={"max_steps": 2 * steps})
    elif not (task.is_reward or task.is_campaign or task.family):
        task = replace(task, dim=min(task.dim, dim))

    def repeat(task: Task, method: Method) -> tuple[Method, int, float]:
        if method.preset:
            method = method.changed(train_steps=steps)
        if method.preset == "adaptive" and full.batch_size >= SIZES[1]:
            method = method.changed(pool="none")  # as at the full size
        if method.preset == "paper":
            quick = {"generator": "small", "augmentation": 0}
            method = method.changed(**quick | method.settings)
        return method, 1 if task.is_reward or method.preset else seeds, 600

    episode = f" of {2 * steps} steps" if "max_steps" in task.options else ""
    reductions = (
        f"It shows that the code runs, and is not a result: one task{episode}, {batches} batches "
        f"of {batch_size}, and {steps} training steps of a small generator."
    )
    light = [method for method in experiment.methods if method.name not in WITH_TORCH]
    light = [method for method in light if experiment.admits(task, method)]
    return replace(experiment, tasks=[task], methods=light), reductions, repeat


SCALES: dict[str, Callable[[Experiment], tuple[Experiment, str, Repeat]]] = {
    "smoke": functools.partial(_tiny, dim=3, batches=3, batch_size=8, steps=10, seeds=2),
    "demo": functools.partial(_tiny, dim=5, batches=6, batch_size=40, steps=100, seeds=1),
    "laptop": _laptop,
    "paper": _paper,
}
