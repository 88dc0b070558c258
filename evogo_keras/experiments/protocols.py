"""How EvoGO plays a campaign, and each kind of scenario."""

from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np
from scipy import stats

from evogo_keras.baselines import CampaignTrial, Trial
from evogo_keras.minimize import minimize
from evogo_keras.optimizer import EvoGO
from evogo_keras.problems.knowledge import Calibration, Contextual
from evogo_keras.problems.readings import Barrels, Readings, held
from evogo_keras.space import Array, Space
from evogo_keras.space.formulas import Target
from evogo_keras.space.variables import Choice, Fidelity, Real

#: EvoGO with the method's settings and the seed.
Start = partial[EvoGO]
_UNSEEN = 200  # contexts


def campaign(trial: CampaignTrial, start: Start, told: str) -> None:
    """Of what is known, EvoGO is `told` "all", "descriptors", nothing, or "shuffled" values."""
    problem, names = trial.problem, [f"y{column}" for column in range(trial.outcomes.shape[1])]
    space, earlier = problem.space, problem.earlier.copy()
    if told and problem.descriptors:
        choices = {n: Choice(list(t.index), descriptors=t) for n, t in problem.descriptors.items()}
        space = Space(dict(zip(space.names, space.variables, strict=True)) | choices)
    if problem.cheap is not None and told in ("all", "shuffled"):
        return _two_levels(trial, start, space, told)
    goals = {
        "objectives": dict.fromkeys(names[: problem.objectives], "min"),
        "outcome_constraints": [f"{name} <= 0" for name in names[problem.objectives :]],
        "reference": dict(zip(names, problem.reference, strict=False)),
    }
    if told == "shuffled":
        earlier["cost"] = trial.rng.permutation(earlier["cost"])
    with start(space, max(trial.batch_size, 2), **goals) as search:
        for source, rows in earlier.groupby("source") if told else ():
            search.tell(rows[list(space.names)], {"y0": rows["cost"].to_numpy()}, source=source)
        while True:
            points = search.ask(trial.batch_size)
            outcomes = trial.measure(problem.space.to_rows(points))
            search.tell(points, dict(zip(names, outcomes.T, strict=True)))


