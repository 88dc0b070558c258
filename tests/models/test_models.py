import json

import keras
import numpy as np
import pytest
from helpers import BOUNDS, OPTIMUM, POPULATION, TESTS, bowl, python, run, stepped
from pairs import fitted_model

import evogo_keras as eg
from evogo_keras.models import AffineGenerator, CompositeModel, Generator, PairBatches

pytestmark = pytest.mark.keras
TERMS = {"loss", "similarity", "reconstruction", "expectation", "std", "correlation"}


def own_generator(dim):
    def dense(units, **options):
        return keras.layers.Dense(
            units, kernel_initializer=keras.initializers.GlorotUniform(0), **options
        )

    return keras.Sequential([keras.Input((dim,)), dense(16, activation="tanh"), dense(dim)])


@pytest.mark.parametrize(
    ("dim", "hidden", "millions"),
    [
        (200, "standard", 2.08),
        (200, (400, 800, 800, 800), 1.84),  # the paper's table counts only these
        (200, "wide", 2.24),
        (200, "deep", 2.08),
        (20, "wide", 0.21),
        (404, "deep", 8.50),
    ],
)
def test_parameter_counts(dim, hidden, millions):
    assert round(Generator(dim, hidden).count_params() / 1e6, 2) == millions


def test_fit_logs_each_term_lowers_the_loss_and_leaves_the_surrogate(capsys):
    model, inferior, superior = fitted_model()
    surrogate, epochs = model.surrogate.get_weights(), []
    model.compile(keras.optimizers.RMSprop(3e-3))
    callback = keras.callbacks.LambdaCallback(on_epoch_end=lambda epoch, logs: epochs.append(epoch))
    batches = PairBatches(inferior, superior, batch_size=16, steps=20)
    history = model.fit(batches, epochs=3, callbacks=[callback], verbose=0, shuffle=False).history

    assert set(history) == TERMS
    assert epochs == [0, 1, 2]
    assert history["loss"][-1] < history["loss"][0] / 2
    for before, after in zip(surrogate, model.surrogate.get_weights(), strict=True):
        np.testing.assert_array_equal(before, after)
    logs = model.evaluate(inferior[:4], superior, return_dict=True, verbose=0)
    assert logs["loss"] == pytest.approx(
        float(model.loss_terms(inferior[:4], superior)["loss"]), 1e-4
    )
    model.summary()
    assert "FrozenPosterior" in capsys.readouterr().out


def test_a_users_generator_trains_saves_and_drives_the_optimizer(rng, tmp_path):
    model = CompositeModel(own_generator(2), reconstruction_weight=0.1)
    inferior, superior = rng.random((64, 2)), 3 + 0.1 * rng.random((64, 2))
    model.compile(keras.optimizers.Adam(0.05))
    model.fit(inferior, superior, epochs=60, verbose=0, shuffle=False)
    outputs = model.predict(inferior, verbose=0)
    np.testing.assert_allclose(outputs.mean(axis=0), 3.05, atol=0.1)
    model.save(tmp_path / "own.keras")
    loaded = keras.saving.load_model(tmp_path / "own.keras")
    np.testing.assert_array_equal(loaded.predict(inferior, verbose=0), outputs)

    given = own_generator(3)
    before = given.get_weights()
    assert run(generator=given, batches=6).fun < 0.01
    np.testing.assert_array_equal(given.get_weights()[0], before[0])
    with pytest.raises(ValueError, match=r"must map \(n, 3\) to \(n, 3\)"):
        eg.EvoGO(BOUNDS, generator=lambda dim: keras.Sequential([keras.layers.Dense(2)]))


@pytest.mark.parametrize("full_matrix", [False, True])
def test_the_pseudo_inverse_undoes_the_affine_part(full_matrix, rng):
    generator = AffineGenerator(5, full_matrix=full_matrix)
    for weight in generator.affine.weights:
        weight.assign(rng.normal(0, 1 if weight.ndim == 2 else 0.01, weight.shape))
    u = rng.standard_normal((7, 5)).astype("float32")
    assert np.abs(generator(u) - u).max() > 0.1
    np.testing.assert_allclose(generator.pseudo_inverse()(generator(u)), u, atol=1e-3)
    if full_matrix:
        lengths = np.linalg.eigvalsh(generator.affine.matrix())
        assert np.abs(np.log(lengths) - np.log(lengths).mean()).max() <= np.log(5) + 1e-3


def test_the_optimizers_model_works_in_the_users_units_and_is_a_copy(rng):
    optimizer, untouched = stepped(2), stepped(2)
    model, x = optimizer.model, rng.uniform(-5, 5, (100, 3))
    moved = model.predict(x, verbose=0)
    assert np.median(bowl(moved)) < np.median(bowl(x)) / 3
    np.testing.assert_allclose(model.predict(x[:1] * 0, verbose=0)[0], OPTIMUM, atol=0.7)
    model.compile("sgd")
    model.fit(x, moved, verbose=0, shuffle=False)
    np.testing.assert_array_equal(optimizer.ask(), untouched.ask())


