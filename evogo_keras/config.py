"""The two presets: each is a choice of parts, and their settings."""

import difflib
import functools
import math
from collections.abc import Callable
from dataclasses import Field, dataclass, field, fields
from numbers import Real
from typing import Any, ClassVar

from evogo_keras.runtime.backend import Tensor
from evogo_keras.space.limits import whole_number

#: Stands in a saved run for a setting that was a Python object.
CUSTOM = "<custom>"


def _part(default: str | None, *options: str, custom: bool = False) -> Any:
    return field(default=default, metadata={"options": options, "custom": custom})


def _number(default: float | None, low: float = -math.inf, high: float = math.inf) -> Any:
    return field(default=default, metadata={"range": (low, high)})


def _count(default: int | None, low: int) -> Any:
    return field(default=default, metadata={"least": low})


_GENERATORS = ("standard", "wide", "deep", "small", "none")
_CRITERIA = ("kg", "authors", "lcb", "mean", "adversarial", "none")
#: The criteria that need a GP's deviations, and those that need γ′.
UNCERTAIN, PAIRED = ("kg", "authors", "lcb"), ("kg", "authors", "adversarial")
_OPTIMIZERS = ("adam", "adamw", "adamax", "nadam", "lamb", "lion", "rmsprop", "adagrad", "sgd")
_REFUSED_CALLBACKS = dict.fromkeys(
    ("ModelCheckpoint", "BackupAndRestore"),
    "a model in training is not in your units. Save optimizer.model, or pass checkpoint=",
) | dict.fromkeys(
    ("LearningRateScheduler", "ReduceLROnPlateau"),
    "each generation starts its optimizer afresh. Pass optimizer= with a schedule",
)
_EPOCHS, _RATE_TIMES_N = 200, 0.015  # the paper's "Setup Details"


