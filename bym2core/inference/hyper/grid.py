"""Integration over the hyperparameters: a grid that grows until it covers the mass, then is refined where rough."""

from collections.abc import Callable
from dataclasses import astuple, dataclass
from itertools import combinations_with_replacement, product
from typing import Generic

import numpy as np

from bym2core.inference.ep.propagation import Propagator, State
from bym2core.inference.ep.sites import Sites
from bym2core.inference.hyper.coordinates import Coordinates
from bym2core.inference.hyper.integration import EP_DID_NOT_SETTLE, Integration, Summary
from bym2core.inference.hyper.mode import Mode
from bym2core.inference.hyper.space import Space
from bym2core.inference.hyper.surface import Interpolation
from bym2core.inference.linear.solvers import NumericalError
from bym2core.inference.runtime import PARALLEL_FROM, in_parallel
from bym2core.messages import Progress

Index = tuple[int, ...]


@dataclass(frozen=True)
class _Resolution:
    spacing: float
    """The step, in standard deviations of the posterior."""
    depth: float
    """The fall in log mass that the grid must cover."""
    interpolation_error: float
    """The share of the mass on which two interpolants may disagree."""


@dataclass(frozen=True)
class _Budget:
    finest: _Resolution
    max_nodes: int
    check_points: int
    """Along each axis of the fine grid on which the interpolant is checked."""
    final_points: int


# By the number of free hyperparameters. Nodes grow as a power of that number, so each more must be coarser.
BUDGETS = {
    1: _Budget(_Resolution(0.4, 12.0, 0.006), 300, 201, 801),
    2: _Budget(_Resolution(1.0, 9.0, 0.006), 900, 51, 131),
    3: _Budget(_Resolution(1.35, 7.5, 0.006), 3000, 23, 49),
}
_COARSEST = _Resolution(1.7, 4.2, 0.02)  # Enough for a posterior that is close to Gaussian.
_CHEAP_COST = 500  # In areas. Up to here the finest grid is quick; at ten times this, nodes are spared in full.
_NARROW_WIDTHS, _SAVING_BY_WIDTH = (0.6, 1.0), (1.0, 0.2)  # Wider posteriors are skewed, and need their nodes.
_ATTEMPTS = 4  # At placing the grid. The first fails only if the curvature at the mode misleads.
_NARROWEST_SD, _ADDED_SD = 0.33, 0.08  # In steps: a narrower posterior falls between nodes; a floor for the next try.
_WIDENING = 3  # Of the covariance, after a grid that ran out of nodes.
_REFINEMENTS = 8  # Each adds 2^dimensions nodes. A surface that needs more is reported as rough.
_NEAREST_OLD_NODE, _NEAREST_NEW_NODE = 0.1, 0.25  # In steps. Closer nodes add nothing but ill-conditioning.
_TOO_ROUGH, _TOO_UNSETTLED = 0.05, 0.002  # Shares of the mass past which quantiles could be visibly wrong.
_MATTERS = 3  # In log mass: a twentieth. A failure this near the best node, or a prior this far off its mode, counts.
_SITES_KEPT = 5_000_000  # In areas times nodes; older warm starts are dropped past this.
_NEGLIGIBLE = 13.0  # Nodes this far below the best, in log mass, only shape the interpolant.


@dataclass(eq=False)
class Node(Generic[Summary]):
    theta: np.ndarray
    log_evidence: float
    log_mass: float
    converged: bool
    sites: Sites | None
    summary: Summary | None


def on_grid(
    propagator: Propagator, space: Space, mode: Mode, summarise: Callable[[State], Summary], progress: Progress
) -> Integration[Summary]:
    """The `Integrator` for as many free hyperparameters as `BUDGETS` covers."""
    return _Grid(propagator, space, mode, summarise, progress).integrate()


