"""The `laptop` scale, which the book records: what is reduced to fit two cores, and how."""

import math
from dataclasses import replace

from evogo_keras.experiments.catalogue import Experiment
from evogo_keras.experiments.methods import WITH_TORCH, Method
from evogo_keras.experiments.tasks import Task

_FEW_DIMENSIONS = 20
_LONG_SIMULATIONS = ("landing", "walker", "ant", "hopper")
_WITH_ALL_SEEDS = ("baselines", "pushing")
_WITH_A_MODEL = (
    *("lq-cma-es", "tpe", "bogp", "turbo", "turbo-batch", "scbo", "gpeme", "sade-ss"),
    *("sa-lseo-le", "ppo"),
)
#: The paper preset's steps by dimension, where the published ones would take hours. On the
#: simulations and at 1000 dimensions, they are what half an hour to an hour allows.
_STEPS = {40: 500, 198: 1500, 200: 500, 404: 400, 1000: 100}
_AUGMENTED_STEPS = 1800  # for 1,000 synthetic points: as many as 100 of them get
_BASELINE_SECONDS = 180  # beyond the simulator's own
_SLOW = {
    "turbo-batch": "batch TuRBO",
    "bogp": "BOGP",
    "sade-ss": "SADE-SS",
    "sa-lseo-le": "SA-LSEO-LE",
}
_SLOW_SECONDS = 900  # lets those spend their whole budget
_PEER_SECONDS = 300
_HOPPER_SECONDS = 1800  # near the paper preset's time there


def reduced(experiment: Experiment) -> tuple[Experiment, str]:
    """The experiment with the tasks of this scale, and the reductions in words."""
    if experiment.entries:
        return experiment, "Slow runs have fewer seeds."
    if experiment.tasks[0].is_campaign:
        limit = f" A run ends once it cannot finish in {_PEER_SECONDS} s."
        is_compared = not all(method.preset for method in experiment.methods)
        return experiment, "Slow runs have fewer seeds." + limit * is_compared
    remarks = [] if experiment.name in _WITH_ALL_SEEDS else ["Fewer seeds."]
    if experiment.name == "hopper":
        quick = [replace(task, options={"pipeline": "spring"}) for task in experiment.tasks]
        experiment = replace(experiment, tasks=quick)
        remarks.append("Brax runs its quick spring physics, not its default.")
    if experiment.name == "good-start":  # a policy that does not fall takes its whole episode
        small = [replace(task, budget=2000, batch_size=200) for task in experiment.tasks]
        experiment = replace(experiment, tasks=small)
        remarks.append("The ten batches have 200 points each, not 1,000.")
    if dim := experiment.laptop_dim:
        functions = [task for task in experiment.tasks if not task.is_reward]
        small = [replace(task, dim=dim, budget=1000, batch_size=100) for task in functions]
        experiment = replace(experiment, tasks=small)
        remarks.append(f"The functions have {dim} dimensions, and control tasks are left out.")
    papers = [method for method in experiment.methods if _has_the_papers_schedule(method)]
    if run := {t.dim for t in experiment.tasks for m in papers if not omission(experiment, t, m)}:
        dims = sorted(run & set(_STEPS))
        cuts = ", ".join(f"{_STEPS[dim]:,} steps in {dim} dimensions" for dim in dims)
        remarks.append(f"The paper preset trains as published{f', but {cuts}' if cuts else ''}.")
    if any(method.name == "vae-1000" for method in papers):
        remarks.append(f"VAE-1000 takes {_AUGMENTED_STEPS:,} steps a generation, not 18,000.")
    if not all(method.preset for method in experiment.methods):
        own = f"{_BASELINE_SECONDS} s besides the simulator's time"
        limit = f"{_HOPPER_SECONDS} s" if experiment.tasks[0].is_race else own
        slow = ", ".join(_SLOW[m.name] for m in experiment.methods if m.name in _SLOW)
        longer = f" ({slow}: {_SLOW_SECONDS} s)" if slow else ""
        remarks.append(f"A baseline gets {limit}{longer}.")
    return experiment, " ".join(remarks)


def shortened(task: Task, method: Method) -> Method:
    if not _has_the_papers_schedule(method):
        return method
    if method.name == "vae-1000":
        return method.changed(train_steps=_AUGMENTED_STEPS)
    return method.changed(train_steps=_STEPS[task.dim]) if task.dim in _STEPS else method


def omission(experiment: Experiment, task: Task, method: Method) -> str:
    """Why this scale has no run of a method on a task, or nothing if it has."""
    if method.name == "bogp" and task.dim > _FEW_DIMENSIONS:
        return "too slow, in the paper too"
    if experiment.name == "off-centre" and task.dim > _FEW_DIMENSIONS:
        is_costly = method.preset == "paper" or method.name in _WITH_A_MODEL
    else:
        is_costly = method.preset == "paper" and experiment.name == "bbob"
    return "left out for time" if is_costly else ""


def seeds(experiment: Experiment, task: Task, method: Method) -> int:
    if experiment.entries:
        return experiment.entries[task.name][method.name]
    if omission(experiment, task, method):
        return 0
    if experiment.name in _WITH_ALL_SEEDS:
        return experiment.seeds
    if task.is_campaign:
        return _campaign_seeds(experiment, task, method)
    if method.name.startswith("vae"):
        return 3
    if method.preset == "paper":
        return _paper_seeds(experiment, task)
    # Nelder-Mead stays by the ant that never falls, so that a seed takes an hour.
    if task.start_spread or (method.name, task.problem) == ("nelder-mead", "ant"):
        return 1
    if task.problem == "valley":
        return 3 if task.dim <= 200 else 1
    if task.budget <= 100:
        return 20
    if method.name in _WITH_A_MODEL:
        if task.problem == "bbob":  # lq-CMA-ES alone, whose model grows with the dimension squared
            return 5 if task.dim <= _FEW_DIMENSIONS else 1
        is_slow = method.name == "bogp" or task.problem in _LONG_SIMULATIONS
        return 1 if is_slow or task.dim > _FEW_DIMENSIONS else 3
    return 3 if task.problem in _LONG_SIMULATIONS else 5


def time_cap(task: Task, method: Method) -> float:
    if method.preset or task.family:
        return math.inf
    if task.is_campaign:
        return _PEER_SECONDS
    if method.name in _SLOW:
        return _SLOW_SECONDS
    return _HOPPER_SECONDS if task.is_race else _BASELINE_SECONDS


def _has_the_papers_schedule(method: Method) -> bool:
    return method.preset == "paper" and "train_steps" not in method.settings


def _paper_seeds(experiment: Experiment, task: Task) -> int:
    if task.dim > _FEW_DIMENSIONS:
        return 1 if task.is_reward or task.dim > 200 else 3
    if task.budget <= 100:
        return 10
    is_off_centre = "spread" in task.options
    return 3 if experiment.laptop_dim or is_off_centre or task.problem in _LONG_SIMULATIONS else 5


def _campaign_seeds(experiment: Experiment, task: Task, method: Method) -> int:
    if method.name in (*WITH_TORCH, "scbo-constrained"):
        return 10 if task.batch_size == 5 and task.problem != "branin" else 2
    if experiment.name == "batch-size" or task.batch_size >= 100:
        return 3
    return {"small-batches": 20, "pool-ablation": 5}.get(experiment.name, 10)
