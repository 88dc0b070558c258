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
