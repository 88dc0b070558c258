"""What a user of Keras or GPflow would try."""

import copy

import keras
import numpy as np
import pytest
from helpers import BOUNDS, TESTS, bowl

import evogo_keras as eg
from evogo_keras.gp.model import gpflow, tf

pytestmark = pytest.mark.keras
METHODS = {
    "paper": {"population_size": 20, "preset": "paper", "train_steps": 4, "augmentation": 0},
    "population": {"population_size": 30, "pool": "none"},
    "newton": {"population_size": 100},
    "pool": {"population_size": 6},
}


def batches(count, **settings):
    optimizer = eg.EvoGO(BOUNDS, **settings)
    for _ in range(count):
        points = optimizer.ask()
        optimizer.tell(points, bowl(points))
    return optimizer


@pytest.mark.parametrize("name", ["models/paper", "models/full", "models/metric", "format-2"])
def test_every_kind_of_model_exports(name, tmp_path, rng):
    model = eg.models.load_model(TESTS / "data" / f"{name}.keras")
    x = rng.random((5, 2 if name == "format-2" else 3), "float32")
    model.export(tmp_path / "served", verbose=False)
    served = tf.saved_model.load(str(tmp_path / "served"))
    np.testing.assert_allclose(served.serve(x), model.predict(x, verbose=0), atol=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_callbacks_see_every_epoch_of_a_run_and_change_nothing(method, tmp_path):
    seen, log = [], keras.callbacks.CSVLogger(tmp_path / "log.csv", append=True)
    note = keras.callbacks.LambdaCallback(on_epoch_end=lambda *logged: seen.append(logged))
    history = batches(3, **METHODS[method], callbacks=[note, log]).result().history
    assert [epoch for epoch, _ in seen] == list(range(len(seen)))
    losses = [logs["loss"] for _, logs in seen]
    assert [trace.losses["loss"][-1] in losses for trace in history.traces] == [True, True]
    assert len((tmp_path / "log.csv").read_text().splitlines()) == len(seen) + 1
    np.testing.assert_array_equal(history.x, batches(3, **METHODS[method]).result().history.x)


@pytest.mark.parametrize("method", ["population", "newton", "pool"])
def test_tensorboard_shows_a_run(method, tmp_path):
    batches(3, **METHODS[method], callbacks=keras.callbacks.TensorBoard(tmp_path))
    files = sorted(map(str, tmp_path.glob("train/events*")))
    events = [e for file in files for e in tf.compat.v1.train.summary_iterator(file)]
    steps = [e.step for e in events if any(v.tag == "epoch_loss" for v in e.summary.value)]
    assert sorted(steps) == list(range(len(steps)))
    assert len(steps) >= 8


def test_a_callback_can_stop_a_generations_training():
    stop = keras.callbacks.EarlyStopping("loss", min_delta=1e9, patience=1)
    traces = batches(3, **METHODS["population"], callbacks=[stop]).result().history.traces
    assert [len(trace.losses["loss"]) for trace in traces] == [2, 2]


class Halving(keras.optimizers.schedules.LearningRateSchedule):
    def __call__(self, step):
        return 1e-4 * 0.5 ** keras.ops.cast(step, "float32")

    def get_config(self):
        return {}


@pytest.mark.parametrize("method", ["paper", "newton", "pool"])
def test_each_training_starts_the_users_optimizer_and_schedule_afresh(method):
    given, seen = keras.optimizers.RMSprop(Halving()), []

    class Note(keras.callbacks.Callback):
        def on_train_begin(self, logs=None):
            seen.append((type(self.model.optimizer), float(self.model.optimizer.learning_rate)))

    batches(3, **METHODS[method], optimizer=given, callbacks=[Note()])
    assert seen[:2] == [(keras.optimizers.RMSprop, pytest.approx(1e-4))] * 2
    assert not given.built


@pytest.mark.once
def test_a_saved_run_keeps_an_optimizers_name_and_asks_for_an_object(tmp_path):
    eg.EvoGO(BOUNDS, optimizer="adamw", callbacks=[keras.callbacks.History()]).save(tmp_path / "a")
    assert eg.EvoGO.load(tmp_path / "a").run.config.optimizer == "adamw"
    eg.EvoGO(BOUNDS, optimizer=keras.optimizers.SGD()).save(tmp_path / "b")
    with pytest.raises(ValueError, match=r"load\(path, optimizer=...\)"):
        eg.EvoGO.load(tmp_path / "b").ask()
    assert len(eg.EvoGO.load(tmp_path / "b", optimizer=keras.optimizers.SGD()).ask(3)) == 3


def test_the_two_kinds_of_callback_are_told_apart():
    with pytest.raises(ValueError, match="pass callback= to minimize"):
        eg.minimize(bowl, BOUNDS, callbacks=[print])
    for wrong in (keras.callbacks.History(), [keras.callbacks.History()]):
        with pytest.raises(ValueError, match=r"pass callbacks=\["):
            eg.minimize(bowl, BOUNDS, callback=wrong)
    with pytest.raises(ValueError, match=r"pass callbacks=\["):
        eg.EvoGO(BOUNDS, callback=print)


def test_the_model_and_the_optimizer_take_each_others_points(tmp_path):
    space = {"heat": eg.Real(0, 0.1), "solvent": eg.Choice(["water", "oil"]), "n": eg.Integer(1, 9)}
    optimizer = eg.EvoGO(space, 30, pool="none")
    points = optimizer.ask()
    optimizer.tell(points, [-p["heat"] + (p["solvent"] == "oil") for p in points])
    optimizer.model.save(tmp_path / "named.keras")
    model = eg.models.load_model(tmp_path / "named.keras")
    moved = model.predict(points, verbose=0)
    assert sum(p["solvent"] == "water" for p in moved) > 20
    rows = model.predict(optimizer.result().history.rows, verbose=0)
    np.testing.assert_allclose(
        optimizer.predict(rows).mean, optimizer.predict(moved).mean, atol=1e-4
    )
    optimizer.model.export(tmp_path / "served", verbose=False)
    served = tf.saved_model.load(str(tmp_path / "served"))
    np.testing.assert_allclose(served.serve(optimizer.result().history.rows), rows, atol=1e-5)
    optimizer.tell(moved[:1], [0.0])
    assert optimizer.result().history.x[-1] == moved[0]


@pytest.mark.once
def test_the_surrogates_are_gpflow_models_of_the_advice(rng):
    optimizer = eg.EvoGO(BOUNDS, objectives={"a": "max"}, outcome_constraints=["b <= 9"])
    x = rng.uniform(-5, 5, (30, 3))
    optimizer.tell(x, [{"a": -bowl(row) + rng.normal(), "b": row[0]} for row in x])
    models, advice = optimizer.surrogates, optimizer.recommend()
    assert list(models) == ["a", "b"]
    fitted = optimizer._search.outcomes()
    medians = fitted.objectives.scales.values(np, fitted.means(advice.x[None])).ravel()
    for (name, model), median in zip(models.items(), medians, strict=True):
        assert isinstance(model, gpflow.models.GPR)
        assert np.isfinite(model.training_loss())
        mean, _ = model.predict_f(model.encode([advice.x]))
        assert model.decode(mean).item() == pytest.approx(median, abs=1e-3)
        assert advice.interval[name][0] < median < advice.interval[name][1]
    assert list(batches(1, population_size=6).surrogates) == ["value"]


@pytest.mark.once
def test_a_users_kernel_serves_small_batches():
    optimizer = batches(
        5, population_size=6, kernel=lambda dim: gpflow.kernels.SquaredExponential()
    )
    assert isinstance(optimizer.surrogates["value"].kernel.local, gpflow.kernels.SquaredExponential)
    assert optimizer.result().fun < 0.01


@pytest.mark.once
def test_a_log_keeps_its_columns_and_its_count_through_methods_and_corrections(tmp_path):
    log = keras.callbacks.CSVLogger(tmp_path / "log.csv", append=True)
    optimizer = batches(2, population_size=30, callbacks=[log])
    optimizer.correct(ids=[0], y=[1.0])
    optimizer.ask()
    table = np.genfromtxt(tmp_path / "log.csv", delimiter=",", names=True)
    assert table["epoch"].tolist() == list(range(24))
    assert (np.isnan(table["violation"]) != np.isnan(table["similarity"])).all()
    assert len(copy.deepcopy(optimizer).pending()) == 30


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"callbacks": keras.callbacks.ModelCheckpoint("m.keras")}, "Save optimizer.model"),
        ({"callbacks": keras.callbacks.ReduceLROnPlateau("loss")}, "with a schedule"),
        ({"optimizer": keras.optimizers.Adam}, "an object such as"),
        ({"kernel": gpflow.kernels.Matern32(lengthscales=[1, 1])}, "each of its 3 inputs"),
    ],
)
def test_what_cannot_work_is_refused_before_any_evaluation(settings, message):
    with pytest.raises(ValueError, match=message):
        eg.EvoGO(BOUNDS, **settings)


@pytest.mark.once
def test_one_kernel_object_serves_each_outcome_apart(rng):
    kernel, x = gpflow.kernels.Matern52(active_dims=[0, 1]), rng.uniform(-5, 5, (20, 3))
    optimizer = eg.EvoGO(BOUNDS, objectives={"a": "min", "b": "min"}, kernel=kernel)
    optimizer.tell(x, [{"a": np.sin(row[0] * row[1] / 9), "b": row[1]} for row in x])
    lengths = {float(m.kernel.local.lengthscales.numpy()) for m in optimizer.surrogates.values()}
    assert len(lengths | {float(kernel.lengthscales.numpy())}) == 3


@pytest.mark.parametrize("wrong", [[[0, 0]], [[1, 1, 1]], [{"a": 1}], [[-1, 2]]])
def test_a_pareto_set_says_what_it_takes(wrong):
    with pytest.raises(ValueError, match="takes preferences"):
        eg.models.load_model(TESTS / "data" / "format-2.keras").predict(wrong)
