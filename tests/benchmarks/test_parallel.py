import time
import zlib

import numpy as np
import pytest
from measure import report, seconds

import evogo_keras as eg
from evogo_keras.evaluation.evaluator import Evaluator
from evogo_keras.evaluation.objective import Objective

pytestmark = pytest.mark.benchmark


def timed_batch(function, points, **options):
    """The seconds for a batch once the workers are running, and its values."""
    values = np.full(len(points), np.nan)

    def record(part, outcome):
        values[part] = outcome.values

    with Evaluator(Objective(function, False), **options) as evaluator:
        evaluator.evaluate(points[:20], record)
        return seconds(lambda: evaluator.evaluate(points, record), 2), values


def test_two_workers_on_walker(rng):
    walker, points = eg.problems.get("walker"), rng.random((400, 198))
    timings = {1: [], 2: []}
    for _ in range(4):  # in turns, because a shared machine's speed drifts
        (one, expected), (two, values) = (timed_batch(walker, points, workers=n) for n in timings)
        np.testing.assert_array_equal(values, expected)
        timings[1].append(one)
        timings[2].append(two)
    ratio = min(timings[1]) / min(timings[2])
    report("evaluations a second with two workers over one, Walker", f"{ratio:.2f}", 1.7)


@pytest.mark.parametrize("name", ["landing", "walker", "ant"])
def test_an_episode_against_the_bare_simulator(name, rng):
    problem = eg.problems.get(name)
    points, simulator, episodes = (
        rng.random((3 if name == "landing" else 60, problem.dim)),
        problem.environment,
        [],
    )
    for x in points:
        for seed in problem.episode_seeds:
            act, (seen, _), actions, is_over = (
                problem.controller(x),
                simulator.reset(seed=seed),
                [],
                False,
            )
            while not is_over:
                actions.append(act(seen))
                seen, _, *ends, _ = simulator.step(actions[-1])
                is_over = any(ends)
            episodes.append((seed, actions))

    def replay():
        for seed, actions in episodes:
            simulator.reset(seed=seed)
            ends = [simulator.step(action)[2:4] for action in actions]
            assert any(ends[-1])

    turns = [(seconds(lambda: problem(points), 1), seconds(replay, 1)) for _ in range(15)]
    ratio = np.median([ours / bare for ours, bare in turns])
    report(f"an episode over the bare simulator's steps, {name}", f"{ratio:.2f}", 1.2)


@pytest.mark.parametrize("way", ["workers", "dask"])
def test_dispatch(way, request, rng):
    points, options = rng.random((10_000, 10)), {"workers": 2}
    if way == "dask":
        options = {"executor": request.getfixturevalue("dask_client")}
    taken, values = timed_batch(lambda x: x[0], points, **options)
    np.testing.assert_array_equal(values, points[:, 0])
    report(f"dispatch a point in a batch of 10,000, {way}", f"{taken / 10:.3f} ms", "1 ms")


def test_asynchronous_against_batched():
    """8 workers, and one evaluation in seven takes 12 times as long: 18 s for 1.5 s."""
    rows = {False: [], True: []}
    for seed in range(20, 23):
        problem = eg.problems.get("levy", 5, seed)
        eg.minimize(problem, problem.bounds, 80, 8, seed + 100)  # compiles, for both

        def uneven(x, problem=problem):
            time.sleep(1.5 * (12 if zlib.crc32(x.tobytes()) % 7 == 0 else 1))
            return problem(x)

        for asynchronous, found in rows.items():
            start = time.perf_counter()
            result = eg.minimize(
                uneven, problem.bounds, 80, 8, seed, workers=8, asynchronous=asynchronous
            )
            assert result.nfev == 80
            found.append((time.perf_counter() - start, result.fun))
    (batched, _), (overlapped, _) = (np.sum(found, axis=0) for found in rows.values())
    report("the time of an asynchronous run over a batched one", f"{overlapped / batched:.2f}", 0.6)
    for asynchronous, found in rows.items():
        report(f"best values, asynchronous={asynchronous}", [round(value, 3) for _, value in found])
