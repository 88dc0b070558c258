"""Each of the paper's variants differs from the preset in the way that the paper says."""

import keras
import numpy as np
import pytest
from helpers import BATCH, BOUNDS, OPTIMUM, bowl, stepped
from pairs import with_gradient

import evogo_keras as eg
from evogo_keras.models import CompositeModel, Generator, losses
from evogo_keras.search.paper.vae import VaeSampler

pytestmark = pytest.mark.keras
QUICK = {"preset": "paper", "generator": "small", "train_steps": 90, "augmentation": 0}
GENERATIVE = {"loss", "similarity", "reconstruction"}


def terms_and_model(**settings):
    optimizer = stepped(2, **QUICK | settings)
    return set(optimizer.result().history.traces[0].losses), optimizer.model


def saved_and_loaded(model, tmp_path):
    model.save(tmp_path / "model.keras")
    loaded = keras.saving.load_model(tmp_path / "model.keras")
    for ours, theirs in zip(model.get_weights(), loaded.get_weights(), strict=True):
        np.testing.assert_array_equal(ours, theirs)
    return loaded


def test_no_surrogate():
    terms, model = terms_and_model(**eg.VARIANTS["no-surrogate"])
    assert (terms, model.surrogate) == (GENERATIVE, None)


@pytest.mark.once
def test_lcb_drops_the_correlations():
    terms, model = terms_and_model(**eg.VARIANTS["lcb"])
    assert terms == GENERATIVE | {"expectation", "std"}
    t = {name: float(term) for name, term in model.loss_terms(OPTIMUM[None], OPTIMUM[None]).items()}
    optimization = t["expectation"] + 10 * t["std"]
    assert t["loss"] == pytest.approx(
        t["similarity"] + 400 * t["reconstruction"] + optimization / 10, 1e-4
    )


def test_the_authors_program_has_its_own_terms_and_keeps_the_window_out_of_the_pairs():
    optimizer = stepped(3, **QUICK | eg.VARIANTS["authors"])
    terms = optimizer.result().history.traces[0].losses
    assert set(terms) == GENERATIVE | {"expectation", "std", "difference"}
    data = optimizer._search.latest().data
    assert len(data.points) > len(data.inferior) + len(data.superior) == BATCH


def test_single_net_has_no_inverse_and_no_uncertainty():
    terms, model = terms_and_model(**eg.VARIANTS["single-net"])
    assert (terms, model.inverse) == ({"loss", "similarity", "expectation"}, None)


def test_the_mlp_surrogate_is_a_frozen_network_that_predicts(tmp_path, rng):
    terms, model = terms_and_model(**eg.VARIANTS["mlp"])
    assert terms == GENERATIVE | {"expectation"}
    model, x = saved_and_loaded(model, tmp_path), rng.uniform(-4, 4, (100, 3)).astype("float32")
    assert not model.surrogate.trainable_weights
    predicted = model.surrogate(model.frame.to_local(model.units.to_cube(x)))
    assert np.corrcoef(predicted, bowl(x))[0, 1] > 0.9


def test_real_eval_sees_the_true_function(rng):
    problem = eg.problems.get("rastrigin", 3)
    settings = QUICK | {"surrogate": problem.differentiable(), "criterion": "mean"}
    model = stepped(2, problem.bounds, problem, **settings).model
    x = rng.random((50, 3), "float32")
    assert np.corrcoef(model.surrogate(model.frame.to_local(x)), problem(x))[0, 1] > 1 - 1e-8


def test_cyclegan_trains_discriminators(tmp_path):
    schedule = {"train_steps": 360, "learning_rate": 2e-3}
    optimizer = stepped(2, **QUICK | eg.VARIANTS["cyclegan"] | schedule)
    history = optimizer.result().history.traces[0].losses
    assert set(history) == GENERATIVE | {"adversarial", "discriminator"}
    assert history["discriminator"][-1] < 0.45  # two that cannot tell have 0.25 each
    assert saved_and_loaded(optimizer.model, tmp_path).surrogate is None


def test_each_adversarial_loss_moves_only_its_own_player(rng):
    model = CompositeModel(Generator(2, (4,), dropout=0), criterion="adversarial")
    own = {id(weight) for weight in model.discriminators.trainable_variables}
    weights = model.trainable_variables
    is_discriminator = np.concatenate([np.full(np.prod(w.shape), id(w) in own) for w in weights])
    points = rng.random((2, 5, 2), "float32")
    for term, moved in (("discriminator", is_discriminator), ("adversarial", ~is_discriminator)):

        def loss(p, q, term=term):
            passes = losses.run_generators(
                model.generator, model.inverse, {"points": p}, {"points": q}, False
            )
            terms = model.discriminators.terms(passes)
            return terms[term] + 0 * sum(terms.values())

        gradient = with_gradient(model, loss, compiled=True)(*points)[1]
        assert gradient[moved].any()
        assert not gradient[~moved].any()


@pytest.mark.parametrize(
    ("name", "sizes"), [("wide", [256, 384, 256]), ("deep", [128, *[192] * 5, 128])]
)
@pytest.mark.once
def test_wide_and_deep(name, sizes):
    _, model = terms_and_model(**eg.VARIANTS[name] | eg.VARIANTS["no-surrogate"])
    for generator in (model.generator, model.inverse):
        assert [layer.units for layer in generator.dense] == [*sizes, 3]


def test_the_vae_draws_points_like_the_population(rng):
    along = rng.uniform(0, 1, (40, 1))
    drawn = VaeSampler(3, 40, 500).draw(np.hstack([along, 1 - along, 0 * along + 0.2]), rng)
    np.testing.assert_allclose(drawn.mean(axis=0), [along.mean(), 1 - along.mean(), 0.2], atol=0.1)
    assert np.corrcoef(drawn.T)[0, 1] < -0.7


@pytest.mark.once
def test_ranked_synthetic_points_replace_a_small_population_only():
    def sides(threshold):
        settings = QUICK | {"augmentation": 70, "augmentation_threshold": threshold}
        optimizer = stepped(2, **settings)
        data = optimizer._search.latest().data
        values = [
            bowl(optimizer.run.space.decode(data.frame.to_cube(x)))
            for x in (data.superior, data.inferior)
        ]
        assert values[0].mean() < values[1].mean() / 2
        assert optimizer.result().nfev == 2 * BATCH
        return [len(side) for side in values]

    assert sides(BATCH + 1) == [7, 63]
    assert sides(BATCH) == [3, 27]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"surrogate": "none"}, "needs a surrogate"),
        ({"surrogate": "mlp"}, "Pass criterion='mean'"),
        ({"paired": False}, "needs γ′"),
        ({"generator": "none"}, "Choose a generator"),
    ],
)
def test_parts_that_do_not_fit_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        eg.EvoGO(BOUNDS, preset="paper", **settings)
