import numpy as np
import pytest
from pairs import cartesian_product, fitted_model, literal_loss, with_gradient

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