def _two_levels(trial: CampaignTrial, start: Start, space: Space, told: str) -> None:
    """A batch may cost as much as `batch_size` full readings. Only those count in the regret."""
    problem, (name,), (choice,) = trial.problem, space.names, space.variables
    assert problem.cheap is not None
    cheap, full = problem.cheap.copy(), []
    if told == "shuffled":
        cheap[:] = trial.rng.permutation(cheap)
    levels = Fidelity({"cheap": problem.price, "full": 1.0})
    with start({name: choice, "level": levels}, trial.batch_size) as search:
        for _ in range(trial.budget // trial.batch_size):
            points = search.ask(cost=trial.batch_size)
            costs = problem.measure(problem.space.to_rows([{name: p[name]} for p in points]))[:, 0]
            is_full = np.array([point["level"] == "full" for point in points])
            search.tell(points, np.where(is_full, costs, cheap[[p[name] for p in points]]))
            full.extend(costs[is_full])
    trial.finish(problem.regret(np.reshape(full, (-1, 1))), **{"full readings": len(full)})


def table(trial: Trial, start: Start, told: str) -> None:
    readings = cast(Readings, trial.problem)
    with start(readings.bounds, 8, maximize=True) as search:
        search.tell(*readings.table(trial.budget, trial.rng))
        advice = search.recommend()
    trial.finish(**readings.judged(advice.x, advice.value, advice.interval))


def _rounds(trial: Trial, search: EvoGO, read: Callable[[Array], object]) -> Array:
    """Spend the budget, and return the points."""
    batches = []
    for _ in range(trial.budget // trial.batch_size):
        batches.append(points := cast(Array, search.ask()))
        search.tell(points, read(points))
    return np.array(batches)


def searched(trial: Trial, start: Start, told: str) -> None:
    readings = cast(Readings, trial.problem)
    with start(readings.bounds, trial.batch_size, maximize=True) as search:
        _rounds(trial, search, lambda points: readings.read(points, trial.rng))
        advice = search.recommend()
    trial.finish(**readings.judged(advice.x, advice.value, advice.interval))


def limit(trial: Trial, start: Start, told: str) -> None:
    """The true stress passes its limit at the edge."""
    readings = cast(Readings, trial.problem)

    def read(points: Array) -> dict[str, Array]:
        stress = trial.rng.normal(160 + 100 * (points[:, 0] - readings.edge), 8)
        return {"yield": readings.read(points, trial.rng), "stress": stress}

    goals = {"objectives": {"yield": "max"}, "outcome_constraints": ["stress <= 160"]}
    with start(readings.bounds, trial.batch_size, **goals) as search:
        _rounds(trial, search, read)
        advice = search.recommend()
    trial.finish(readings(advice.x), held=advice.feasible and advice.x[0] <= readings.edge)


def failing(trial: Trial, start: Start, told: str) -> None:
    """Runs beyond the edge fail. What is judged is the points from the third batch on."""
    readings = cast(Readings, trial.problem)

    def read(points: Array) -> Array:
        return np.where(points[:, 0] <= readings.edge, readings.read(points, trial.rng), np.nan)

    with start(readings.bounds, trial.batch_size, maximize=True) as search:
        works = _rounds(trial, search, read)[2:, :, 0] <= readings.edge
        trial.finish(readings(search.result().x), held=works.mean())


def barrel(trial: Trial, start: Start, told: str) -> None:
    """One reading each of some designs is told. The untold ones' mean stands for the truth."""
    barrels = cast(Barrels, trial.problem)
    space, designs = barrels.campaign.space, np.array(list(barrels.readings))
    untold = {row: list(trial.rng.permutation(three)) for row, three in barrels.readings.items()}
    rows = trial.rng.permutation(designs)[: trial.budget]
    with start(space, 8, maximize=True) as search:
        search.tell(space.to_points(rows), [untold[tuple(row)].pop() for row in rows])
        wanted = space.encode(space.to_rows([search.recommend().x]))
        row = designs[np.linalg.norm(space.encode(designs) - wanted, axis=1).argmin()]
        advice = search.recommend(given=dict(zip(space.names, row, strict=True)))
    truth, count = np.mean(untold[tuple(row)]), len(untold[tuple(row)])
    error = stats.norm.ppf(0.95) * barrels.noise / count**0.5
    widened = advice.value + np.hypot(np.subtract(advice.interval, advice.value), error) * [-1, 1]
    notes = {"held, widened": held(truth, widened)["held"], "overstated by": advice.value - truth}
    regret = barrels.campaign.regret(barrels.campaign.measure(row[None]))
    trial.finish(regret, **held(truth, advice.interval), **notes)


def context(trial: Trial, start: Start, told: str) -> None:
    """The score is the mean cost of the model's designs for contexts that it has not seen."""
    problem = cast(Contextual, trial.problem)
    space = Space({f"x{column}": Real(0, 1) for column in range(problem.dim)})
    with start(space, trial.batch_size, context=space.names[: problem.contexts]) as search:
        _rounds(trial, search, lambda points: problem(space.to_rows(points)))
        unseen = trial.rng.random((_UNSEEN, problem.contexts))
        designs = search.model.predict(unseen, verbose=0)
    trial.finish(problem(np.hstack([unseen, designs])).mean())


def curve(trial: Trial, start: Start, told: str) -> None:
    """Unless it is `told` the curves, EvoGO gets only their misfits."""
    problem = cast(Calibration, trial.problem)

    def simulate(point: Array) -> object:
        values = problem.simulate(point)
        return values if told else np.sum((values - problem.measured) ** 2)

    goals = {"objectives": {"curve": Target(problem.measured)}} if told else {}
    result = minimize(
        simulate, problem.bounds, trial.budget, trial.batch_size, **start.keywords, **goals
    )
    trial.finish(problem(result.x))


#: By the first word of a scenario's name. The others are campaigns.
PROTOCOLS = {"old": table, "outlier": table} | {
    protocol.__name__: protocol for protocol in (searched, limit, failing, barrel, context, curve)
}
