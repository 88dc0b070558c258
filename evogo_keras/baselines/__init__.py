"""The optimizers that EvoGO is compared with. Each is a function of a `Trial`."""

import contextlib
import pkgutil

from evogo_keras.baselines.trial import CampaignTrial, Method, Trial, TrialOver

__all__ = ["NAMES", "CampaignTrial", "Method", "Trial", "get", "run"]

# Imported on demand: most of these need an extra, or TensorFlow.
_SOURCES = {
    "centre": "simple:centre",
    "random": "simple:random_search",
    "cross-entropy": "simple:cross_entropy",
    "nelder-mead": "simple:nelder_mead",
    "cma-es": "cma_es:sequential",
    "cma-es-random": "cma_es:random_start",
    "cma-es-full": "cma_es:full_matrix",
    "cma-es-100": "cma_es:hundred",
    "cma-es-batch": "cma_es:batch",
    "lq-cma-es": "cma_es:linear_quadratic",
    "genetic": "swarms:genetic_algorithm",
    "pso": "swarms:particle_swarm",
    "tpe": "tuners:tpe",
    "hyperband": "tuners:hyperband",
    "bogp": "bogp:log_expected_improvement",
    "turbo": "trust_regions:turbo",
    "turbo-batch": "trust_regions:turbo_batch",
    "scbo": "trust_regions:scbo",
    "gpeme": "gpeme:gpeme",
    "sade-ss": "rbf_assisted:sade_ss",
    "sa-lseo-le": "rbf_assisted:sa_lseo_le",
    "ppo": "ppo:ppo",
    # These take a `CampaignTrial`.
    "random-rows": "simple:random_search",
    "optuna-tpe": "peers:tpe",
    "optuna-gp": "peers:optuna_gp",
    "botorch": "peers:botorch",
    "pymoo": "peers:pymoo",
    "scbo-constrained": "trust_regions:scbo_constrained",
    "baybe": "scenarios:baybe",
    # These take a scenario's trial.
    "best-trial": "scenarios:best_trial",
    "botorch-mean": "scenarios:botorch_mean",
    "least-squares": "scenarios:least_squares",
}
NAMES = tuple(_SOURCES)


def get(name: str) -> Method:
    if name not in _SOURCES:
        raise ValueError(f"Unknown baseline {name!r}. Choose from {', '.join(NAMES)}.")
    return pkgutil.resolve_name(f"{__name__}.{_SOURCES[name]}")


def run(method: str | Method, trial: Trial) -> Trial:
    """Run a method until the trial is over, and return the trial with its record."""
    method = get(method) if isinstance(method, str) else method
    trial.restart_clock()
    with contextlib.suppress(TrialOver):
        method(trial)
    return trial
