"""Everything that an experiment can run: the baselines, the presets and their variants."""

import functools
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from evogo_keras import baselines
from evogo_keras.baselines import CampaignTrial, Trial
from evogo_keras.config import VARIANTS
from evogo_keras.experiments import protocols
from evogo_keras.optimizer import EvoGO
from evogo_keras.runtime import backend

#: As a `surrogate` setting, this stands for the task's own function.
EXACT = "exact"
#: Raised whenever a method's seeded output changes, which retires its records. The rest are at 1.
#: The default preset has one for its population, "adaptive", and one for its "pool".
REVISIONS = {
    "adaptive": 2,
    "pool": 2,
    "paper": 3,
    "bogp": 2,
    "gpeme": 2,
    "turbo": 2,
    "sa-lseo-le": 2,
}
_WORTH_SAVING = 120  # seconds


@dataclass(frozen=True)
class Method:
    """A baseline by its name, or EvoGO if there are `settings`.

    Attributes:
        guesses: Whether it spends its last evaluation on the mean of its distribution.
    """

    name: str
    label: str
    colour: str
    settings: dict[str, Any] = field(default_factory=dict)
    guesses: bool = False

    @property
    def preset(self) -> str | None:
        return self.settings.get("preset")

    @property
    def revision(self) -> int:
        return REVISIONS.get(self.preset or self.name, 1)

    def changed(self, **settings: Any) -> "Method":
        return replace(self, settings=self.settings | settings)

    def solver(self, family: str = "") -> baselines.Method:
        """The method as a function of a trial of a task's `family`, with its libraries imported."""
        if not self.settings:
            return baselines.get(self.name)
        backend.load_keras()
        if self.settings.get("surrogate", "gp") == "gp":
            backend.load_gpflow()
        return functools.partial(_evogo, settings=self.settings, family=family)


def _evogo(trial: Trial, settings: dict[str, Any], family: str) -> None:
    options = {name: value for name, value in settings.items() if name != "told"}
    start, told = functools.partial(EvoGO, seed=trial.seed, **options), settings.get("told", "")
    if isinstance(trial, CampaignTrial):
        return protocols.campaign(trial, start, told)
    if family:
        return protocols.PROTOCOLS[family](trial, start, told)
    problem: Any = trial.problem
    if settings.get("surrogate") == EXACT:
        settings = settings | {"surrogate": problem.differentiable()}
    with _resumed(trial, settings) as optimizer:
        while True:
            points = optimizer.ask()
            if trial.dim == 2:
                moves = ((trace.inputs, trace.outputs) for trace in optimizer.run.traces)
                trial.notes["arrows"] = [[side.round(6).tolist() for side in m] for m in moves]
            optimizer.tell(points, trial(points))
            if trial.folder and trial.seconds > _WORTH_SAVING:
                _save(optimizer, trial, trial.folder)


def _save(optimizer: EvoGO, trial: Trial, folder: Path) -> None:
    """In an order that leaves the run which the trial names, whenever the process is killed."""
    folder.mkdir(parents=True, exist_ok=True)
    latest = folder / f"{len(trial.costs)}.evogo"
    optimizer.save(latest, overwrite=True)
    trial.save()
    for path in folder.glob("*.evogo*"):
        if not path.name.startswith(latest.name):
            path.unlink()


def _resumed(trial: Trial, settings: dict[str, Any]) -> EvoGO:
    if trial.folder and trial.restore():
        parts = {name: value for name, value in settings.items() if callable(value)}
        return EvoGO.load(trial.folder / f"{len(trial.costs)}.evogo", **parts)
    if trial.spread:
        settings = settings | {"x0": [0.5] * trial.dim, "spread": trial.spread}
    return EvoGO(trial.problem.bounds, trial.batch_size, trial.seed, **settings)


