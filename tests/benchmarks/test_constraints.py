"""How the time grows with the number of constraints, and with the size of a front."""

import numpy as np
import pytest
from measure import report, seconds

import evogo_keras as eg

pytestmark = pytest.mark.benchmark


def test_a_first_batch_of_ordered_variables():
    def ask(count):
        rule = " <= ".join(f"x{i}" for i in range(count))
        assert len(eg.EvoGO([(0, 1)] * count, constraints=rule).ask(20)) == 20

    ratio = seconds(lambda: ask(80)) / seconds(lambda: ask(20))
    report("a first batch of 80 ordered variables, against one of 20", f"{ratio:.1f} times")


def test_a_result_with_six_objectives(rng):
    def timed(count):
        costs = np.abs(rng.standard_normal((count, 6)))
        costs /= np.linalg.norm(costs, axis=1, keepdims=True)
        optimizer = eg.EvoGO([(0, 1)] * 3, objectives=dict.fromkeys("abcdef", "min"))
        optimizer.tell(rng.random((count, 3)), dict(zip("abcdef", costs.T, strict=True)))
        assert len(optimizer.result().front) == count
        return seconds(optimizer.result)

    report("result() on a front of 2,000, against 500", f"{timed(2000) / timed(500):.1f} times")


def test_a_batch_under_twenty_rules():
    space = {f"c{i}": eg.Choice(list("pqrst")) for i in range(5)}
    space |= {f"x{i}": (0, 1) for i in range(5)}
    pairs = [(i, j, option) for i in range(5) for j, option in enumerate("pqr")]
    rules = [f"c{i} != '{option}' or x{(i + j) % 5} <= 0.{3 + j}" for i, j, option in pairs]
    rules += [f"c{i} != c{i + 1}" for i in range(4)] + ["count(x0 > 0, x1 > 0, x2 > 0) <= 2"]

    def loss(point):
        return sum((point[f"x{i}"] - 0.6) ** 2 + (point[f"c{i}"] != "q") / 4 for i in range(5))

    def timed(constraints):
        optimizer, timings = eg.EvoGO(space, 100, 0, constraints=constraints), []
        for _ in range(5):
            timings.append(seconds(optimizer.ask, repeats=1))
            batch = optimizer.pending()
            assert len(batch) == 100
            optimizer.tell(batch, [loss(point) for point in batch])
        return np.median(timings[2:])  # the first has no model, and the second compiles

    ratio = timed(rules) / timed([])
    report("a batch of 100 under twenty rules, against none", f"{ratio:.1f} times", "at most 2")
