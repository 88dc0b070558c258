"""Brax's PPO on Hopper. It learns from single steps, with a network of its own."""

from typing import Any

import numpy as np

from evogo_keras.baselines.trial import Trial
from evogo_keras.errors import import_extra
from evogo_keras.problems.hopper import Hopper, environment

_trainer = import_extra("brax.training.agents.ppo.train", "brax")

_ENVIRONMENTS = 64  # the paper's population for PPO
_UNROLL, _MINIBATCHES = 20, 32
_MOST_CHECKS = 100


def ppo(trial: Trial) -> None:
    """An evaluation is as many steps as a full episode. The cost is from Brax's test episodes."""
    hopper = trial.problem
    if not isinstance(hopper, Hopper):
        raise ValueError("PPO needs a Brax environment. Run it on hopper.")
    steps = trial.budget * hopper.max_steps
    minibatches = int(np.clip(steps // (_ENVIRONMENTS * _UNROLL), 1, _MINIBATCHES))
    updates = -(-steps // (_ENVIRONMENTS * _UNROLL * minibatches))
    trial.notes["remark"] = "simulation counts as optimizer time"

    def report(steps_taken: int, metrics: dict[str, Any]) -> None:
        used = max(1, min(int(steps_taken) // hopper.max_steps - len(trial.costs), trial.left))
        trial.record(np.r_[np.full(used - 1, np.inf), -float(metrics["eval/episode_reward"])])

    _trainer.train(
        environment(hopper.pipeline),
        num_timesteps=steps,
        episode_length=hopper.max_steps,
        num_envs=_ENVIRONMENTS,
        num_eval_envs=8,
        num_evals=1 + min(updates, _MOST_CHECKS),
        deterministic_eval=True,
        normalize_observations=True,
        unroll_length=_UNROLL,
        batch_size=_ENVIRONMENTS,
        num_minibatches=minibatches,
        num_updates_per_batch=8,
        learning_rate=3e-4,
        entropy_cost=1e-3,
        discounting=0.97,
        seed=trial.seed,
        progress_fn=report,
    )
