"""What a user would pick for advice from a table, for a curve, or to use other data."""

import importlib
from typing import cast

import numpy as np
import pandas as pd
from scipy import optimize, stats

from evogo_keras.baselines.trial import CampaignTrial, Trial
from evogo_keras.errors import import_extra
from evogo_keras.problems.knowledge import Calibration
from evogo_keras.problems.readings import Readings
from evogo_keras.space import Array


def best_trial(trial: Trial) -> None:
    """The highest reading, which is what Optuna's `best_trial` returns. It has no interval."""
    readings = cast(Readings, trial.problem)
    points, values = readings.table(trial.budget, trial.rng)
    trial.finish(**readings.judged(points[values.argmax()], values.max()))


def botorch_mean(trial: Trial) -> None:
    """Where a SingleTaskGP's mean is highest, with its 90 % interval for the true value."""
    library, readings = import_extra("botorch", "peers"), cast(Readings, trial.problem)
    torch, likelihoods = importlib.import_module("torch"), importlib.import_module("gpytorch.mlls")
    torch.manual_seed(trial.seed)
    points, values = map(torch.tensor, readings.table(trial.budget, trial.rng))
    model = library.models.SingleTaskGP(points, values[:, None])
    library.fit_gpytorch_mll(likelihoods.ExactMarginalLogLikelihood(model.likelihood, model))
    mean, cube = library.acquisition.PosteriorMean(model), torch.tensor(readings.bounds).double().T
    point, value = library.optim.optimize_acqf(mean, cube, 1, num_restarts=10, raw_samples=512)
    interval = stats.norm.interval(0.9, value.item(), model.posterior(point).variance.item() ** 0.5)
    trial.finish(**readings.judged(point[0].numpy(), value.item(), interval))


def least_squares(trial: Trial) -> None:
    """SciPy's, from the centre. Each call of the simulator within the budget is a round."""
    problem, calls = cast(Calibration, trial.problem), []

    def residuals(point: Array) -> Array:
        found = problem.simulate(point) - problem.measured
        calls.append((found @ found, point.tolist()))
        return found

    tolerances = dict.fromkeys(["ftol", "xtol", "gtol"], 1e-15)
    optimize.least_squares(residuals, np.full(trial.dim, 0.5), bounds=(0, 1), **tolerances)
    del calls[trial.budget :]
    trial.finish(problem(min(calls)[1]), rounds=len(calls))


def baybe(trial: CampaignTrial) -> None:
    """Its default recommender, with a task parameter for earlier campaigns, and the descriptors."""
    library, problem = importlib.import_module("baybe"), trial.problem
    kinds, space, earlier = library.parameters, problem.space, problem.earlier
    library.active_settings.random_seed = trial.seed
    parameters = []
    for name, values in pd.DataFrame(space.to_points(space.all_rows())).items():
        if (table := problem.descriptors.get(name)) is not None:
            parameters.append(
                kinds.CustomDiscreteParameter(name, table.loc[:, table.nunique() > 1])
            )
        elif values.dtype.kind in "if":
            parameters.append(kinds.NumericalDiscreteParameter(name, values.unique()))
        else:
            parameters.append(kinds.CategoricalParameter(name, list(values.unique())))
    if len(earlier):
        sources = ["today", *earlier["source"].unique()]
        parameters.append(kinds.TaskParameter("source", sources, active_values=["today"]))
    target = library.targets.NumericalTarget("cost", minimize=True)
    grid = library.searchspace.SearchSpace.from_product(parameters)
    campaign = library.Campaign(grid, target, allow_recommending_already_recommended=False)
    if len(earlier):
        campaign.add_measurements(earlier)
    while True:
        points = campaign.recommend(trial.batch_size)
        costs = trial.measure(space.to_rows(points[list(space.names)]))[:, 0]
        if np.isfinite(costs).any():
            campaign.add_measurements(points.assign(cost=costs).dropna())
