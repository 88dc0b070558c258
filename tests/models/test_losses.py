import numpy as np
import pytest
from pairs import cartesian_product, fitted_model, literal_loss, training_data, with_gradient

from evogo_keras.gp.local import paper_gp
from evogo_keras.models import CompositeModel, Generator
from evogo_keras.search.surrogates import GpSurrogate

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


def test_the_authors_loss_is_that_of_gpflows_joint_posterior_pair_by_pair(rng):
    points = rng.random((20, 3))
    data = training_data(points, np.sin(3 * points).sum(axis=1))
    process = GpSurrogate(paper_gp(3), 20, evaluations=10)
    targets = process.fit(data, np.empty(0), rng).targets
    model = CompositeModel(Generator(3, (16,), dropout=0), process.layer, "authors", std_weight=1)
    model.inverse.reset(rng)

    def moments(a, b):
        mean, covariance = process.model.predict_f(np.array([a, b], float), full_cov=True)
        return [1, -1] @ mean.numpy()[:, 0], [1, -1] @ covariance.numpy()[0] @ [1, -1]

    def term(a, b, difference):
        mean, variance = moments(a, b)
        return (variance * (mean - difference) ** 2 + np.log(variance)) / 2

    better, worse = model.generator(data.inferior), model.inverse(data.superior)
    inferior = zip(data.inferior, better, model.inverse(better), targets[2:], strict=True)
    superior = list(zip(data.superior, model.generator(worse), targets[:2], strict=True))
    expected = []
    for p, offspring, p_again, y_p in inferior:
        for q, q_again, y_q in superior:
            mean, variance = moments(offspring, q)
            cycles = term(q, p_again, y_q - y_p) + term(p, q_again, y_p - y_q)
            expected.append([mean, np.sqrt(variance), cycles])
    sides = [(data.inferior, targets[2:]), (data.superior, targets[:2])]
    found = model.loss_terms(
        *({"points": np.float32(x), "targets": np.float32(y)} for x, y in sides)
    )
    mean, std, cycles = np.mean(expected, axis=0)
    names = ("expectation", "std", "difference")
    assert [float(found[name]) for name in names] == pytest.approx([mean, std, cycles], rel=1e-3)
    generative = float(found["similarity"] + 400 * found["reconstruction"])
    assert float(found["loss"]) - generative == pytest.approx(0.1 * (mean + std) + cycles, rel=1e-3)
