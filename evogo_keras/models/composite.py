"""The composite model: γ, γ′ and a frozen surrogate, trained on the composite loss."""

from typing import Any

import keras
from keras import ops

from evogo_keras.layers.coordinates import FrameLayer, Units
from evogo_keras.layers.serialization import deserialized, fresh_copy, serialized
from evogo_keras.models import losses
from evogo_keras.models.discriminators import Discriminators
from evogo_keras.models.train_steps import ModelWithTerms
from evogo_keras.runtime.backend import Tensor
from evogo_keras.space import Points

#: The terms that each criterion adds to the generative loss.
CRITERIA = {
    "kg": ("expectation", "std", "correlation"),  # Eq. 11
    "authors": ("expectation", "std", "difference"),
    "lcb": ("expectation", "std"),  # Eq. 12
    "mean": ("expectation",),
    "adversarial": ("adversarial", "discriminator"),
    "none": (),
}


@keras.saving.register_keras_serializable("evogo_keras")
class CompositeModel(ModelWithTerms):
    """Trains a generator γ, with its pseudo-inverse γ′, through a frozen surrogate.

    `fit(inferior, superior)` trains on all pairs within each batch; `PairBatches` takes sides of
    different sizes. `predict` is γ. Both are in the user's units, with a choice as its index.

    Args:
        generator: γ, a built `keras.Model` from (n, d) to (n, d). γ′ starts as a copy of it.
        surrogate: A layer from (n, d) to (n,), which training leaves unchanged.
        criterion: "kg", "authors", "lcb", "mean", "adversarial" or "none". By default, the first
            of "kg", "mean" and "none" that the surrogate allows.
        paired: Whether there is a γ′.
        reconstruction_weight: λ₁.
        optimization_weight: λ. It is a weight of the model, so it can change without compiling.
        std_weight: λ₂.
        frame: Maps the generators' coordinates to the unit cube.
        units: Maps the unit cube to the user's units.
        confined: Whether the surrogate sees a batch moved so that its mean is in the unit cube.
        output_range: Where `predict` clips γ's output, in the generators' coordinates.
    """

    def __init__(
        self,
        generator: keras.Model,
        surrogate: keras.layers.Layer | None = None,
        criterion: str | None = None,
        paired: bool = True,
        reconstruction_weight: float = 400.0,
        optimization_weight: float = 0.1,
        std_weight: float = 10.0,
        frame: FrameLayer | None = None,
        units: Units | None = None,
        confined: bool = False,
        output_range: tuple[float, float] | None = None,
        **kwargs: object,
    ) -> None:
        super().__init__(**kwargs)
        if not generator.built:
            raise ValueError("The generator is not built. Begin it with keras.Input((d,)).")
        self.criterion = _checked_criterion(criterion, surrogate, paired)
        self.generator = generator
        self.inverse = _pseudo_inverse(generator) if paired else None
        self.surrogate, self.frame, self.units = surrogate, frame, units
        if surrogate is not None:
            surrogate.trainable = False
        dim = getattr(frame or generator, "dim", None) or _input_width(generator)
        if self.criterion == "adversarial":
            self.discriminators = Discriminators(dim, name="discriminators")
        self.confined, self.output_range = confined, output_range
        self.reconstruction_weight, self.std_weight = reconstruction_weight, std_weight
        self.optimization_weight = self.add_weight(
            (), keras.initializers.Constant(optimization_weight), trainable=False, name="lambda"
        )
        self.track(["loss", "similarity", *["reconstruction"] * paired, *CRITERIA[self.criterion]])
        self.take_rows_of(dim if units is None else len(units.space.names))

    def predict(self, x: Tensor | Points, *args: object, **kwargs: object) -> Points:
        """γ of rows. Named points, as `ask` gives them, come back as named points."""
        rows = x if self.units is None else self.units.rows(x)
        moved = super().predict(rows, *args, **kwargs)
        if self.units is None or rows is x:
            return moved
        return self.units.space.to_points(self.units.space.snapped(moved.astype(float)))

    def call(self, x: Tensor) -> Tensor:
        offspring = self.generate(self._to_local(x))
        cube = offspring if self.frame is None else self.frame(offspring)
        return cube if self.units is None else self.units(cube)

    def generate(self, local: Tensor) -> Tensor:
        """γ in the generators' own coordinates."""
        offspring = self.generator(local, training=False)
        return ops.clip(offspring, *self.output_range) if self.output_range else offspring

    def loss_terms(
        self, inferior: Tensor, superior: Tensor, training: bool = False
    ) -> dict[str, Tensor]:
        """Eq. 1 over all pairs of the two sides, and each of its terms.

        A side is an array in the user's units, or a `losses.Side` in the generators' coordinates.
        """
        sides = [x if isinstance(x, dict) else self._side(x) for x in (inferior, superior)]
        passes = losses.run_generators(self.generator, self.inverse, sides[0], sides[1], training)
        terms = {"similarity": losses.similarity(passes)}
        if self.inverse is not None:
            terms["reconstruction"] = losses.reconstruction(passes)
        terms |= self._criterion_terms(passes)
        weights = {
            "reconstruction": self.reconstruction_weight,  # Eq. 2
            "expectation": self.optimization_weight,
            "std": self.optimization_weight * self.std_weight,  # Eq. 3
            "correlation": self.optimization_weight * self.std_weight,
        }
        weighted = [term * weights.get(name, 1.0) for name, term in terms.items()]
        return {"loss": sum([*weighted, *self.losses]), **terms}

    def _criterion_terms(self, passes: losses.Passes) -> dict[str, Tensor]:
        if self.criterion == "adversarial":
            return self.discriminators.terms(passes)
        offspring = passes.forward
        if self.confined and self.frame is not None:
            centre = ops.mean(offspring, axis=0, keepdims=True)
            offspring += self.frame.confine(centre) - centre
        if self.criterion == "authors":
            return losses.authors_terms(self.surrogate, offspring, passes)
        available = {
            "expectation": lambda: losses.expectation(self.surrogate, offspring, passes.inferior),
            "std": lambda: losses.std(self.surrogate, offspring),
            "correlation": lambda: losses.correlation(self.surrogate, passes),
        }
        return {name: available[name]() for name in CRITERIA[self.criterion]}

    def _side(self, x: Tensor) -> losses.Side:
        return {"points": self._to_local(ops.convert_to_tensor(x, "float32"))}

    def _to_local(self, x: Tensor) -> Tensor:
        cube = x if self.units is None else self.units.to_cube(x)
        return cube if self.frame is None else self.frame.to_local(cube)

    def get_config(self) -> dict[str, object]:
        return {name: serialized(getattr(self, name)) for name in _PARTS} | self.options()

    def options(self) -> dict[str, Any]:
        """The constructor's arguments, without those that are layers."""
        return {
            "criterion": self.criterion,
            "paired": self.inverse is not None,
            "reconstruction_weight": self.reconstruction_weight,
            "optimization_weight": float(self.optimization_weight.numpy()),
            "std_weight": self.std_weight,
            "confined": self.confined,
            "output_range": self.output_range,
            "name": self.name,
        }

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "CompositeModel":
        return cls(**deserialized(config, *_PARTS))


_PARTS = ("generator", "surrogate", "frame", "units")


def _input_width(generator: keras.Model) -> int:
    shape = getattr(generator, "input_shape", None) or generator.get_build_config()["input_shape"]
    return shape[-1]


def _pseudo_inverse(generator: keras.Model) -> keras.Model:
    if hasattr(generator, "pseudo_inverse"):
        return generator.pseudo_inverse()
    return fresh_copy(generator, name="inverse")


def _checked_criterion(criterion: str | None, surrogate: keras.Layer, paired: bool) -> str:
    uncertain = getattr(surrogate, "uncertain", False)
    possible = {
        "kg": uncertain and paired,
        "mean": surrogate is not None,
        "none": True,
        "authors": uncertain and paired,
        "lcb": uncertain,
        "adversarial": paired,
    }
    allowed = [name for name, is_possible in possible.items() if is_possible]
    if criterion is not None and criterion not in allowed:
        raise ValueError(
            f"With this surrogate and paired={paired}, the criterion must be one of "
            f"{', '.join(allowed)}; got {criterion!r}."
        )
    return criterion or allowed[0]
