"""The train step on each back end, for a model that names its loss terms."""

from collections.abc import Iterable

import keras

from evogo_keras.layers.base import Model
from evogo_keras.runtime.backend import Tensor

Logs = dict[str, Tensor]
#: On JAX: the values of the trainable, the frozen, the optimizer's and the metrics' variables.
State = tuple[list[Tensor], ...]


class _Terms(Model):
    """A model whose `loss_terms` has a "loss" to minimize, and whose terms are all logged."""

    def track(self, names: Iterable[str]) -> None:
        self.trackers = [keras.metrics.Mean(name=name, dtype="float32") for name in names]

    @property
    def metrics(self) -> list[keras.metrics.Metric]:
        return list(self.trackers)

    def _log(self, terms: Logs) -> Logs:
        for tracker in self.trackers:
            tracker.update_state(terms[tracker.name])
        return {tracker.name: tracker.result() for tracker in self.trackers}


class _TensorFlowSteps(_Terms):
    def train_step(self, data: object) -> Logs:
        import tensorflow as tf

        with tf.GradientTape() as tape:
            terms = self.loss_terms(*_inputs(data), training=True)
            loss = self.optimizer.scale_loss(terms["loss"])
        weights = self.trainable_weights
        self.optimizer.apply(tape.gradient(loss, weights), weights)
        return self._log(terms)

    def test_step(self, data: object) -> Logs:
        return self._log(self.loss_terms(*_inputs(data)))


class _JaxSteps(_Terms):
    def train_step(self, state: State, data: object) -> tuple[Logs, State]:
        import jax

        trainable, frozen, optimizer_state, metrics = state

        def loss_of(trainable: list[Tensor]) -> tuple[Tensor, object]:
            with self._holding(trainable, frozen, metrics, optimizer_state) as scope:
                terms = self.loss_terms(*_inputs(data), training=True)
                loss, logs = self.optimizer.scale_loss(terms["loss"]), self._log(terms)
            return loss, (logs, *self._updated(scope))

        gradients, (logs, new_frozen, new_metrics) = jax.grad(loss_of, has_aux=True)(trainable)
        trainable, optimizer_state = self.optimizer.stateless_apply(
            optimizer_state, gradients, trainable
        )
        return logs, (trainable, new_frozen, optimizer_state, new_metrics)

    def test_step(self, state: State, data: object) -> tuple[Logs, State]:
        with self._holding(*state) as scope:
            logs = self._log(self.loss_terms(*_inputs(data)))
        return logs, (state[0], *self._updated(scope))

    def _holding(self, *values: list[Tensor]) -> keras.StatelessScope:
        groups = [self.trainable_variables, self.non_trainable_variables, self.metrics_variables]
        groups.append(self.optimizer.variables if self.optimizer else [])
        pairs = [zip(g, v, strict=True) for g, v in zip(groups, values, strict=False)]
        return keras.StatelessScope(
            [pair for group in pairs for pair in group], collect_losses=True
        )

    def _updated(self, scope: keras.StatelessScope) -> list[list[Tensor]]:
        groups = (self.non_trainable_variables, self.metrics_variables)
        return [[scope.get_current_value(variable) for variable in group] for group in groups]


def _inputs(data: object) -> list[object]:
    """A batch without the empty places that Keras leaves for what was not given."""
    given = [part for part in keras.utils.unpack_x_y_sample_weight(data) if part is not None]
    if len(given) == 3:
        raise ValueError("The loss is a plain mean over pairs. Leave sample_weight out.")
    return given


_Steps = _JaxSteps if keras.backend.backend() == "jax" else _TensorFlowSteps


class ModelWithTerms(_Steps):  # type: ignore[valid-type, misc]
    """A subclass has `loss_terms(*batch, training)`, and says which of them to `track`."""
