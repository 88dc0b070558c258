"""From an experiment to its runs at one of three scales, with a word on all that was reduced."""

import hashlib
import json
from collections.abc import Callable, Collection
from dataclasses import asdict, dataclass, replace

from evogo_keras.config import configure
from evogo_keras.experiments import estimates
from evogo_keras.experiments.catalogue import Experiment
from evogo_keras.experiments.methods import EXACT, Method
from evogo_keras.experiments.tasks import Task
from evogo_keras.limits import whole_number

#: The presets were tuned on other seeds. For BBOB, seed 5 is instance 6.
FIRST_SEED = 5

_LONG_SIMULATIONS = ("landing", "walker", "ant", "hopper")
_LAPTOP_SEEDS = 5
_LAPTOP_ALLOWANCE = 90  # seconds for the seeds of one method on one task
_LAPTOP_CAP = 180  # seconds, beyond the simulator's own
_LAPTOP_ON_LONG = ("adaptive", "paper", "cma-es-batch", "cma-es-100", "tpe", "ppo", "centre")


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
        settings = dict(self.method.settings)
        if settings:
            is_exact = settings.get("surrogate") == EXACT
            config = configure(**settings | ({"surrogate": "gp"} if is_exact else {}))
            settings = config.describe() | {"preset": config.preset, "exact": is_exact}
        task = {name: value for name, value in asdict(self.task).items() if name != "name"}
        method = "evogo" if settings else self.method.name
        return {"task": task, "method": method, "settings": settings, "seed": self.seed}

    @property
    def key(self) -> str:
        definition = self.definition()
        digest = hashlib.sha256(json.dumps(definition, sort_keys=True).encode()).hexdigest()
        return (
            f"{self.task.problem}-{self.task.dim}_{definition['method']}_{self.seed}_{digest[:12]}"
        )


@dataclass(frozen=True)
class Plan:
    """An experiment at a scale. A pair of task and method with no runs is shown as not run."""

    experiment: Experiment
    scale: str
    reductions: str
    runs: list[RunSpec]

    def of(self, task: Task, method: Method) -> list[RunSpec]:
        return [run for run in self.runs if (run.task, run.method.name) == (task, method.name)]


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
    for kind, names in (("tasks", tasks), ("methods", methods)):
        known = {item.name: item for item in getattr(experiment, kind)}
        if unknown := set(names) - set(known):
            raise ValueError(
                f"{experiment.name} has no {', '.join(sorted(unknown))} among its {kind}. "
                f"Choose from {', '.join(known)}."
            )
        if names:
            kept = [item for item in getattr(experiment, kind) if item.name in names]
            experiment = replace(experiment, **{kind: kept})  # type: ignore[arg-type]
    if seeds is not None:
        whole_number("seeds", seeds, 1)
    experiment, reductions, repeat = SCALES[scale](experiment)
    runs = [
        RunSpec(task, method, FIRST_SEED + index, time_cap)
        for task in experiment.tasks
        for method in experiment.methods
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
    reductions = (
        f"At most {_LAPTOP_SEEDS} seeds, and fewer for slow runs. The paper preset trains 1,500 "
        "steps for 18,000, and 300 above 200 dimensions. A baseline gets "
        f"{_LAPTOP_CAP} s besides the simulator's time. Long simulations get only some methods."
    )
    if dim := experiment.laptop_dim:
        small = {"dim": dim, "budget": 1000, "batch_size": 100}
        kept = [replace(task, **small) for task in experiment.tasks if not task.is_reward]  # type: ignore[arg-type]
        experiment = replace(experiment, tasks=kept)
        reductions += (
            f" The functions have {dim} dimensions for 200, and control tasks are left out."
        )

    def repeat(task: Task, method: Method) -> tuple[Method, int, float]:
        if method.preset == "paper":
            method = method.changed(train_steps=1500 if task.dim <= 200 else 300)
        is_long = task.problem in _LONG_SIMULATIONS
        simulator = estimates.seconds(task, replace(method, name="random", settings={}))
        cap = experiment.time_cap if method.preset else _LAPTOP_CAP + 5 * simulator
        cap = min(
            cap, 900 if task.problem == "hopper" and not method.preset else experiment.time_cap
        )
        count = int(
            min(_LAPTOP_SEEDS, max(1, _LAPTOP_ALLOWANCE // estimates.seconds(task, method)))
        )
        if method.name == "adaptive":
            count = 3 if is_long else _LAPTOP_SEEDS
        is_skipped = is_long and task.problem != "landing" and method.name not in _LAPTOP_ON_LONG
        is_skipped |= method.name == "tpe" and task.problem in ("walker", "ant")
        is_skipped |= method.name == "paper" and task.dim > 20 and bool(task.options)
        is_skipped |= method.name in ("lq-cma-es", "bogp") and task.dim > 20
        return method, 0 if is_skipped else count, cap

    return experiment, reductions, repeat


def _smoke(experiment: Experiment) -> tuple[Experiment, str, Repeat]:
    task = replace(experiment.tasks[0], budget=24, batch_size=8)
    if task.is_reward:
        task = replace(
            task,
            options={"max_steps": 20, "pipeline": "spring"} if task.problem == "hopper" else {},
        )
    else:
        task = replace(task, dim=min(task.dim, 3))

    def repeat(task: Task, method: Method) -> tuple[Method, int, float]:
        if method.preset:
            method = method.changed(train_steps=10)
        if method.preset == "paper":
            quick = {"generator": "small", "augmentation": 0}
            method = method.changed(**quick | method.settings)
        return method, 1 if task.is_reward else 2, 600

    reductions = (
        "A check that the code runs, not a result: one task of at most 3 dimensions or 20 steps, "
        "24 evaluations, 10 training steps of a small generator, at most 2 seeds."
    )
    return replace(experiment, tasks=[task]), reductions, repeat


SCALES = {"smoke": _smoke, "laptop": _laptop, "paper": _paper}