@dataclass(frozen=True)
class Config:
    """The settings that both presets have.

    Attributes:
        generator: γ's network: "standard", "wide", "deep" or "small", a `keras.Model` from
            (n, d) to (n, d), or a function of d that builds one. In the adaptive preset it sits
            inside the affine skip, and may be "none", which with contexts makes γ affine.
        paired: Whether γ has its pseudo-inverse γ′. False is the paper's Single Net.
        surrogate: "gp", "mlp", "none", or the objective itself written in `keras.ops`, from
            (n, d) to (n,), which is the paper's Real Eval.
        kernel: A GPflow kernel, or a function of d that returns one, to replace the Matérn 5/2.
        surrogate_points: The most points that the surrogate is fitted to.
        criterion: The optimization loss: "kg" (Eq. 11), "authors" (that of their program), "lcb"
            (Eq. 12), "mean", "adversarial" (CycleGAN's discriminators) or "none".
        split_factor: η, the share of the population that counts as superior.
        reconstruction_weight: λ₁.
        optimization_weight: λ. None sets it each generation, by how well the surrogate predicts.
        std_weight: λ₂. A negative value rewards uncertainty.
        train_steps: Adam steps a generation. 0 leaves γ untrained. In the paper preset, None
            follows its `schedule`.
        learning_rate: Adam's rate at the first step. In the paper preset, None is the published
            0.015 / N, whatever `train_steps` is.
        optimizer: A Keras optimizer, or its name, in Adam's place. Each training gets a fresh copy,
            so a schedule starts again each generation.
        callbacks: Keras callbacks, which see each generation's epochs. A file does not hold them.
        spread: Begin around `x0`, and not all over the box: the first batch's standard deviation,
            as a share of each range. The search may then go anywhere.
    """

    preset: ClassVar[str]

    generator: Any = _part("standard", *_GENERATORS, custom=True)
    paired: bool = True
    surrogate: str | Callable[[Tensor], Tensor] = _part("gp", "gp", "mlp", "none", custom=True)
    kernel: Callable[[int], object] | None = _part(None, custom=True)
    surrogate_points: int | None = _count(None, 2)
    criterion: str = _part("kg", *_CRITERIA)
    split_factor: float = _number(0.1, 0.001, 0.9)
    reconstruction_weight: float = _number(400.0, 0)
    optimization_weight: float | None = _number(0.1, 0)
    std_weight: float = _number(10.0)
    train_steps: int | None = _count(None, 0)
    learning_rate: float | None = _number(None, 0)
    spread: float | None = field(default=None, kw_only=True, metadata={"range": (1e-9, 1)})
    optimizer: object = field(default=None, kw_only=True)
    callbacks: tuple[object, ...] = field(default=(), kw_only=True, compare=False, repr=False)

    def __post_init__(self) -> None:
        for setting in fields(self):
            check = _KERAS_CHECKS.get(setting.name, functools.partial(_checked, setting))
            object.__setattr__(self, setting.name, check(getattr(self, setting.name)))
        self._check_that_parts_fit()

    def _check_that_parts_fit(self) -> None:
        if self.surrogate == "none" and self.criterion in (*UNCERTAIN, "mean"):
            raise ValueError(
                f"criterion={self.criterion!r} needs a surrogate. "
                "With surrogate='none', pass criterion='none' or 'adversarial'."
            )
        if self.surrogate != "gp" and self.criterion in UNCERTAIN:
            raise ValueError(
                f"criterion={self.criterion!r} needs the uncertainty that only surrogate='gp' "
                "has. Pass criterion='mean'."
            )
        if not self.paired and self.criterion in PAIRED:
            raise ValueError(
                f"criterion={self.criterion!r} needs γ′. With paired=False, pass criterion='mean'."
            )
        if self.kernel is not None and self.surrogate != "gp":
            raise ValueError("Only surrogate='gp' has a kernel. Leave one of the two out.")
        if "optimizer" in self.own_parts and self.learning_rate is not None:
            raise ValueError("An optimizer object has its own rate. Leave learning_rate out.")

    @property
    def own_parts(self) -> list[str]:
        """The names of the settings that are Python objects of the user's."""
        plain = str, int, float, tuple, type(None)
        return [name for name, value in vars(self).items() if not isinstance(value, plain)]

    @property
    def has_pool(self) -> bool:
        return False

    def describe(self) -> dict[str, object]:
        """The settings as plain data, with `CUSTOM` for each Python object."""
        settings = vars(self) | dict.fromkeys(self.own_parts, CUSTOM)
        return {name: value for name, value in settings.items() if name != "callbacks"}


@dataclass(frozen=True)
class PaperConfig(Config):
    """The algorithm as published. Besides the settings of `Config`:

    Attributes:
        window_factor: ε. The surrogate also gets the dropped parents that are within ε standard
            deviations of the worst elite.
        augmentation: How many points a VAE draws, at least a population of them. They replace the
            real ones in the generators' training data. 0 switches that off.
        augmentation_threshold: Only a population smaller than this is augmented.
        window_in_pairs: Whether the window's points are inferior points too, as in the text.
        schedule: "text" is the published 200 epochs, or 18 N steps for a population of N. The
            "authors"' program takes 1000 / N times as many, but at least a quarter.
    """

    preset: ClassVar[str] = "paper"

    window_factor: float = _number(0.3, 0)
    augmentation: int = _count(100, 0)
    augmentation_threshold: int = _count(100, 0)
    window_in_pairs: bool = True
    schedule: str = _part("text", "text", "authors")

    def synthetic_count(self, population_size: int) -> int:
        """How many points the VAE draws; 0 if the generators are trained on the real ones."""
        is_small = population_size < self.augmentation_threshold
        is_used = self.augmentation and is_small and self.surrogate != "none"
        return max(self.augmentation, population_size) if is_used else 0

    def steps_and_rate(self, population_size: int) -> tuple[int, float]:
        """The Adam steps of a generation, each on N pairs of N training points, and their rate.

        Fewer steps do not get a higher rate: that saturates a wide γ, which becomes a constant.
        """
        size = self.synthetic_count(population_size) or population_size
        epochs = _EPOCHS * (max(1000 / size, 0.25) if self.schedule == "authors" else 1)
        steps = round(epochs * self.split_factor * (1 - self.split_factor) * size)
        return (
            steps if self.train_steps is None else self.train_steps,
            _RATE_TIMES_N / size if self.learning_rate is None else self.learning_rate,
        )

    def _check_that_parts_fit(self) -> None:
        super()._check_that_parts_fit()
        if self.generator == "none":
            raise ValueError("In the paper preset the network is all of γ. Choose a generator.")


