"""A task is a problem with a budget and a batch size."""

from dataclasses import dataclass, field
from typing import Any

from evogo_keras import problems
from evogo_keras.problems.campaigns import CAMPAIGNS
from evogo_keras.problems.functions import FUNCTIONS
from evogo_keras.problems.scenarios import SCENARIOS

OFF_CENTRE_SPREAD = 0.4
_CONTROL_DIMENSIONS = {
    "landing": 12,
    "pushing": 14,
    "rover": 60,
    "walker": 198,
    "ant": 404,
    "hopper": 198,
}


@dataclass(frozen=True)
class Task:
    """What one panel of a figure, or one row of a table, is about."""

    name: str
    problem: str
    dim: int
    budget: int
    batch_size: int
    options: dict[str, Any] = field(default_factory=dict)
    noise: float = 0.0
    start_spread: float = 0.0  # with which every method begins around the centre, if not 0

    @property
    def is_reward(self) -> bool:
        return self.problem in _CONTROL_DIMENSIONS

    @property
    def is_campaign(self) -> bool:
        return self.problem in CAMPAIGNS

    @property
    def family(self) -> str:
        """The kind of a scenario, or nothing for another task."""
        return self.problem.partition("-")[0] if self.problem in SCENARIOS else ""

    @property
    def has_goals(self) -> bool:
        """Whether a task with large batches has constraints or several objectives."""
        return self.problem in ("keane30", "curved30")

    @property
    def is_race(self) -> bool:
        """Whether methods are compared by wall time, so that a time cap counts the simulator."""
        return self.problem == "hopper"

    @property
    def title(self) -> str:
        if self.family:
            return self.problem
        if self.is_campaign:
            return f"{self.problem}, batches of {self.batch_size}"
        number = f" f{self.options['function']}" if "function" in self.options else ""
        place = ", off-centre" if self.options.get("spread") == OFF_CENTRE_SPREAD else ""
        kind = self.options.get("shape", self.problem)
        problem = "BBOB" if kind == "bbob" else kind.capitalize()
        return f"{problem}{number} ({self.dim}D{place})"

    def build(self, seed: int) -> problems.Problem:
        if self.family:
            return SCENARIOS[self.problem][3](seed)
        if self.is_campaign:
            return CAMPAIGNS[self.problem][1]()
        return problems.get(self.problem, self.dim, seed, **self.options)


def _published(name: str, problem: str, dim: int, **options: Any) -> Task:
    batch_size = 100 if dim <= 20 else 1000
    return Task(name, problem, dim, 10 * batch_size, batch_size, options)


def functions(*dims: int, names: tuple[str, ...] = tuple(FUNCTIONS), **options: Any) -> list[Task]:
    return [_published(f"{name}-{dim}", name, dim, **options) for dim in dims for name in names]


def off_centre(*dims: int) -> list[Task]:
    return functions(*dims, spread=OFF_CENTRE_SPREAD)


def control(*names: str) -> list[Task]:
    return [_published(name, name, _CONTROL_DIMENSIONS[name]) for name in names]


def bbob(dim: int, numbers: tuple[int, ...] = tuple(range(1, 25))) -> list[Task]:
    return [Task(f"f{n}-{dim}", "bbob", dim, 100 * dim, 10 * dim, {"function": n}) for n in numbers]


def valleys(dim: int, *shapes: str) -> list[Task]:
    return [_published(f"{shape}-{dim}", "valley", dim, shape=shape) for shape in shapes]


def campaigns(batch_size: int, *names: str) -> list[Task]:
    """Ten batches on each."""
    return [
        Task(f"{n}/{batch_size}", n, CAMPAIGNS[n][0], 10 * batch_size, batch_size) for n in names
    ]


def scenario(name: str) -> Task:
    dim, batches, batch_size, _ = SCENARIOS[name]
    return Task(name, name, dim, batches * batch_size, batch_size)