class _Grid(Generic[Summary]):
    def __init__(
        self,
        propagator: Propagator,
        space: Space,
        mode: Mode,
        summarise: Callable[[State], Summary],
        progress: Progress,
    ) -> None:
        self._propagator, self._space, self._summarise, self._progress = propagator, space, summarise, progress
        self._dimensions, self._sites = len(space.priors), mode.state.next_sites
        self._budget, self._has_sites = BUDGETS[self._dimensions], not propagator.rows.likelihood.conjugate
        self._resolution = self._resolution_for(mode.curvature)
        theta = mode.state.theta[space.free]
        self._coordinates = Coordinates.around(space, theta, mode.curvature, self._resolution.spacing)
        self._nodes: list[Node[Summary]] = []
        self._evaluations, self._failures, self._share_done = 0, 0, 0.0

    def integrate(self) -> Integration[Summary]:
        for attempt in range(1, _ATTEMPTS + 1):
            covered = self._grow()
            check = self._interpolate(self._budget.check_points if covered else self._budget.final_points)
            centre = check.mass @ check.places
            covariance = (check.places - centre).T @ (check.mass[:, None] * (check.places - centre))
            resolved = np.linalg.eigvalsh(covariance)[0] > _NARROWEST_SD**2
            if (covered and resolved) or attempt == _ATTEMPTS:
                break
            self._move_to(centre, (covariance + _ADDED_SD**2 * np.eye(len(centre))) * (1 if covered else _WIDENING))
        interpolation_error = self._refine(check)
        final = self._interpolate(self._budget.final_points)
        weights = final.node_weights()
        summaries = {k: summary for k in np.flatnonzero(weights) if (summary := self._nodes[k].summary) is not None}
        unsettled = 1 - sum(weights[k] for k in summaries if self._nodes[k].converged)
        doubts = {
            "the hyperparameters' posterior is wider than the grid could cover": not covered,
            "the hyperparameters' posterior is too rough for the grid": interpolation_error > _TOO_ROUGH
            or not resolved,
            "the algebra broke down at hyperparameters that matter": self._failures > 0,
            EP_DID_NOT_SETTLE: unsettled > _TOO_UNSETTLED,
        }
        reasons, kept = tuple(reason for reason, holds in doubts.items() if holds), weights[list(summaries)]
        return Integration(final.surface(), list(summaries.values()), kept / kept.sum(), self._evaluations, reasons)

    def _move_to(self, centre: np.ndarray, covariance: np.ndarray) -> None:
        """Both are in the present grid's steps."""
        origin, steps = self._coordinates.origin, self._coordinates.steps
        self._coordinates = self._coordinates.fitted_to(
            origin + steps @ centre, steps @ covariance @ steps.T, self._resolution.spacing
        )

    def _resolution_for(self, curvature: np.ndarray) -> _Resolution:
        """A narrow posterior is close to Gaussian, and few nodes are then as good as many. Small problems get many."""
        width = (np.sqrt(np.diag(np.linalg.inv(curvature))) * np.where(self._space.is_share, 1, 2)).max()
        costly = np.clip(np.log10(self._propagator.cost / _CHEAP_COST), 0, 1)
        saving = float(np.interp(width, _NARROW_WIDTHS, _SAVING_BY_WIDTH) * costly)
        ends = zip(astuple(self._budget.finest), astuple(_COARSEST), strict=True)
        return _Resolution(*(fine + (coarse - fine) * saving for fine, coarse in ends))

    def _best(self) -> float:
        return max((node.log_mass for node in self._nodes), default=-np.inf)

    def _log_prior_mass(self, theta: np.ndarray) -> float:
        ends = self._coordinates.cell(theta).T
        return sum(prior.log_mass(*span) for prior, span in zip(self._space.priors, ends, strict=True))

    def _evaluate(self, jobs: list[tuple[np.ndarray, Sites]]) -> list[Node | None]:
        best = self._best()

        def one(job: tuple[np.ndarray, Sites]) -> Node | None:
            self._progress(self._share_done, "Integrating over σ and φ")
            try:
                state = self._propagator.run(self._space.full(job[0]), job[1])
            except NumericalError:
                return None
            log_mass = state.log_evidence + self._log_prior_mass(job[0])
            summary = self._summarise(state) if log_mass > best - _NEGLIGIBLE else None
            sites = state.next_sites if self._has_sites else self._sites
            return Node(job[0], state.log_evidence, log_mass, state.converged, sites, summary)

        nodes = in_parallel(one, jobs, self._propagator.cost >= PARALLEL_FROM)
        self._evaluations += len(jobs)
        # For the progress bar alone: the bulk spans about five standard deviations along each axis.
        self._share_done = 1 - 0.5 ** (self._evaluations / (5.0 / self._resolution.spacing) ** self._dimensions)
        return nodes

    def _grow(self) -> bool:
        """Add the neighbours of every node that holds mass. False if that takes too many nodes."""
        self._nodes, self._failures = [], 0
        origin = (0,) * self._dimensions
        placed: dict[Index, Node | None] = {}
        wanted: dict[Index, Node | None] = {origin: None}
        probed = False
        while wanted:
            if len(placed) > self._budget.max_nodes:
                return False
            places = {index: theta for index in wanted if (theta := self._coordinates.theta_at(index)) is not None}
            jobs = [(theta, self._warm_start(index, placed)) for index, theta in places.items()]
            if self._propagator.cost * len(self._nodes) > _SITES_KEPT:
                for spent in self._nodes:
                    spent.sites = None
            placed |= dict.fromkeys(wanted) | dict(zip(places, self._evaluate(jobs), strict=True))
            self._nodes += [node for index in places if (node := placed[index])]
            if not self._nodes:
                raise NumericalError("No point of the grid could be evaluated.")
            best = self._best()
            parents = [wanted[index] for index in places if placed[index] is None]
            self._failures += sum(parent is not None and parent.log_mass > best - _MATTERS for parent in parents)
            wanted = {}
            for index, node in sorted(placed.items(), key=lambda item: item[1].log_mass if item[1] else -np.inf):
                # The nearest two rings are always placed: they are the fewest nodes that fix a quadratic.
                if node and (node.log_mass > best - self._resolution.depth or sum(map(abs, index)) < 2):
                    wanted |= {near: node for near in _neighbours(index) if near not in placed}
            if not wanted and not probed:
                probed, wanted = True, dict.fromkeys(index for index in self._other_modes() if index not in placed)
        return True

    def _warm_start(self, index: Index, placed: dict[Index, Node | None]) -> Sites:
        """Sites carried on in a line from two nodes, or around a corner from three, which mostly saves a sweep."""

        def sites_at(place: Index) -> Sites | None:
            node = placed.get(place)
            return node.sites if node else None

        near = [(place, sites) for place in _neighbours(index) if (sites := sites_at(place))]
        if self._has_sites:
            for (one, of_one), (other, of_other) in reversed(list(combinations_with_replacement(near, 2))):
                across = sites_at(tuple(a + b - c for a, b, c in zip(one, other, index, strict=True)))
                if across and (carried := of_one.plus_difference(of_other, across)):
                    return carried
        return near[0][1] if near else self._sites

    def _other_modes(self) -> list[Index]:
        """A prior that the data have dragged far from its own mode may keep a second one there."""
        theta, found = max(self._nodes, key=lambda node: node.log_mass).theta, []
        for axis, prior in enumerate(self._space.priors):
            rise = prior.log_density(np.asarray(prior.mode)) - prior.log_density(np.asarray(theta[axis]))
            if rise > _MATTERS and not prior.hyperparameter.is_share:
                other = np.where(np.arange(len(theta)) == axis, prior.mode, theta)
                (probe,) = self._evaluate([(other, self._sites)])
                if probe and probe.log_mass > self._best() - self._resolution.depth:
                    nearest = tuple(int(k) for k in np.round(self._coordinates.in_steps(other)))
                    found += [nearest, *_neighbours(nearest)]
        return found

    def _interpolate(self, points: int) -> Interpolation:
        theta, evidence, log_mass = (
            np.array([getattr(node, name) for node in self._nodes]) for name in ("theta", "log_evidence", "log_mass")
        )
        try:
            return Interpolation(self._space, self._coordinates, theta, evidence, log_mass, points)
        except (ValueError, np.linalg.LinAlgError) as error:
            raise NumericalError("Too few points of the grid could be evaluated.") from error

    def _refine(self, check: Interpolation) -> float:
        """Add nodes where two interpolants disagree. Returns the share of the mass on which they still do."""
        for _ in range(_REFINEMENTS):
            disagreement = np.abs(check.mass - check.mass_by("quintic")[0]) / 2
            if disagreement.sum() < self._resolution.interpolation_error:
                break
            by_node, chosen = np.bincount(check.nearest, disagreement), []
            room = check.distance > _NEAREST_OLD_NODE
            for node in np.argsort(-by_node, kind="stable")[: 2**self._dimensions]:
                worth = np.where(room & (check.nearest == node), disagreement * check.distance, 0)
                if worth.any():
                    chosen.append((check.theta[worth.argmax()], self._nodes[node].sites or self._sites))
                    room &= np.linalg.norm(check.places - check.places[worth.argmax()], axis=1) > _NEAREST_NEW_NODE
            self._nodes += [node for node in self._evaluate(chosen) if node]
            check = self._interpolate(self._budget.check_points)
        return float(disagreement.sum())


def _neighbours(index: Index) -> list[Index]:
    return [
        (*index[:axis], index[axis] + side, *index[axis + 1 :]) for axis, side in product(range(len(index)), (-1, 1))
    ]
