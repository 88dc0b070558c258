"""Rough seconds for a run on one core, to plan with."""

from evogo_keras.config import PaperConfig
from evogo_keras.experiments.methods import Method
from evogo_keras.experiments.tasks import Task

#: For an evaluation, averaged over a run in which policies come to live longer.
_EVALUATION = {
    "landing": 0.2,
    "pushing": 0.002,
    "rover": 0.0007,
    "walker": 0.03,
    "ant": 0.025,
    "hopper": 0.1,
}
#: For an evaluation at 10 dimensions and a budget of 1,000; and the power of the dimension.
_OPTIMIZER = {
    "lq-cma-es": (0.002, 1.6),
    "tpe": (0.008, 1.2),
    "bogp": (0.2, 0.3),
    "turbo": (0.015, 0.8),
    "turbo-batch": (0.015, 0.1),
    "scbo": (0.02, 0.7),
    "gpeme": (0.04, 0.2),
    "sade-ss": (0.01, 0.6),
    "sa-lseo-le": (0.015, 0.8),
}
_WITH_GPS = ("optuna-gp", "botorch", "scbo-constrained")
_NEVER_FALLING = 10  # times as long as a usual episode
_FLOPS = 4e10


def seconds(task: Task, method: Method) -> float:
    share = 1 / task.budget if method.name == "centre" else 1
    return share * simulation(task) + _optimizer(task, method)


def simulation(task: Task) -> float:
    """The evaluations alone."""
    length = task.options.get("max_steps", 1000) / 1000
    physics = 0.2 if task.options.get("pipeline") == "spring" else 1
    length *= _NEVER_FALLING if task.start_spread else 1
    return task.budget * _EVALUATION.get(task.problem, 2e-5) * length * physics


def _optimizer(task: Task, method: Method) -> float:
    generations = task.budget / task.batch_size - 1
    if task.is_campaign and (method.preset or method.name in _WITH_GPS):
        return generations * (0.1 + 0.05 * min(task.batch_size, 100)) * (1 if method.preset else 10)
    if method.preset == "adaptive":
        return generations * (0.3 + 0.0006 * task.batch_size + 0.0028 * task.dim)
    if method.preset == "paper":
        fields = {k: v for k, v in method.settings.items() if k not in ("preset", "surrogate")}
        config = PaperConfig(**fields)
        steps = config.steps_and_rate(task.batch_size)[0]
        rows = config.synthetic_count(task.batch_size) or task.batch_size
        weights = 52 * max(task.dim, 64) ** 2
        step = 12 * weights * min(rows, 160) + 2000 * task.batch_size**2
        return generations * (steps * step / _FLOPS + 0.005 * task.batch_size)
    rate, power = _OPTIMIZER.get(method.name, (5e-5, 0.5))
    return float(task.budget * rate * (task.dim / 10) ** power)