@dataclass(frozen=True)
class AdaptiveConfig(Config):
    """The default preset. Besides the settings of `Config`, one switch for each addition:

    Attributes:
        neighbourhood: Fit the surrogate to the points around the population. False fits it to
            the best points, wherever they are.
        trend: Add linear and quadratic terms to the GP's kernel.
        affine: Train γ's affine skip. False keeps its start: a move to the superior points' mean.
        probe_share: The share of γ's inputs that are drawn close to the centre.
        probe_narrowing: Where γ only scales each axis, narrow the population quickly if the probes
            are far better than the rest, even though the GP is poor.
        full_matrix_limit: Up to this dimension γ rotates and stretches. Above, it scales each axis,
            and Newton steps keep to the few directions that explain the values.
        warps: Fit the GP to several transforms of the values, and keep the best.
        elite_parents: Make a share of each batch from the best points so far.
        crossover: Let some of those children mix the variables of two parents: each by chance, or
            several in a row.
        mutation: Let some mix them, and then change a few variables in a row widely.
        refinement: Let some take very short steps from the best point.
        pool: What the GPs choose from, besides neighbours of the best points: "generated" by γ,
            "descended" without its network, or those "neighbours" alone. With "none" they do not
            choose, and every batch is the population's.
        walk_steps: The Newton steps of a generation in which the GP explains the values well. With
            0, or with a generator, kernel, loss or optimizer of your own, γ is always trained.
        metric: Fit a whole metric for their GP. False keeps the population's own, and looks
            for no such directions.
    """

    preset: ClassVar[str] = "adaptive"

    generator: Any = _part("small", *_GENERATORS, custom=True)
    criterion: str = _part("mean", *_CRITERIA)
    optimization_weight: float | None = _number(None, 0)
    std_weight: float = _number(0.15)
    train_steps: int = _count(100, 0)
    neighbourhood: bool = True
    trend: bool = True
    affine: bool = True
    probe_share: float = _number(0.05, 0, 0.5)
    probe_narrowing: bool = True
    full_matrix_limit: int = _count(60, 0)
    warps: bool = True
    elite_parents: bool = True
    crossover: bool = True
    mutation: bool = True
    refinement: bool = True
    pool: str = _part("generated", "generated", "descended", "neighbours", "none")
    walk_steps: int = _count(12, 0)
    metric: bool = True

    @property
    def takes_newton_steps(self) -> bool:
        """They have a GP of their own and no loss or optimizer, so they would ignore the user's."""
        parts = (
            self.surrogate,
            self.kernel,
            self.criterion,
            self.optimization_weight,
            self.optimizer,
        )
        is_usual = parts == ("gp", None, "mean", None, None) and self.generator in ("small", "none")
        is_whole = self.neighbourhood and self.trend and self.affine and self.train_steps > 0
        return self.walk_steps > 0 and is_usual and is_whole

    @property
    def has_pool(self) -> bool:
        """Its γ and its loss are fixed, so a run with the user's own goes without."""
        is_own = callable(self.generator) or self.generator == CUSTOM
        is_usual = self.surrogate == "gp" and self.criterion == "mean"
        return self.pool != "none" and is_usual and not is_own