_BASELINES = {
    "centre": ("Box centre", "#000000"),
    "random": ("Random search", "#999999"),
    "cma-es": ("CMA-ES, sequential", "#1f77b4"),
    "cma-es-random": ("CMA-ES, random start", "#4292c6"),
    "cma-es-full": ("CMA-ES, full matrix", "#6a51a3"),
    "cma-es-100": ("CMA-ES, 100 a batch", "#5b8fd0"),
    "cma-es-batch": ("CMA-ES, batch", "#9ecae1"),
    "lq-cma-es": ("lq-CMA-ES", "#08306b"),
    "cross-entropy": ("Cross-entropy", "#17becf"),
    "genetic": ("Genetic algorithm", "#bcbd22"),
    "pso": ("PSO", "#8c564b"),
    "nelder-mead": ("Nelder-Mead", "#c49c94"),
    "tpe": ("TPE", "#9467bd"),
    "hyperband": ("Hyperband", "#c5b0d5"),
    "bogp": ("BOGP (LogEI)", "#e377c2"),
    "turbo": ("TuRBO", "#2ca02c"),
    "turbo-batch": ("TuRBO, batch", "#98df8a"),
    "scbo": ("SCBO", "#00582b"),
    "gpeme": ("GPEME", "#7b4173"),
    "sade-ss": ("SADE-SS (reconstruction)", "#8c6d31"),
    "sa-lseo-le": ("SA-LSEO-LE (reconstruction)", "#e7cb94"),
    "ppo": ("PPO", "#009e73"),
    "random-rows": ("Random search", "#999999"),
    "optuna-tpe": ("TPE", "#9467bd"),
    "optuna-gp": ("Optuna's GP", "#1f77b4"),
    "botorch": ("BoTorch", "#e377c2"),
    "pymoo": ("pymoo", "#bcbd22"),
    "scbo-constrained": ("SCBO", "#00582b"),
    "baybe": ("BayBE", "#8c564b"),
    "best-trial": ("Optuna's best trial", "#9467bd"),
    "botorch-mean": ("BoTorch's GP", "#e377c2"),
    "least-squares": ("SciPy", "#1f77b4"),
}
#: These need PyTorch, so the smoke scale leaves them out.
WITH_TORCH = ("optuna-gp", "botorch", "botorch-mean", "baybe")
# A variant meets only its siblings and the presets, so these colours may come again.
_VARIANT_COLOURS = (
    *("#0072b2", "#009e73", "#cc79a7", "#56b4e9", "#7f3c8d"),
    *("#80ba5a", "#8c564b", "#b8a000", "#666666"),
)


def _variants(preset: str, labelled: dict[str, tuple[str, dict[str, Any]]]) -> list[Method]:
    return [
        Method(name, label, _VARIANT_COLOURS[index], {"preset": preset, **settings})
        for index, (name, (label, settings)) in enumerate(labelled.items())
    ]


def _sweep(setting: str, symbol: str, *values: float) -> list[Method]:
    named = {f"{setting}={v}": (f"{symbol} = {v}", {setting: v}) for v in values}
    return _variants("paper", named)


def _named(**labels: str) -> list[Method]:
    names = {name.replace("_", "-"): label for name, label in labels.items()}
    return _variants("paper", {name: (label, VARIANTS[name]) for name, label in names.items()})


def baseline(*names: str) -> list[Method]:
    return [
        Method(name, *_BASELINES[name], guesses=name.startswith(("cma-es", "cross-entropy")))
        for name in names
    ]


ADAPTIVE = Method("adaptive", "EvoGO, adaptive", "#d62728", {"preset": "adaptive"})
PAPER = Method("paper", "EvoGO, paper", "#ff7f0e", {"preset": "paper"})
PRESETS = [ADAPTIVE, PAPER]

