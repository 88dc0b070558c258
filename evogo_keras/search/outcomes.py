"""A fitted GP for each outcome and for failure. The pool, the advice and the report share them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from evogo_keras.run.evidence import LEAST_VALUES, Evidence
from evogo_keras.run.front import Standing
from evogo_keras.search.encoding import Encoding
from evogo_keras.search.fits import MOST_POINTS, Fitted, broken_options, columns_of, fitted
from evogo_keras.search.loans import Loans
from evogo_keras.search.method import Rng
from evogo_keras.search.objectives import FAILURE, Derivation, Objectives, in_use
from evogo_keras.space import Array, Space
from evogo_keras.space.constraints import as_read
from evogo_keras.space.region import Region

if TYPE_CHECKING:
    from evogo_keras.gp.local import KernelBuilder
    from evogo_keras.gp.outcome import Outcome, OutcomeFitter

_FAVOURED = 10  # the best and the latest so many weigh about alike; beyond, weight falls as 1/rank
_ELITES = (8, 200)  # the fewest, and the most of a large front
_POINTS_AN_ELITE = 20  # so that the parents of a large run stay diverse
_COARSE = 0.05  # of a range; with wider steps, a variable counts as levels
_VARIANTS, _MOST_VARIED = 12, 100  # sets of hyperparameters, and how many each may have

_CHUNK = 4096  # rows
_UNDEFINED = 1e3  # the target of a formula that has no value


@dataclass(frozen=True)
class Outcomes:
    """The GPs of the outcomes that are numbers come first, then failure's, then the lists'.

    Attributes:
        elites: Good rows that the region allows, best first.
        settled: The best results in the region, which a new point has to beat.
        front_size: How many of the first elites are on the front, or else are nearest to it.
    """

    evidence: Evidence
    region: Region
    encoding: Encoding
    fitter: "OutcomeFitter"
    fits: dict[str, Fitted]
    elites: Array
    settled: Array
    front_size: int

    @classmethod
    def fit(
        cls, evidence: Evidence, region: Region, kernel: "KernelBuilder | None", loans: Loans
    ) -> "Outcomes":
        """Fit each GP to the rows that have its outcome."""
        if not (evidence.is_enough and region.space.dim):
            raise RuntimeError(
                f"There is no model yet. Tell at least {LEAST_VALUES} values of each outcome."
            )
        from evogo_keras.gp.outcome import OutcomeFitter

        space, standing, rng = region.space, evidence.standing, evidence.rng("fit")
        encoding, ranking = Encoding(space, len(evidence.labels)), standing.ranking()
        order, best = _by_importance(evidence, space, ranking, rng), _elites(standing, ranking, rng)
        fitter, elites = loans.get(OutcomeFitter, encoding.axes, kernel), evidence.rows[best]
        centre = encoding(elites[: _ELITES[0]]).mean(axis=0)
        fits = {
            name: fitted(evidence, encoding, fitter, name, values, order, centre)
            for name, values in columns_of(standing).items()
        }
        size, settled = max(1, min(len(standing.front), len(best))), best[standing.is_allowed[best]]
        found = cls(evidence, region, encoding, fitter, fits, elites, evidence.rows[settled], size)
        is_by_value = standing.is_allowed.all() and not space.needs_models
        return found if is_by_value else found.within(region)

    def within(self, region: Region) -> "Outcomes":
        """With the elites that the model expects most of, once they are moved into this region."""
        evidence, standing, space = self.evidence, self.evidence.standing, self.space
        rng, best = evidence.rng("within"), standing.ranking()[:MOST_POINTS]
        if self.objective_count > 1:
            rows = self.elites
        else:
            rows = np.unique(
                evidence.rows[np.union1d(best, next(iter(self.fits.values())).rows)], axis=0
            )
        rows = region.repaired(space.snapped(rows), rng)
        own = evidence.rows[best[standing.is_allowed[best] & ~standing.failed[best]]]
        own = own[(self.encoding.as_results(region.pinned(own)) == self.encoding(own)).all(axis=1)]
        if self.objective_count == 1:
            most = max(len(self.elites), _ELITES[0])
            rows, own = (self._best(np.unique(part, axis=0))[:most] for part in (rows, own))
        return replace(self, region=region, elites=rows, settled=own[: len(rows)])

    @property
    def space(self) -> Space:
        return self.region.space

    @property
    def gps(self) -> list["Outcome"]:
        return [fit.gp for fit in self.fits.values()]

    @property
    def objective_count(self) -> int:
        return len(self.evidence.standing.goals.signs)

    @cached_property
    def objectives(self) -> Objectives:
        scales = {name: fit.gp.scale for name, fit in self.fits.items()}
        return Objectives.of(self.evidence.standing, scales)

    @cached_property
    def derivation(self) -> Derivation | None:
        goals = self.evidence.standing.goals
        names, variables = (*goals.names, *{FAILURE} & {*self.fits}), tuple(goals.variables.items())
        return (
            Derivation(tuple(self.fits), names, goals.formulas, variables)
            if goals.formulas
            else None
        )

    @cached_property
    def gaps(self) -> Array:
        """How far the elites lie above the reference, in spans: from -1 to 0 on the front."""
        return np.asarray(self.objectives.gaps(np, self.means(self.elites))[..., 0].T)

    @cached_property
    def variants(self) -> list["Outcomes"]:
        """The same with other hyperparameters that the data allow, unless those are too many."""
        if len(self.fitter.default) > _MOST_VARIED:
            return [self] * _VARIANTS
        rng, found = self.evidence.rng("variants"), [dict(self.fits) for _ in range(_VARIANTS)]
        for name in self.evidence.standing.goals.scalars:
            for fits, gp in zip(
                found, self.fitter.variants(self.fits[name].gp, _VARIANTS, rng), strict=True
            ):
                fits[name] = fits[name]._replace(gp=gp)
        return [replace(self, fits=fits) for fits in found]

    @property
    def suspects(self) -> list[int]:
        """The ids of the readings that a GP doubts."""
        rows = np.concatenate([fit.doubted for fit in self.fits.values()])
        return sorted({*self.evidence.ids[rows].tolist()})

    def marginals(self, rows: Array) -> Array:
        """The means and the standard deviations of the GPs' targets: by GP, by row, in a column."""
        numbers, size = self.encoding.numbers, _CHUNK // max(len(self.encoding.numbers.scatter), 1)
        parts = map(self.encoding.as_results, np.split(rows, range(size, len(rows), size)))
        found = [[in_use(gp.posterior, numbers, inputs) for gp in self.gps] for inputs in parts]
        return np.concatenate(found, axis=2).swapaxes(0, 1)

    def scatters(self, rows: Array) -> Array:
        """The deviations that the tolerances add to the GPs' targets, in the same shape."""
        numbers = self.encoding.numbers
        inputs = numbers.scattered(np, self.encoding.as_results(rows))
        means = np.array([gp.posterior.moments(inputs)[0] for gp in self.gps])
        return np.asarray(means.reshape(len(means), len(numbers.scatter), -1, 1).std(axis=1))

    def derived(self, rows: Array, targets: Array) -> Array:
        """The quantities' targets, from the GPs' at these rows or from draws of those."""
        read = as_read(self.space, rows)
        with np.errstate(all="ignore"):
            found = self.objectives.derived(np, self.derivation, read, targets)
        return np.where(np.isfinite(found), found, _UNDEFINED)

    def means(self, rows: Array) -> Array:
        return self.derived(rows, self.marginals(rows)[0])

    def joint_draws(self, rows: Array, size: int, rng: Rng) -> tuple[Array, Array]:
        """The GPs' means, and draws of their errors, in opposite pairs."""
        inputs, means, errors = self.encoding.as_results(rows), [], []
        for gp in self.gps:
            mean, factor = gp.posterior.joint(inputs)
            if mean.shape[1] > 1 or len(
                self.encoding.numbers.scatter
            ):  # with the same correlations
                mean, std = in_use(gp.posterior, self.encoding.numbers, inputs)
                factor *= std / np.linalg.norm(factor, axis=1, keepdims=True)
            half = factor.astype("f4") @ rng.standard_normal((len(rows), size // 2), "f4")
            means.append(mean)
            errors.append(np.hstack([half, -half]))
        return np.array(means), np.array(errors)

    def noises(self, inputs: Array) -> Array:
        """A measurement's variance: by GP, by row, in a column."""
        return np.array([gp.noise_at(inputs) for gp in self.gps])[..., None]

    def risks(self, rows: Array) -> Array:
        """Each row's probability of failing."""
        if FAILURE not in self.fits:
            return np.zeros(len(rows))
        gp, inputs = self.fits[FAILURE].gp, self.encoding(rows)
        mean, std = (moment[:, 0] for moment in gp.posterior.moments(inputs))
        deviations = np.sqrt(std**2 + gp.noise)
        broken = broken_options(self.evidence, list(self.space.options), rows)
        return np.asarray(np.maximum(special.ndtr(mean / deviations), broken))

    def likeness(self, first: Array, second: Array) -> float:
        """The correlation of the true values at some inputs with measurements at as many others."""
        gp, count = self.gps[0], len(first)
        inputs, centring = np.vstack([first, second]), np.kron(np.eye(2), np.eye(count) - 1 / count)
        shares = gp.posterior.arrays.get("shares", np.ones(1))
        means = centring @ gp.posterior.marginal(inputs)[0]
        products = means @ means.T + shares.sum() * gp.posterior.covariance_of_sums(
            inputs, centring
        )
        own, other = np.diagonal(products).reshape(2, -1).sum(axis=1)
        noise = shares.sum() * gp.noise_at(second).sum()
        return float(np.trace(products, count) / np.sqrt(own * (other + noise) + 1e-300))

    def hopeful(self) -> "Outcomes":
        """For choosing: what is unlike anything that was tried is taken to be as good as the best.

        That has every option and level tried in good company. It counts by their share of the
        variables, since among continuous ones it would only fill the corners of the box.
        """
        hope = float(np.mean(self.space.step_widths(np.zeros(self.space.dim)) > _COARSE))
        hope *= float(np.mean(self.evidence.standing.is_allowed))
        fits = {name: fit._replace(gp=fit.hoping) for name, fit in self.fits.items()}
        for name in self.evidence.standing.goals.signs.keys() & fits.keys():
            gp = fits[name].gp
            mean = gp.prior_mean + hope * (gp.scale.warped(np, 0.0) - gp.prior_mean)
            fits[name] = fits[name]._replace(gp=gp.with_prior_mean(mean))
        return replace(self, fits=fits)

    def _best(self, rows: Array) -> Array:
        means = self.means(rows)
        violations = self.objectives.violation(np, means)[:, 0]
        return np.asarray(rows[np.lexsort([means[0, :, 0], violations])])


def _by_importance(evidence: Evidence, space: Space, ranking: Array, rng: Rng) -> Array:
    """A random order in which good and recent points come early, and some of the rest too.

    With noise that would favour luck, and with contexts the easy ones, so there only age counts.
    """
    ranks, ages = np.argsort(ranking), np.arange(len(ranking))[::-1]
    if space.contexts or evidence.has_noise:
        ranks = np.where(evidence.standing.is_allowed, 0, len(ranks))
    weights = 1 / (ranks + _FAVOURED) + 0.5 / (ages + _FAVOURED)
    return np.argsort(rng.exponential(size=len(ranking)) / weights, kind="stable")


def _elites(standing: Standing, ranking: Array, rng: Rng) -> Array:
    size = len(standing.front) if standing.costs.shape[1] > 1 else 0
    if size > _ELITES[1]:
        return np.asarray(rng.choice(standing.front, _ELITES[1], replace=False))
    best = ranking[: max(size, _ELITES[0], min(len(ranking) // _POINTS_AN_ELITE, _ELITES[1] // 4))]
    usable = best[standing.is_allowed[best] & ~standing.failed[best]]
    return np.asarray(usable if len(usable) else best)
