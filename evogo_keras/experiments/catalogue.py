"""The experiments, as data."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

from evogo_keras.experiments import methods, tasks
from evogo_keras.experiments.methods import ADAPTIVE, PAPER, PRESETS, Method, baseline
from evogo_keras.experiments.tasks import Task, campaigns, control, functions, off_centre


@dataclass(frozen=True)
class Experiment:
    """Every method on every task. The first method is the one that the others are tested against.

    Attributes:
        outputs: Names from `outputs.TABLES` and `outputs.FIGURES`.
        seeds: How many the `paper` scale has.
        laptop_dim: At the `laptop` scale, the functions shrink to this, and long simulations go.
        time_cap: The seconds that a method may take at the `paper` scale; see `Task.is_race`.
        first_seed: The presets were tuned on earlier ones. For BBOB, seed 5 is instance 6.
        entries: If not every method suits every task: by the task's name, those that do, each with
            its seeds at the `laptop` scale.
    """

    name: str
    reproduces: str
    tasks: list[Task]
    methods: list[Method]
    outputs: tuple[str, ...] = ("curves", "quartiles")
    remark: str = ""
    seeds: int = 20
    laptop_dim: int | None = None
    time_cap: float = 24 * 3600
    first_seed: int = 5
    entries: dict[str, dict[str, int]] = field(default_factory=dict)

    def admits(self, task: Task, method: Method) -> bool:
        return not self.entries or method.name in self.entries[task.name]

    def only(self, kind: str, names: Collection[str]) -> "Experiment":
        """The experiment with just these "tasks" or "methods". No names keep all."""
        known = {item.name: item for item in getattr(self, kind)}
        if unknown := set(names) - set(known):
            raise ValueError(
                f"{self.name} has no {', '.join(sorted(unknown))} among its {kind}. "
                f"Choose from {', '.join(known)}."
            )
        kept = [item for item in getattr(self, kind) if item.name in names]
        return replace(self, **{kind: kept}) if names else self  # type: ignore[arg-type]


_CENTRE = baseline("centre")
_WITHOUT_A_MODEL = baseline("cma-es-batch", "cross-entropy", "genetic", "pso")
_SAME_BATCHES = _WITHOUT_A_MODEL + baseline("random", "turbo-batch")
_WRITTEN_HERE = ("bogp", "turbo", "scbo", "gpeme", "sade-ss", "sa-lseo-le")
_STRONGEST = baseline("cma-es", "lq-cma-es")
_OTHER_BATCHES = baseline("nelder-mead", "tpe", "hyperband", *_WRITTEN_HERE)
_EVERYTHING = PRESETS + _STRONGEST + _SAME_BATCHES[:-1] + _OTHER_BATCHES + _CENTRE
_BELOW_1000 = functions(5, 10, 20, 200) + control("landing", "pushing", "rover", "walker", "ant")
_LARGE = functions(200) + control("landing", "rover", "walker", "ant")


def _varied(name: str, reproduces: str, variants: list[Method], *outputs: str) -> Experiment:
    everything = ("curves", "quartiles", "pooled", "effects", *outputs)
    return Experiment(name, reproduces, _LARGE, [PAPER, *variants], everything, laptop_dim=10)


def _campaigns(name: str, about: str, chosen: list[Task], *compared: Method) -> Experiment:
    outputs, everyone = ("curves", "regrets", "runtime"), [ADAPTIVE, *compared]
    return Experiment(name, f"ours: {about}", chosen, everyone, outputs, first_seed=20)


def _scenarios(
    name: str, about: str, compared: list[Method], entries: dict[str, dict[str, int]]
) -> Experiment:
    chosen, outputs = list(map(tasks.scenario, entries)), ("regrets", "quartiles", "notes")
    return Experiment(
        name, f"ours: {about}", chosen, compared, outputs, seeds=40, first_seed=20, entries=entries
    )


_FROM_A_TABLE = {"adaptive": 40, "best-trial": 40, "botorch-mean": 40}
_ADVICE = {
    **dict.fromkeys(["old-hill", "old-bump", "outlier-hill", "outlier-bump"], _FROM_A_TABLE),
    "searched-hill": {"adaptive": 20},
    "limit-hill": {"adaptive": 20},
    "failing-hill": {"adaptive": 6},
    "barrel-30": {"adaptive": 40},
    "barrel-100": {"adaptive": 40},
}
_EARLIER = {"informed": 20, "plain": 20, "baybe": 5}
_CURVE = {"informed": 10, "plain": 10, "least-squares": 10}
_TWO_LEVELS = {"informed": 20, "plain": 20, "shuffled": 20, "descriptors": 20}
_KNOWLEDGE = {
    **dict.fromkeys(["curve-noise", "curve-basins", "curve-mismatch"], _CURVE),
    **dict.fromkeys(["curve-spill", "curve-peaks", "curve-valley"], _CURVE),
    "context-arm": {"informed": 5},
    "context-helix": {"informed": 5, "affine": 2},
    **dict.fromkeys(["earlier-arylation", "earlier-amination"], _EARLIER | {"shuffled": 20}),
    **dict.fromkeys(["earlier-deoxyfluorination", "earlier-amidation"], _EARLIER),
    "described-arylation": {"informed": 20, "plain": 20, "baybe": 2},
    **dict.fromkeys(["fidelity-cofs", "fidelity-freesolv"], _TWO_LEVELS),
}
_PEERS = baseline("optuna-gp", "botorch", "optuna-tpe", "random-rows")
_TABLES = campaigns(5, "arylation", "suzuki", "amination-1", "amination-2", "barrel")
_SMALL = [
    *campaigns(5, "branin"),
    *campaigns(10, "hartmann6", "hartmann6in25"),
    *campaigns(20, "ackley10"),
]
_CONSTRAINED = [
    *campaigns(10, "vessel", "spring", "reducer"),
    *campaigns(20, "ackley10ball"),
    *campaigns(100, "keane30"),
]
_FRONTS = [
    *campaigns(5, "branincurrin", "yieldcost"),
    *campaigns(10, "vehicle"),
    *campaigns(20, "dtlz2"),
    *campaigns(100, "curved30"),
]
_BATCH_SIZES = (1, 2, 5, 10, 20, 50, 100, 300, 1000)

_ALL = [
    Experiment(
        "convergence", "all methods on the 21 tasks below 1000 dimensions", _BELOW_1000, _EVERYTHING
    ),
    Experiment(
        "dimensions-1000",
        "the 1000-dimensional curves and table",
        functions(1000),
        PRESETS
        + baseline("cma-es", "cma-es-random", "nelder-mead", "turbo", "sa-lseo-le")
        + _CENTRE,
        ("curves", "quartiles", "means"),
    ),
    Experiment(
        "large-batch",
        "TuRBO, CMA-ES, PSO and random search at EvoGO's batch size",
        _LARGE,
        PRESETS + _SAME_BATCHES + _CENTRE,
    ),
    Experiment(
        "generations",
        "the table of generations to use up the budget",
        _BELOW_1000,
        PRESETS + baseline("turbo", "cma-es", "pso", "nelder-mead"),
        ("generations",),
        "PSO has EvoGO's population here. Nelder-Mead counts one batch an evaluation.",
    ),
    Experiment(
        "runtime",
        "the table of optimizer time",
        _BELOW_1000,
        _EVERYTHING[:-1],
        ("runtime",),
        "Imports are left out. A worker's first run of a kind includes compiling.",
    ),
    Experiment(
        "hopper",
        "reward against wall time for EvoGO, TPE, CMA-ES and PPO",
        control("hopper"),
        PRESETS + baseline("tpe", "cma-es-100", "ppo", "cma-es-batch", "cross-entropy") + _CENTRE,
        ("wall-time", "quartiles", "throughput"),
        "Times include compiling the simulator. PPO trains Brax's larger default network, and "
        "one of its evaluations is a full episode's worth of steps.",
        time_cap=3600,
    ),
    Experiment(
        "hopper-physics",
        "ours: Hopper with Brax's default physics, which the laptop scale otherwise replaces",
        control("hopper"),
        PRESETS + baseline("cma-es-100") + _CENTRE,
        ("wall-time", "quartiles", "throughput"),
        seeds=1,
        time_cap=3600,
    ),
    replace(_varied("real-eval", "the perfect surrogate", methods.REAL_EVAL), tasks=functions(200)),
    _varied("ablations", "five variants of the model and its loss", methods.ABLATIONS),
    Experiment(
        "authors",
        "the authors' program beside their text",
        functions(10),
        [*methods.AUTHORS, PAPER, *baseline("cma-es", "gpeme", "turbo", "scbo", "tpe", "pso")],
        ("quartiles", "effects"),
        seeds=5,
    ),
    _varied("architectures", "standard, wide and deep", methods.ARCHITECTURES, "parameters"),
    _varied("reconstruction-weight", "the sweep of λ₁ around 400", methods.RECONSTRUCTION_WEIGHTS),
    _varied("split-factor", "the sweep of η around 0.1", methods.SPLIT_FACTORS),
    _varied("window-factor", "the sweep of ε around 0.3", methods.WINDOW_FACTORS),
    Experiment(
        "augmentation",
        "the 5-dimensional, 100-evaluation table",
        [replace(task, budget=100, batch_size=10) for task in functions(5)],
        [ADAPTIVE, *methods.AUGMENTATIONS, *baseline("bogp", "tpe", "sade-ss"), *_CENTRE],
        ("quartiles", "means", "pooled", "effects"),
        "The paper states a population of 100, which would leave no second generation. "
        "It is 10 here.",
    ),
    Experiment(
        "dynamics",
        "γ's arrows on the 2-dimensional Ackley function",
        functions(2, names=("ackley",), rotate=False),
        PRESETS,
        ("arrows", "moves"),
        seeds=1,
    ),
    Experiment(
        "schedule",
        "ours: a run with all 18,000 steps, with the 500 that are recorded, and with none",
        functions(200, names=("levy",)),
        methods.SCHEDULES + _CENTRE,
        ("curves", "quartiles", "runtime"),
        seeds=1,
    ),
    Experiment(
        "baselines",
        "ours: the baselines that were written here, beside Optuna's GP sampler",
        [replace(task, budget=100) for task in campaigns(1, "hartmann6", "ackley10")],
        baseline("optuna-gp", *_WRITTEN_HERE, "random-rows"),
        ("curves", "regrets", "pooled", "effects"),
        "Each method has 100 evaluations, one at a time.",
        seeds=5,
    ),
    Experiment(
        "off-centre",
        "ours: the comparison with the optimum away from the middle",
        off_centre(10, 200, 1000),
        PRESETS + _STRONGEST + _SAME_BATCHES + _CENTRE,
        ("curves", "quartiles", "wins"),
    ),
    Experiment(
        "bbob",
        "ours: COCO's 24 functions",
        tasks.bbob(10) + tasks.bbob(40),
        PRESETS + _STRONGEST + baseline("cma-es-batch") + _CENTRE,
        ("curves", "quartiles", "wins"),
        "Values are errors above the minimum, and those under 1e-8 count as equal.",
    ),
    Experiment(
        "noise",
        "ours: 5 % multiplicative noise",
        [replace(task, noise=0.05) for task in off_centre(10)],
        PRESETS + baseline("cma-es", "cma-es-batch") + _CENTRE,
        remark="Each value is the true one, at the point that looked best.",
    ),
    Experiment(
        "adaptive-ablation",
        "ours: the default preset's training of γ without each of its additions",
        off_centre(10) + tasks.bbob(10, (8, 10, 17, 21)) + control("rover"),
        [methods.TRAINING_ALONE, *methods.ADAPTIVE_ABLATIONS],
        ("curves", "quartiles", "wins", "pooled"),
    ),
    Experiment(
        "nearby-points",
        "ours: the GP on the best points and not the nearby ones, in 200 dimensions",
        off_centre(200),
        [ADAPTIVE, methods.BEST_POINTS],
        ("quartiles", "pooled"),
        seeds=3,
    ),
    Experiment(
        "walk-ablation",
        "ours: the default preset without its Newton steps, their metric or its network",
        tasks.bbob(10),
        [ADAPTIVE, *methods.WALK_ABLATIONS],
        ("curves", "quartiles", "wins", "pooled"),
    ),
    Experiment(
        "children-ablation",
        "ours: the default preset without each kind of child, on rugged functions",
        tasks.bbob(10, (3, 4, *range(15, 25))) + control("rover"),
        [ADAPTIVE, *methods.CHILD_ABLATIONS],
        ("curves", "quartiles", "wins", "pooled"),
    ),
    Experiment(
        "probe-narrowing",
        "ours: the default preset without its narrowing by the probes, in 200 dimensions",
        functions(200),
        [ADAPTIVE, *methods.NO_PROBE_NARROWING],
        ("curves", "quartiles"),
    ),
    Experiment(
        "pushing",
        "ours: Pushing with enough seeds to tell methods apart",
        control("pushing"),
        [ADAPTIVE, *methods.CHILD_ABLATIONS, *_WITHOUT_A_MODEL],
        ("curves", "quartiles", "means"),
        seeds=30,
    ),
    Experiment(
        "valleys",
        "ours: oblique valleys among many variables, where Newton steps keep to a subspace",
        tasks.valleys(200, "discus", "schwefel") + tasks.valleys(1000, "discus"),
        [ADAPTIVE, methods.TRAINING_ALONE, *baseline("cma-es-full", "cma-es")],
    ),
    Experiment(
        "good-start",
        "ours: every method begins around the zero policy",
        [replace(task, start_spread=0.01) for task in control("ant")],
        [ADAPTIVE, *baseline("cma-es", "cma-es-batch", "cross-entropy"), *_CENTRE],
    ),
    _campaigns(
        "small-batches", "lab tables and functions, 5 to 20 a batch", _SMALL + _TABLES, *_PEERS
    ),
    _campaigns(
        "constraints",
        "constraints on outcomes",
        _CONSTRAINED,
        *_PEERS,
        *baseline("pymoo", "scbo-constrained"),
    ),
    _campaigns("objectives", "two and three objectives", _FRONTS, *_PEERS, *baseline("pymoo")),
    _campaigns(
        "pool-ablation",
        "the same choice from a pool without γ",
        [*_SMALL[:3], *_CONSTRAINED[:2], _FRONTS[0], *_FRONTS[2:4]],
        *methods.POOL_ABLATIONS[:2],
    ),
    replace(
        _campaigns(
            "batch-size",
            "ten batches of any size from 1 to 1,000",
            [
                t
                for name in ("branin", "hartmann6", "ackley10")
                for n in _BATCH_SIZES
                for t in campaigns(n, name)
            ],
            methods.POOL_ABLATIONS[2],
        ),
        outputs=("batch-sizes", "regrets"),
    ),
    _scenarios(
        "advice",
        "whether a recommendation's promises hold",
        [ADAPTIVE, *baseline("best-trial", "botorch-mean")],
        _ADVICE,
    ),
    _scenarios(
        "knowledge",
        "curves, contexts, earlier campaigns, descriptors and cheap readings",
        methods.INFORMED + baseline("baybe", "least-squares"),
        _KNOWLEDGE,
    ),
]
EXPERIMENTS = {experiment.name: experiment for experiment in _ALL}


def select(names: list[str]) -> list[Experiment]:
    """The experiments of these names; "all" is every one."""
    for name in names:
        if name not in EXPERIMENTS and name != "all":
            raise ValueError(f"Unknown experiment {name!r}. Choose from {', '.join(EXPERIMENTS)}.")
    return _ALL if "all" in names else [EXPERIMENTS[name] for name in names]
