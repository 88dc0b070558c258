import numpy as np
import pytest

from evogo_keras.layers.perceptron import CheapDropout

pytestmark = pytest.mark.keras


def test_dropout_drops_at_its_rate_and_independently():
    dropout = CheapDropout(0.25)
    masks = np.array([np.asarray(dropout.masks(2, [2])[0]).ravel() for _ in range(1500)])
    np.testing.assert_allclose((masks == 0).mean(axis=0), 0.25, atol=0.04)
    np.testing.assert_allclose(masks.mean(), 1, atol=0.03)
    np.testing.assert_allclose(np.corrcoef(masks.T), np.eye(4), atol=0.1)