PRESETS: dict[str, type[Config]] = {"adaptive": AdaptiveConfig, "paper": PaperConfig}

#: The paper's ablations, as settings: `minimize(..., preset="paper", **VARIANTS["cyclegan"])`.
#: The first is the method as its authors' program has it (github.com/EMI-Group/evogo).
VARIANTS: dict[str, dict[str, Any]] = {
    "authors": {
        "criterion": "authors",
        "std_weight": 1.0,
        "window_in_pairs": False,
        "schedule": "authors",
    },
    "no-surrogate": {"surrogate": "none", "criterion": "none"},
    "cyclegan": {"surrogate": "none", "criterion": "adversarial"},
    "mlp": {"surrogate": "mlp", "criterion": "mean"},
    "lcb": {"criterion": "lcb"},
    "single-net": {"paired": False, "criterion": "mean"},
    "wide": {"generator": "wide"},
    "deep": {"generator": "deep"},
}


def configure(preset: str | Config = "adaptive", **settings: Any) -> Config:
    """A preset, by name or as a `Config`, with some settings changed."""
    if isinstance(preset, Config):
        preset, settings = preset.preset, vars(preset) | settings
    if not isinstance(preset, str) or preset not in PRESETS:
        raise ValueError(f"Unknown preset {preset!r}. Choose from {', '.join(PRESETS)}.")
    known = [setting.name for setting in fields(PRESETS[preset])]
    if "callback" in settings:
        raise ValueError(
            "Only minimize has callback=, for a function of each batch's result. "
            "For Keras callbacks, pass callbacks=[...]."
        )
    for name in settings.keys() - set(known):
        close = difflib.get_close_matches(name, known, 1)
        remedy = f"Did you mean {close[0]!r}?" if close else f"It has: {', '.join(known)}."
        raise ValueError(f"The {preset} preset has no setting {name!r}. {remedy}")
    return PRESETS[preset](**settings)


def _checked_optimizer(value: object) -> object:
    is_object = hasattr(value, "stateless_apply") and not isinstance(value, type)
    if value is None or value in (CUSTOM, *_OPTIMIZERS) or is_object:
        return value
    raise ValueError(
        "optimizer must be an object such as keras.optimizers.Adam(), or one of "
        f"{', '.join(_OPTIMIZERS)}; not {value!r}."
    )


def _checked_callbacks(value: object) -> tuple[object, ...]:
    given = tuple(value) if isinstance(value, list | tuple) else () if value is None else (value,)
    if not all(hasattr(callback, "on_epoch_end") for callback in given):
        raise ValueError(
            f"callbacks must be Keras callbacks, not {value!r}. For a function of each batch's "
            "result, as in SciPy, pass callback= to minimize."
        )
    for kind in (kind.__name__ for callback in given for kind in type(callback).__mro__):
        if kind in _REFUSED_CALLBACKS:
            raise ValueError(f"{kind} cannot serve a run: {_REFUSED_CALLBACKS[kind]}.")
    return given


_KERAS_CHECKS = {"optimizer": _checked_optimizer, "callbacks": _checked_callbacks}


def _checked(setting: Field[object], value: Any) -> object:
    name, rule = setting.name, setting.metadata
    if value is None and "None" in str(setting.type):
        return None
    if "least" in rule:
        return whole_number(name, value, rule["least"])
    if "range" in rule:
        low, high = rule["range"]
        is_finite = isinstance(value, Real) and math.isfinite(value)
        if is_finite and not isinstance(value, bool) and low <= value <= high:
            return float(value)
        expected = f"a finite number from {low} to {high}"
    elif "options" in rule:
        if value in rule["options"] or (rule["custom"] and (callable(value) or value == CUSTOM)):
            return value
        expected = " or ".join([*map(repr, rule["options"]), *["a callable"] * rule["custom"]])
    else:
        if isinstance(value, bool):
            return value
        expected = "True or False"
    raise ValueError(f"{name} must be {expected}, not {value!r}.")
