"""Running a controller in a Gymnasium environment."""

import abc
import itertools
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from evogo_keras.errors import import_extra
from evogo_keras.problems.base import Simulation
from evogo_keras.space import Array
from evogo_keras.space.limits import whole_number

gymnasium = import_extra("gymnasium", "simulators")

Controller = Callable[[Array], object]

_STEPS = 1000  # unless the user or the environment says less


class Episodic(Simulation):
    """A reward made of the returns of a few episodes, which start from fixed seeds.

    Attributes:
        episode_seeds: What each episode's `reset` gets.
    """

    def __init__(
        self, env: str, env_options: dict[str, Any], episodes: int, max_steps: int | None, seed: int
    ) -> None:
        self.env, self.env_options = env, env_options
        self.max_steps = _STEPS if max_steps is None else whole_number("max_steps", max_steps, 1)
        limit = {} if max_steps is None else {"max_episode_steps": self.max_steps}
        count = whole_number("episodes", episodes, 1)
        self.episode_seeds = np.random.default_rng(seed).integers(2**31, size=count).tolist()
        try:
            # The spec travels to workers, where the user's own environment is not registered.
            first = gymnasium.make(env, **limit | env_options)
        except gymnasium.error.Error as error:
            raise ValueError(f"Gymnasium cannot make {env!r}: {error}") from error
        self._spec = first.spec
        self._built = {threading.get_ident(): first}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_built": {}}

    @property
    def environment(self) -> Any:
        """This thread's environment, built once."""
        thread = threading.get_ident()
        if thread not in self._built:
            self._built[thread] = gymnasium.make(self._spec)
        return self._built[thread]

    @abc.abstractmethod
    def controller(self, x: Array) -> Controller:
        """The map from an observation to an action that `x` stands for."""

    def score(self, returns: Array) -> float:
        return float(returns.mean())

    def reward(self, x: Array) -> float:
        return self.partial_reward(x, 1.0)

    def partial_reward(self, x: Array, fidelity: float) -> float:
        """The reward from a share of the episodes, or with a single one, of its steps."""
        seeds, steps = self.episode_seeds, self.max_steps
        if len(seeds) > 1:
            seeds = seeds[: max(1, round(fidelity * len(seeds)))]
        else:
            steps = max(1, round(fidelity * steps))
        act, environment = self.controller(x), self.environment
        return self.score(np.array([play(environment, act, seed, steps) for seed in seeds]))

    def frames(self, x: Array, episode: int = 0, every: int = 1) -> Array:
        """An episode as RGB images, one for `every` steps: shape (frames, height, width, 3)."""
        if "rgb_array" not in self.environment.metadata.get("render_modes", ()):
            raise RuntimeError(f"{self.env} has no renderer, so there are no frames.")
        environment, images = gymnasium.make(self._spec, render_mode="rgb_array"), []
        act, steps = self.controller(x), itertools.count()

        def draw_and_act(observation: Array) -> object:
            if next(steps) % every == 0:
                images.append(_rendered(environment))
            return act(observation)

        with environment:
            play(environment, draw_and_act, self.episode_seeds[episode], self.max_steps)
        return np.array(images)


def play(environment: Any, act: Controller, seed: int, max_steps: int) -> float:
    """One episode's return."""
    observation, _ = environment.reset(seed=seed)
    total = 0.0
    for _ in range(max_steps):
        observation, reward, terminated, truncated, _ = environment.step(act(observation))
        total += reward
        if terminated or truncated:
            break
    return float(total)


def _rendered(environment: Any) -> Array:
    try:
        return np.asarray(environment.render())
    except Exception as error:
        raise RuntimeError(
            f"The renderer does not work here ({error}). Without a screen, MuJoCo needs "
            "MUJOCO_GL=egl or MUJOCO_GL=osmesa, and that library installed."
        ) from error