def test_predict_gives_rows_of_a_mixed_space():
    space = {"c": eg.Choice(["a", "b"]), "k": eg.Real(2, 2), "r": eg.Real(1e-6, 1, log=True)}

    def cost(p):
        return (np.log10(p["r"]) + 4) ** 2 + 9 * (p["c"] == "a")

    optimizer = stepped(2, space, cost, **POPULATION)
    history = optimizer.result().history
    rows = optimizer.model.predict(history.rows[:30], verbose=0)
    assert set(rows[:, 0]) <= {0, 1}
    assert (rows[:, 0] >= history.rows[:30, 0]).all()  # the better option is never given up
    assert np.median(history.traces[0].outputs[:, 0]) == 1
    assert set(rows[:, 1]) == {2}
    assert 1e-5 < np.median(rows[:, 2]) < 1e-3


OTHER_BACK_END = """
import json, sys, numpy as np, evogo_keras as eg
from test_models import one_step
np.savez(sys.argv[1] + "/other.npz", **one_step(sys.argv[1]))
print(json.dumps(eg.EvoGO.load(sys.argv[1] + "/run.evogo").ask().tolist()))
"""


def one_step(folder):
    found, data = {}, np.load(f"{folder}/data.npz")
    for name in ("paper", "adaptive"):
        model = keras.saving.load_model(f"{folder}/{name}.keras")
        p, q = data[f"{name}_p"], data[f"{name}_q"]
        found[f"{name} prediction"] = model.predict(p, verbose=0)
        before = np.concatenate([w.numpy().ravel() for w in model.trainable_weights])
        model.compile(keras.optimizers.SGD(1e-3, global_clipnorm=1.0))
        logs = model.train_on_batch(p, q, return_dict=True)
        after = np.concatenate([w.numpy().ravel() for w in model.trainable_weights])
        found[f"{name} step"] = (after - before) / np.abs(after - before).max()
        found[f"{name} losses"] = np.array([logs[term] for term in sorted(logs)])
    return found


def test_the_other_back_end_loads_the_files_and_takes_the_same_step(tmp_path, rng):
    model, inferior, superior = fitted_model()
    model.save(tmp_path / "paper.keras")
    optimizer = stepped(2, fun=lambda x: bowl(x) + 20 * np.sin(9 * x[0]))
    optimizer.model.save(tmp_path / "adaptive.keras")
    optimizer.save(tmp_path / "run.evogo")
    adaptive = {
        "adaptive_p": rng.uniform(-5, 5, (4, 3)),
        "adaptive_q": rng.normal(OPTIMUM, 1, (4, 3)),
    }
    np.savez(tmp_path / "data.npz", paper_p=inferior[:4], paper_q=superior, **adaptive)

    other = "jax" if keras.backend.backend() == "tensorflow" else "tensorflow"
    batch = json.loads(python(OTHER_BACK_END, tmp_path, KERAS_BACKEND=other))
    theirs = np.load(tmp_path / "other.npz")
    for name, ours in one_step(tmp_path).items():
        np.testing.assert_allclose(theirs[name], ours, rtol=2e-3, atol=2e-3, err_msg=name)
    np.testing.assert_allclose(np.mean(batch, axis=0), optimizer.ask().mean(axis=0), atol=0.3)


def test_a_model_of_format_1_predicts_as_it_did():
    model = keras.saving.load_model(TESTS / "data" / "format-1.keras")
    saved = json.loads((TESTS / "data" / "format-1.json").read_text())
    outputs = model.predict(np.array(saved["inputs"]), verbose=0)
    np.testing.assert_allclose(outputs, saved["outputs"], rtol=1e-3, atol=1e-4)


def test_a_criterion_that_the_surrogate_cannot_serve_is_refused():
    with pytest.raises(ValueError, match="must be one of none, adversarial; got 'kg'"):
        CompositeModel(Generator(2, ()), criterion="kg")


@pytest.mark.parametrize("kind", ["paper", "full", "diagonal", "metric"])
def test_a_model_of_format_2_computes_as_it_did(kind):
    model = keras.saving.load_model(TESTS / "data" / "models" / f"{kind}.keras")
    saved = json.loads((TESTS / "data" / "models" / "expected.json").read_text())
    x, expected = np.array(saved["inputs"], "float32"), saved["models"][kind]
    np.testing.assert_allclose(model.predict(x, verbose=0), expected["outputs"], atol=1e-4)
    np.testing.assert_allclose(model.surrogate(x / 4), expected["means"], atol=2e-3)
    loss = float(model.loss_terms(x, x[:2] + 1)["loss"])
    assert loss == pytest.approx(expected["loss"], rel=1e-3)


def test_a_best_design_of_format_3_computes_as_it_did():
    model = keras.saving.load_model(TESTS / "data" / "models" / "best-design.keras")
    saved = json.loads((TESTS / "data" / "models" / "best-design.json").read_text())
    designs = model.predict(np.array(saved["contexts"]), verbose=0)
    np.testing.assert_allclose(designs, saved["designs"], atol=1e-4)
