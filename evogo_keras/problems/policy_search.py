"""Policy search on any Gymnasium environment, and the paper's Walker and Ant."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from evogo_keras.limits import whole_number
from evogo_keras.problems import policies
from evogo_keras.problems.episodes import Controller, Episodic, gymnasium
from evogo_keras.space import Array


class PolicySearch(Episodic):
    """The weights of a tanh network that acts in an environment. The reward is its mean return.

    Continuous actions are the outputs, stretched to the action space. A discrete action is the
    output with the highest value.

    Args:
        env: A Gymnasium id, such as "CartPole-v1". Its observations must be vectors.
        hidden: The hidden layers' sizes; () is a linear policy.
        episodes: How many episodes each policy plays.
        seed: Draws the episodes' seeds.
        max_steps: The most steps of an episode.
        weight_limit: Each weight ranges from minus this to this.
        env_options: Passed to `gymnasium.make`.
    """

    def __init__(
        self,
        env: str,
        hidden: int | Sequence[int] = (8,),
        episodes: int = 1,
        seed: int = 0,
        max_steps: int = 1000,
        weight_limit: float = 5.0,
        env_options: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(env, env_options or {}, episodes, max_steps, seed)
        spaces = gymnasium.spaces
        observations, actions = self.environment.observation_space, self.environment.action_space
        if not (isinstance(observations, spaces.Box) and len(observations.shape) == 1):
            raise ValueError(
                f"{env} observes {observations}, and a policy needs a vector. Register a version "
                "wrapped in gymnasium.wrappers.FlattenObservation."
            )
        self._is_discrete = isinstance(actions, spaces.Discrete)
        if not (self._is_discrete or (isinstance(actions, spaces.Box) and len(actions.shape) == 1)):
            raise ValueError(
                f"{env} acts in {actions}, and a policy needs Discrete or a vector Box. "
                "Register a version whose actions are wrapped into one of those."
            )
        self._actions, self.weight_limit = actions, weight_limit
        widths = [whole_number("hidden", size, 1) for size in np.atleast_1d(hidden).tolist()]
        outputs = int(actions.n) if self._is_discrete else actions.shape[0]
        self.sizes = [observations.shape[0], *widths, outputs]
        self.dim = policies.weight_count(self.sizes)

    def controller(self, x: Array) -> Controller:
        layers = policies.layers_of(np.asarray(x, float), self.sizes, self.weight_limit)
        *hidden, (matrix, bias) = layers
        if self._is_discrete:
            # tanh keeps the order, but would round large outputs to a tie.
            first = int(self._actions.start)
            return lambda seen: (
                first + int(np.argmax(policies.forward(np, hidden, seen) @ matrix + bias))
            )
        middle, half_range = self._action_range()
        return lambda seen: (middle + half_range * policies.forward(np, layers, seen)).astype("f4")

    def policy(self, x: Array) -> Any:
        """The policy as a `keras.Model` from a batch of observations to a batch of actions.

        It computes in float64, as the search did, because many simulators are chaotic. JAX needs
        `JAX_ENABLE_X64=1` for that; without it, returns may differ in such a simulator.
        """
        from evogo_keras import backend

        backend.load_keras()
        import keras

        has_doubles = keras.ops.convert_to_tensor(np.zeros(1)).dtype == "float64"
        dtype = "float64" if has_doubles else "float32"
        layers = policies.layers_of(np.asarray(x, float), self.sizes, self.weight_limit)
        activations: list[str | None] = ["tanh"] * len(layers)
        if self._is_discrete:
            activations[-1] = None
        else:
            middle, half_range = self._action_range()
            layers, activations = [*layers, (np.diag(half_range), middle)], [*activations, None]
        outputs = inputs = keras.Input(self.sizes[:1], dtype=dtype)
        for (matrix, bias), activation in zip(layers, activations, strict=True):
            dense = keras.layers.Dense(
                len(bias), activation, kernel_initializer="zeros", dtype=dtype
            )
            outputs = dense(outputs)
            dense.set_weights([matrix, bias])
        if self._is_discrete:
            actions = keras.ops.argmax(outputs, axis=-1) + int(self._actions.start)
        else:
            actions = keras.ops.cast(outputs, "float32")
        return keras.Model(inputs, actions, name="policy")

    def _action_range(self) -> tuple[Array, Array]:
        """Each action's middle and half its range. An unbounded action ranges over ±1."""
        low, high = self._actions.low.astype(float), self._actions.high.astype(float)
        low = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high - 2, -1))
        high = np.where(np.isfinite(high), high, low + 2)
        return (high + low) / 2, (high - low) / 2


def walker(seed: int = 0, max_steps: int = 1000) -> PolicySearch:
    """Walker2d with layers of 17, 8 and 6 units: 198 variables."""
    return PolicySearch("Walker2d-v5", (8,), seed=seed, max_steps=max_steps)


def ant(seed: int = 0, max_steps: int = 1000) -> PolicySearch:
    """Ant, blind to contact forces, with layers of 27, 11 and 8 units: 404 variables."""
    options = {"include_cfrc_ext_in_observation": False}
    return PolicySearch("Ant-v5", (11,), seed=seed, max_steps=max_steps, env_options=options)
