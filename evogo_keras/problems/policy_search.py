"""Policy search on any Gymnasium environment, and the paper's Walker and Ant."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from evogo_keras.problems import policies
from evogo_keras.problems.episodes import Controller, Episodic, gymnasium
from evogo_keras.runtime import backend
from evogo_keras.space import Array
from evogo_keras.space.limits import whole_number


class PolicySearch(Episodic):
    """The weights of a tanh network that acts in an environment. The reward is its mean return.

    Continuous actions are the outputs, stretched to the action space. A discrete action is the
    output with the highest value.

    Args:
        env: A Gymnasium id, such as "CartPole-v1". Its observations must be vectors.
        hidden: The hidden layers' sizes; () is a linear policy.
        episodes: How many episodes each policy plays.
        seed: Draws the episodes' seeds.
        max_steps: The most steps of an episode. None is the environment's own limit, up to 1,000.
        weight_limit: Each weight ranges from minus this to this.
        env_options: Passed to `gymnasium.make`.
    """

    def __init__(
        self,
        env: str,
        hidden: int | Sequence[int] = (8,),
        episodes: int = 1,
        seed: int = 0,
        max_steps: int | None = None,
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
        # Weights and observations are rounded to float32, so that `policy` can match exactly.
        layers = [(_rounded(matrix), _rounded(bias)) for matrix, bias in self._layers(x)]
        *hidden, (matrix, bias) = layers

        def choose(seen: Array) -> int:
            # tanh keeps the order, but would round large outputs to a tie.
            scores = policies.forward(np, hidden, _rounded(seen)) @ matrix + bias
            return int(self._actions.start + _rounded(scores).argmax())

        if self._is_discrete:
            return choose
        middle, half = map(_rounded, self._action_range())
        return lambda seen: np.float32(middle + half * policies.forward(np, layers, _rounded(seen)))

    def policy(self, x: Array) -> Any:
        """The policy as a `keras.Model` from a batch of observations to a batch of actions."""
        backend.load_keras()
        import keras

        from evogo_keras.layers.policy import PolicyNetwork

        if self._is_discrete:
            network = PolicyNetwork(self.sizes, first_action=int(self._actions.start))
        else:
            ranges = np.array(self._action_range()).tolist()
            network = PolicyNetwork(self.sizes, action_range=ranges)
        network.set_weights([np.float32(part) for layer in self._layers(x) for part in layer])
        observations = keras.Input(self.sizes[:1])
        return keras.Model(observations, network(observations), name="policy")

    def _layers(self, x: Array) -> policies.Layers:
        return policies.layers_of(np.asarray(x, float), self.sizes, self.weight_limit)

    def _action_range(self) -> tuple[Array, Array]:
        """Each action's middle and half its range. An unbounded action ranges over ±1."""
        low, high = self._actions.low.astype(float), self._actions.high.astype(float)
        low = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high - 2, -1))
        high = np.where(np.isfinite(high), high, low + 2)
        return (high + low) / 2, (high - low) / 2


def _rounded(array: Array) -> Array:
    return array.astype("float32").astype(float)


def walker(seed: int = 0, max_steps: int = 1000) -> PolicySearch:
    """Walker2d with layers of 17, 8 and 6 units: 198 variables."""
    return PolicySearch("Walker2d-v5", (8,), seed=seed, max_steps=max_steps)


def ant(seed: int = 0, max_steps: int = 1000) -> PolicySearch:
    """Ant, blind to contact forces, with layers of 27, 11 and 8 units: 404 variables."""
    options = {"include_cfrc_ext_in_observation": False}
    return PolicySearch("Ant-v5", (11,), seed=seed, max_steps=max_steps, env_options=options)
