"""Hopper in Brax: the whole population runs in one compiled call, whatever Keras runs on."""

import contextlib
import functools
import io
import warnings
from typing import Any

import numpy as np

from evogo_keras.errors import import_extra
from evogo_keras.problems import policies
from evogo_keras.problems.base import Problem
from evogo_keras.runtime import devices
from evogo_keras.space import Array
from evogo_keras.space.limits import whole_number

SIZES = (11, 13, 3)
PIPELINES = ("generalized", "positional", "spring")


class Hopper(Problem):
    """198 variables: a policy with layers of 11, 13 and 3 units. The reward is one return.

    Args:
        seed: Draws the starting pose.
        pipeline: Brax's physics, from exact to quick: "generalized", "positional" or "spring".
        max_steps: The most steps of the episode.
    """

    dim = policies.weight_count(SIZES)
    is_reward = True
    vectorized = True

    def __init__(self, seed: int = 0, pipeline: str = "generalized", max_steps: int = 1000) -> None:
        if pipeline not in PIPELINES:
            raise ValueError(f"pipeline must be one of {', '.join(PIPELINES)}, not {pipeline!r}.")
        self.seed, self.pipeline = seed, pipeline
        self.max_steps = whole_number("max_steps", max_steps, 1)
        environment(pipeline)

    def costs(self, points: Array) -> Array:
        returns = _population_rollout(self.pipeline)(points, self.seed, self.max_steps)
        return -np.asarray(returns, float)

    def frames(self, x: Array, every: int = 1) -> Array:
        """The episode as RGB images. Without a screen, set MUJOCO_GL to egl or osmesa."""
        import jax

        hopper = environment(self.pipeline)
        poses: list[Any] = []
        layers, step = policies.layers_of(jax.numpy.asarray(x), SIZES), jax.jit(hopper.step)
        state = jax.jit(hopper.reset)(jax.random.PRNGKey(self.seed))
        while len(poses) < self.max_steps and not state.done:
            poses.append(state.pipeline_state)
            state = step(state, policies.forward(jax.numpy, layers, state.obs))
        return np.array(hopper.render(poses[::every], camera="track"))


@functools.cache
def environment(pipeline: str) -> Any:
    """Brax's own hopper."""
    devices.share_gpu_memory()
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Brax announces optional packages and its own future
        return import_extra("brax.envs", "brax").get_environment("hopper", backend=pipeline)


@functools.cache
def _population_rollout(pipeline: str) -> Any:
    import jax
    import jax.numpy as jnp

    hopper = environment(pipeline)

    def rollout(x: Any, seed: Any, max_steps: Any) -> Any:
        layers = policies.layers_of(x, SIZES)

        def goes_on(carry: Any) -> Any:
            state, _, step = carry
            return (state.done == 0) & (step < max_steps)

        def advance(carry: Any) -> Any:
            state, total, step = carry
            state = hopper.step(state, policies.forward(jnp, layers, state.obs))
            return state, total + state.reward, step + 1

        start = hopper.reset(jax.random.PRNGKey(seed))
        return jax.lax.while_loop(goes_on, advance, (start, 0.0, 0))[1]

    return jax.jit(jax.vmap(rollout, in_axes=(0, None, None)))
