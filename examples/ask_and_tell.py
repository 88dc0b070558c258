"""Run the loop yourself, with named variables, and keep the run in a file between rounds."""

import math

import evogo_keras as eg

space = {
    "temperature": eg.Real(20, 90),
    "minutes": eg.Integer(1, 60),
    "solvent": eg.Choice(["water", "ethanol", "acetone"]),
}


def measure_yield(temperature, minutes, solvent):
    """Stands in for an experiment. The best yield is 92."""
    peak = {"water": 70, "ethanol": 92, "acetone": 55}[solvent]
    return peak * math.exp(-(((temperature - 64) / 30) ** 2) - ((minutes - 35) / 40) ** 2)


eg.EvoGO(space, population_size=24, maximize=True).save("reaction.evogo", overwrite=True)

for _ in range(6):
    optimizer = eg.EvoGO.load("reaction.evogo")
    batch = optimizer.ask()
    optimizer.tell(batch, [measure_yield(**point) for point in batch])
    optimizer.save("reaction.evogo")
    optimizer.close()

result = optimizer.result()
print(f"yield {result.fun:.1f} at {result.x}")