AUTHORS = _variants(
    "paper",
    {
        "authors": ("the authors' program", VARIANTS["authors"]),
        "authors-loss": (
            "their loss, the text's schedule",
            VARIANTS["authors"] | {"schedule": "text"},
        ),
    },
)
REAL_EVAL = _variants(
    "paper", {"real-eval": ("Real Eval", {"surrogate": EXACT, "criterion": "mean"})}
)
ABLATIONS = _named(
    no_surrogate="No Surrogate",
    cyclegan="CycleGAN",
    mlp="EvoGO-MLP",
    lcb="EvoGO-LCB",
    single_net="Single Net",
)
ARCHITECTURES = _named(wide="EvoGO-Wide", deep="EvoGO-Deep")
RECONSTRUCTION_WEIGHTS = _sweep("reconstruction_weight", "λ₁", 100, 200, 800)
SPLIT_FACTORS = _sweep("split_factor", "η", 0.05, 0.2, 0.3)
WINDOW_FACTORS = _sweep("window_factor", "ε", 0, 0.1, 0.6)
SCHEDULES = _sweep("train_steps", "steps", 18_000, 500, 0)
AUGMENTATIONS = _variants(
    "paper",
    {
        "no-augmentation": ("EvoGO (No Aug)", {"augmentation": 0}),
        "vae-100": ("EvoGO (VAE-100)", {"augmentation": 100}),
        "vae-1000": ("EvoGO (VAE-1000)", {"augmentation": 1000}),
    },
)
WALK_ABLATIONS = _variants(
    "adaptive",
    {
        "no-walk": ("no Newton steps", {"walk_steps": 0}),
        "no-metric": ("metric not fitted", {"metric": False}),
        "no-network": ("no network in γ", {"generator": "none"}),
    },
)
TRAINING_ALONE = WALK_ABLATIONS[0]
_STEP_ABLATIONS = _variants(
    "adaptive",
    {
        "no-neighbourhood": ("GP on the best points", {"neighbourhood": False}),
        "no-trend": ("no trend", {"trend": False}),
        "no-affine": ("affine skip untrained", {"affine": False}),
        "no-trust": ("λ fixed at 0.1", {"optimization_weight": 0.1}),
        "no-probes": ("no probes", {"probe_share": 0}),
        "no-full-matrix": ("no full matrix", {"full_matrix_limit": 0}),
        "no-warps": ("no warps", {"warps": False}),
        "no-elite-parents": ("no elite parents", {"elite_parents": False}),
        "no-mlp": ("no MLP in γ", {"generator": "none"}),
    },
)
BEST_POINTS = replace(_STEP_ABLATIONS[0], colour="#e69f00")  # TRAINING_ALONE has the first
ADAPTIVE_ABLATIONS = [m.changed(walk_steps=0) for m in (BEST_POINTS, *_STEP_ABLATIONS[1:])]
NO_PROBE_NARROWING = _variants(
    "adaptive", {"no-probe-narrowing": ("no narrowing by probes", {"probe_narrowing": False})}
)
CHILD_ABLATIONS = _variants(
    "adaptive",
    {
        "no-crossover": ("no crossover", {"crossover": False}),
        "no-mutation": ("no mutation", {"mutation": False}),
        "no-refinement": ("no refinement", {"refinement": False}),
        "steps-alone": (
            "none of the three",
            {"crossover": False, "mutation": False, "refinement": False},
        ),
    },
)
POOL_ABLATIONS = _variants(
    "adaptive",
    {
        "no-gamma": ("pool without γ", {"pool": "neighbours"}),
        "no-network": ("γ's corrections alone", {"pool": "descended"}),
        "no-pool": ("population alone", {"pool": "none"}),
    },
)
INFORMED = _variants(
    "adaptive",
    {
        "informed": ("EvoGO, told all", {"told": "all"}),
        "plain": ("told nothing", {}),
        "shuffled": ("told shuffled data", {"told": "shuffled"}),
        "descriptors": ("told descriptors alone", {"told": "descriptors"}),
        "affine": ("affine γ", {"told": "all", "generator": "none"}),
    },
)
