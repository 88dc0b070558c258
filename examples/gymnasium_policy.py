"""Find a policy for CartPole, and play it as a Keras model. Needs the `simulators` extra."""

import gymnasium

import evogo_keras as eg

task = eg.problems.get("gymnasium", env="CartPole-v1", hidden=(4,), episodes=5)
result = eg.minimize(task, task.bounds, budget=600, population_size=60, target=-500, workers=2)
policy = task.policy(result.x)

environment = gymnasium.make("CartPole-v1")
observation, _ = environment.reset(seed=task.episode_seeds[0])
total, is_over = 0.0, False
while not is_over:
    action = int(policy(observation[None])[0])
    observation, reward, terminated, truncated, _ = environment.step(action)
    total, is_over = total + reward, terminated or truncated

print(
    f"mean return {-result.fun:.0f} after {result.nit} batches; the Keras model earns {total:.0f}"
)
