"""What a user would pick for a campaign, each with the settings that its documents give."""

import importlib
from typing import Any

import numpy as np

from evogo_keras.baselines.trial import CampaignTrial
from evogo_keras.errors import import_extra
from evogo_keras.space import Array, Space
from evogo_keras.space.design import first_rows
from evogo_keras.space.region import Region


def tpe(trial: CampaignTrial) -> None:
    """Optuna's default sampler, set up for batches."""
    _optuna(trial, "TPESampler", multivariate=True, constant_liar=True)


def optuna_gp(trial: CampaignTrial) -> None:
    import_extra("torch", "peers")
    trial.restart_clock()
    _optuna(trial, "GPSampler", deterministic_objective=True)


def _optuna(trial: CampaignTrial, sampler: str, **settings: Any) -> None:
    optuna, problem = import_extra("optuna", "baselines"), trial.problem
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    if problem.constraints:
        settings["constraints_func"] = lambda finished: finished.user_attrs["limited"]
    study = optuna.create_study(
        directions=["minimize"] * problem.objectives,
        sampler=getattr(optuna.samplers, sampler)(seed=trial.seed, **settings),
    )
    while True:
        candidates, rows = [], []
        for _ in range(trial.batch_size):
            trial.check_time()
            candidates.append(study.ask())
            rows.append([_suggested(candidates[-1], problem.space, i) for i in range(trial.dim)])
        for candidate, outcomes in zip(candidates, trial.measure(np.array(rows)), strict=True):
            candidate.set_user_attr("limited", outcomes[problem.objectives :].tolist())
            if np.isfinite(outcomes).all():
                study.tell(candidate, outcomes[: problem.objectives].tolist())
            else:
                study.tell(candidate, state=optuna.trial.TrialState.FAIL)


def _suggested(candidate: Any, space: Space, column: int) -> float:
    name, grid = space.names[column], space.grids.get(column)
    if grid is None:
        return float(candidate.suggest_float(name, space.low[column], space.high[column]))
    if column in space.options:
        return float(candidate.suggest_categorical(name, range(grid.count)))
    return float(grid.values(np.array(candidate.suggest_int(name, 0, grid.count - 1))))


def botorch(trial: CampaignTrial) -> None:
    """SingleTaskGP with the batch forms of LogEI or of hypervolume improvement, point by point."""
    library, problem, space = import_extra("botorch", "peers"), trial.problem, trial.problem.space
    torch, likelihoods = importlib.import_module("torch"), importlib.import_module("gpytorch.mlls")
    torch.manual_seed(trial.seed)
    trial.restart_clock()
    trial.measure(first_rows(Region(space), trial.batch_size, trial.rng))
    signs = np.where(np.arange(trial.outcomes.shape[1]) < problem.objectives, -1, 1)
    while True:
        is_whole = np.isfinite(trial.outcomes).all(axis=1)
        known = torch.tensor(space.encode(trial.rows[is_whole]))
        model = library.models.SingleTaskGP(known, torch.tensor(signs * trial.outcomes[is_whole]))
        library.fit_gpytorch_mll(likelihoods.ExactMarginalLogLikelihood(model.likelihood, model))
        gain = _acquisition(library.acquisition, model, known, trial)
        picked: list[Any] = []
        while len(picked) < trial.batch_size:
            trial.check_time()
            gain.set_X_pending(torch.cat(picked) if picked else None)
            picked.append(_maximum(library.optim, torch, gain, picked, trial))
        trial.measure(space.decode(torch.cat(picked).numpy()))


def _acquisition(library: Any, model: Any, known: Any, trial: CampaignTrial) -> Any:
    problem = trial.problem
    if problem.objectives > 1:
        improvement = library.multi_objective.qLogNoisyExpectedHypervolumeImprovement
        return improvement(model, [-end for end in problem.reference], known, prune_baseline=True)
    columns = range(1, 1 + problem.constraints)
    return library.qLogNoisyExpectedImprovement(
        model,
        known,
        objective=library.GenericMCObjective(lambda draws, X=None: draws[..., 0]),  # noqa: N803
        constraints=[lambda draws, column=column: draws[..., column] for column in columns] or None,
    )


def _maximum(optim: Any, torch: Any, gain: Any, picked: list[Any], trial: CampaignTrial) -> Any:
    space = trial.problem.space
    if np.isinf(space.size):
        cube = torch.tensor(np.repeat([[0.0], [1.0]], space.dim, axis=1))
        return optim.optimize_acqf(gain, cube, 1, num_restarts=10, raw_samples=512)[0]
    every, tried = (torch.tensor(space.encode(rows)) for rows in (space.all_rows(), trial.rows))
    return optim.optimize_acqf_discrete(gain, 1, every, X_avoid=torch.cat([tried, *picked]))[0]


def pymoo(trial: CampaignTrial) -> None:
    """NSGA-II, or for one objective differential evolution; both put feasible points first."""
    problem, size = trial.problem, trial.batch_size
    if problem.objectives > 1:
        search = import_extra("pymoo.algorithms.moo.nsga2", "baselines").NSGA2(pop_size=size)
    else:
        search = import_extra("pymoo.algorithms.soo.nonconvex.de", "baselines").DE(pop_size=size)

    class Campaign(importlib.import_module("pymoo.core.problem").Problem):  # type: ignore[misc]
        def _evaluate(self, quantiles: Array, out: dict[str, Array], **others: Any) -> None:
            outcomes = trial.measure(problem.space.from_quantiles(quantiles))
            out["F"], out["G"] = np.split(outcomes, [problem.objectives], axis=1)

    cube = Campaign(trial.dim, problem.objectives, problem.constraints, xl=0.0, xu=1.0)
    search.setup(cube, termination=("n_gen", trial.budget), seed=trial.seed).run()
