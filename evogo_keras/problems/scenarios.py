"""The problems that are played by rules of their own, and end with one score."""

from collections.abc import Callable
from functools import partial

from evogo_keras.problems import knowledge
from evogo_keras.problems.base import Problem
from evogo_keras.problems.knowledge import Calibration, Contextual, described, related, screened
from evogo_keras.problems.readings import Barrels, Readings, bump, hill

_LORENTZIAN = partial(knowledge.line, is_lorentzian=True)

#: For each name: its variables, its batches, their size, and how to build it from a seed.
SCENARIOS: dict[str, tuple[int, int, int, Callable[[int], Problem]]] = {
    "old-hill": (3, 1, 24, lambda _: Readings(hill, 5)),
    "old-bump": (3, 1, 24, lambda _: Readings(bump, 5)),
    "outlier-hill": (3, 1, 30, lambda _: Readings(hill, 1, blunder=30)),
    "outlier-bump": (3, 1, 30, lambda _: Readings(bump, 1, blunder=30)),
    "searched-hill": (3, 6, 8, lambda _: Readings(hill, 3)),
    "limit-hill": (3, 6, 8, lambda _: Readings(hill, edge=0.4)),
    "failing-hill": (3, 6, 8, lambda _: Readings(hill, edge=0.5)),
    "barrel-30": (4, 1, 30, lambda _: Barrels()),
    "barrel-100": (4, 1, 100, lambda _: Barrels()),
    "earlier-arylation": (4, 5, 2, partial(related, "arylation", "temperature", 115, 2)),
    "earlier-amination": (3, 5, 2, partial(related, "amination-all", "aryl_halide", 90, 2)),
    "earlier-deoxyfluorination": (
        2,
        5,
        1,
        partial(related, "deoxyfluorination", "substrate", 45, 1),
    ),
    "earlier-amidation": (3, 5, 2, partial(related, "amidation", "nucleophile", 90, 2)),
    "described-arylation": (
        5,
        10,
        5,
        lambda _: described("arylation", "base", "ligand", "solvent"),
    ),
    "fidelity-cofs": (1, 6, 2, lambda _: screened("cofs", 0.065)),
    "fidelity-freesolv": (1, 6, 2, lambda _: screened("freesolv", 0.1)),
    "context-helix": (13, 10, 30, lambda _: Contextual(knowledge.helix, 1, 13)),
    "context-arm": (8, 10, 50, lambda _: Contextual(knowledge.arm, 2, 8)),
    "curve-spill": (4, 10, 5, partial(Calibration, knowledge.spill, 4)),
    "curve-peaks": (12, 10, 20, partial(Calibration, knowledge.peaks, 12)),
    "curve-valley": (10, 10, 20, partial(Calibration, knowledge.valley, 10)),
    "curve-basins": (4, 10, 8, partial(Calibration, knowledge.ringing, 4)),
    "curve-noise": (3, 10, 8, partial(Calibration, knowledge.growth, 3, noise=0.05)),
    "curve-mismatch": (5, 10, 8, partial(Calibration, knowledge.line, 5, nature=_LORENTZIAN)),
}
