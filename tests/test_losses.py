import numpy as np
import pytest
from pairs import cartesian_product, fitted_model, literal_loss, with_gradient

from evogo_keras.layers.perceptron import CheapDropout

pytestmark = pytest.mark.keras


@pytest.fixture(scope="module")
def fitted():
    return fitted_model()


def test_factorised_loss_and_gradient_equal_the_sum_over_pairs(fitted):
    model, inferior, superior = fitted
    factorised = with_gradient(model, lambda p, q: model.loss_terms(p, q)["loss"], compiled=True)
    literal = with_gradient(model, lambda p, q: literal_loss(model, p, q), compiled=True)
    loss, gradient = factorised(inferior, superior)
    expected_loss, expected_gradient = literal(*cartesian_product(inferior, superior))
    assert loss == pytest.approx(expected_loss, rel=1e-5)
    np.testing.assert_allclose(gradient, expected_gradient, rtol=1e-3, atol=1e-3)
    # The tolerances are far below the smallest term, so none of them can be wrong unnoticed.
    terms = model.loss_terms(inferior, superior)
    assert min(abs(float(term)) for term in terms.values()) > 1e-4 * loss


def test_posteriors_computed_beforehand_give_the_same_loss(fitted):
    model, inferior, superior = fitted
    sides = [model.surrogate.uncertainty(side) for side in (inferior, superior)]
    sides[0]["targets"] = np.full(len(inferior), 2.0, "float32")
    plain, prepared = model.loss_terms(inferior, superior), model.loss_terms(*sides)
    assert float(prepared["correlation"]) == pytest.approx(float(plain["correlation"]), rel=1e-5)
    assert float(prepared["expectation"]) == pytest.approx(float(plain["expectation"]) - 2)


def test_dropout_drops_at_its_rate_and_independently():
    dropout = CheapDropout(0.25)
    masks = np.array([np.asarray(dropout.masks(2, [2])[0]).ravel() for _ in range(1500)])
    np.testing.assert_allclose((masks == 0).mean(axis=0), 0.25, atol=0.04)
    np.testing.assert_allclose(masks.mean(), 1, atol=0.03)
    np.testing.assert_allclose(np.corrcoef(masks.T), np.eye(4), atol=0.1)
