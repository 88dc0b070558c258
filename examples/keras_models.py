"""Give the optimizer a generator of your own, then train, save and load its Keras model."""

import keras
import numpy as np

import evogo_keras as eg

problem = eg.problems.get("levy", dim=4)


def generator(dim):
    hidden = keras.layers.Dense(32, "gelu", kernel_initializer=keras.initializers.HeNormal(0))
    output = keras.layers.Dense(dim, kernel_initializer="zeros")
    return keras.Sequential([keras.Input((dim,)), hidden, output])


optimizer = eg.EvoGO(problem.bounds, population_size=100, generator=generator)
points = optimizer.ask()
values = problem(points)
optimizer.tell(points, values)

model = optimizer.model  # a copy of γ, γ′ and the frozen GP
superior, inferior = np.split(points[np.argsort(values)], [10])
model.compile(keras.optimizers.AdamW(1e-3))
history = model.fit(
    eg.models.PairBatches(inferior, superior, steps=10),
    epochs=5,
    callbacks=[keras.callbacks.EarlyStopping("loss", patience=2)],
    verbose=0,
)
model.save("levy.keras")

offspring = eg.models.load_model("levy.keras").predict(inferior, verbose=0)
before, after = np.median(problem(inferior)), np.median(problem(offspring))
print(f"logged terms: {', '.join(history.history)}")
print(f"median value: {before:.0f} before γ, {after:.0f} after")
