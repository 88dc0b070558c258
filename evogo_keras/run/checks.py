"""Refusing a run that cannot work, before anything is evaluated."""

import difflib

import numpy as np

from evogo_keras.config import AdaptiveConfig
from evogo_keras.run.run import Run
from evogo_keras.space.constraints import FUNCTION
from evogo_keras.space.region import Region


def check_run(run: Run) -> None:
    """Raise if the preset cannot serve the goals, or if they contradict the space."""
    if run.is_plain:
        return
    check_pool(run, "Constraints, formulas, targets, several objectives and variables with roles")
    if run.space.contexts and len(run.goals.signs) > 1:
        raise ValueError(
            "With contexts, γ gives one best design for each, so there is one objective. Join the "
            "objectives in a formula, or turn the others into outcome_constraints."
        )
    from evogo_keras.space.design import check_not_empty

    check_not_empty(region := run.asked_region())
    for row in run.x0[~region.allows(run.x0)][:1]:
        broken = next(c for c in region.constraints if not Region(run.space, [c]).allows(row[None]))
        raise ValueError(
            f"x0 = {run.space.to_points(row[None])[0]} breaks the constraint {broken.label}. "
            "Correct it, or evaluate it yourself and tell its value."
        )


def check_pool(run: Run, subject: str) -> None:
    if not isinstance(run.config, AdaptiveConfig):
        raise ValueError(
            f"{subject} need the default preset. The paper preset has one objective and no "
            "constraint, as published. Leave preset out."
        )
    if not run.config.has_pool:
        raise ValueError(
            f"{subject} need the pool, with its own GPs, γ and loss. Leave out any generator, "
            "surrogate or criterion of your own, and pool='none'."
        )


def never_told(run: Run, patience: int) -> list[str]:
    """A remark on each name in a formula that has had no value in so many points.

    One that looks like a variable's name gets it at once.
    """
    if not run.goals.formulas:
        return []
    told, remarks = np.isfinite(run.outcomes(run.archive.finished_ids())), []
    for name, has_value in zip(run.goals.scalars, told.any(axis=0), strict=False):
        alike = difflib.get_close_matches(name, run.space.names, 1, 0.75)
        if told.any() and not has_value and (alike or len(told) >= patience):
            remedy = f"Correct it to the variable {alike[0]!r}" if alike else "Correct the formula"
            remarks.append(
                f"No point has a value for {name!r}. {remedy}, or give it as an outcome."
            )
    return remarks


def check_region_is_whole(region: Region) -> None:
    if region.lacks_functions:
        raise ValueError(
            "This run has a constraint that is a Python function, which a file does not hold. "
            "Give the constraints again: EvoGO.load(path, constraints=...)."
        )


def same_region(stored: Region, constraints: object) -> Region:
    """A saved run's region, with its functions given again."""
    region = Region.of(stored.space, constraints)
    if region.described != stored.described:
        raise ValueError(
            f"The saved run's constraints are {stored.described}, with {FUNCTION} for a Python "
            f"function, and these are {region.described}. Give the same."
        )
    return region
