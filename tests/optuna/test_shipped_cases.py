"""The test cases that Optuna ships for the authors of samplers."""

import pytest

from evogo_keras.optuna import EvoGOSampler

cases = pytest.importorskip("optuna.testing.pytest_samplers", reason="newer Optunas have them")


class TestEvoGOSampler(
    cases.BasicSamplerTestCase, cases.RelativeSamplerTestCase, cases.MultiObjectiveSamplerTestCase
):
    @pytest.fixture
    def sampler(self):
        # With so few start-up trials the cases reach the model, which needs no γ for them.
        return lambda: EvoGOSampler(seed=0, batch_size=6, n_startup_trials=4, pool="neighbours")
