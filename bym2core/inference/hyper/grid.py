"""Integration over the hyperparameters: a grid that grows until it covers the mass, then is refined where rough."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement, product

import numpy as np

from bym2core.inference.ep.moments import NodeSummary
from bym2core.inference.ep.propagation import Propagator, Sites, State
from bym2core.inference.hyper.coordinates import Coordinates
from bym2core.inference.hyper.mode import Space
from bym2core.inference.hyper.surface import Interpolation, Surface
from bym2core.inference.linear.solvers import NumericalError
from bym2core.inference.runtime import in_parallel
from bym2core.messages import Progress

Index = tuple[int, ...]
# By the number of free hyperparameters.
_MOST_EFFORT = ((0.4, 12.0), (1.0, 9.0), (1.35, 7.5))
_MAX_NODES = (300, 900, 3000)
_CHECK_POINTS, _FINAL_POINTS = (201, 51, 23), (801, 131, 49)
_PARALLEL_FROM = 1_500
_SITES_KEPT = 5_000_000  # In areas times nodes; older warm starts are dropped past this.
_NEGLIGIBLE = 13.0  # Nodes this far below the best, in log mass, only shape the interpolant.


@dataclass(eq=False)
class Node:
    theta: np.ndarray
    log_evidence: float
    log_mass: float
    converged: bool
    sites: Sites | None
    summary: NodeSummary | None


@dataclass(frozen=True)
class Integration:
    surface: Surface
    summaries: list[NodeSummary]
    weights: np.ndarray
    evaluations: int
    doubts: tuple[str, ...]
    """Why the result cannot be called converged; empty if it can."""


class Grid:
    def __init__(
        self, propagator: Propagator, space: Space, summarise: Callable[[State], NodeSummary], progress: Progress
    ) -> None:
        self._propagator, self._space, self._summarise, self._progress = propagator, space, summarise, progress
        self._dimensions = len(space.priors)
        self._nodes: list[Node] = []
        self._evaluations, self._failures, self._share_done = 0, 0, 0.0

    def integrate(self, peak: State, curvature: np.ndarray) -> Integration:
        self._sites = peak.next_sites
        self._spacing, self._depth, self._roughness = self._effort(curvature)
        self._coordinates = Coordinates.around(self._space, peak.theta[self._space.free], curvature, self._spacing)
        for attempt in range(4):
            covered = self._grow()
            check = self._interpolate(_CHECK_POINTS if covered else _FINAL_POINTS)
            centre = check.mass @ check.places
            spread = (check.places - centre).T @ (check.mass[:, None] * (check.places - centre))
            resolved = np.linalg.eigvalsh(spread)[0] > 0.33**2
            if (covered and resolved) or attempt == 3:
                break
            steps = self._coordinates.steps
            spread = (spread + 0.08**2 * np.eye(len(spread))) * (1 if covered else 3)
            centre = self._coordinates.origin + steps @ centre
            self._coordinates = self._coordinates.fitted_to(centre, steps @ spread @ steps.T, self._spacing)
        roughness = self._refine(check)
        final = self._interpolate(_FINAL_POINTS)
        weights = final.node_weights()
        kept = [k for k in np.flatnonzero(weights) if self._nodes[k].summary is not None]
        unsettled = 1 - sum(weights[k] for k in kept if self._nodes[k].converged)
        doubts = {
            "the hyperparameters' posterior is wider than the grid could cover": not covered,
            "the hyperparameters' posterior is too rough for the grid": roughness > 0.05 or not resolved,
            "the algebra broke down at hyperparameters that matter": self._failures > 0,
            "expectation propagation did not settle": unsettled > 0.002,
        }
        summaries = [summary for k in kept if (summary := self._nodes[k].summary) is not None]
        reasons = tuple(reason for reason, holds in doubts.items() if holds)
        return Integration(final.surface(), summaries, weights[kept] / weights[kept].sum(), self._evaluations, reasons)

    def _effort(self, curvature: np.ndarray) -> tuple[float, float, float]:
        """The step in standard deviations, the fall in log mass to cover, and the disputed mass to tolerate.

        A narrow posterior is close to Gaussian, and few nodes are then as good as many. Small problems get many anyway.
        """
        is_share = np.array([prior.hyperparameter.is_share for prior in self._space.priors])
        width = (np.sqrt(np.diag(np.linalg.inv(curvature))) * np.where(is_share, 1, 2)).max()
        narrow = np.interp(width, [0.6, 1.0], [1.0, 0.2])
        saving = float(narrow * np.clip(np.log10(self._propagator.cost / 500), 0, 1))
        spacing, depth = _MOST_EFFORT[self._dimensions - 1]
        return spacing + (1.7 - spacing) * saving, depth + (4.2 - depth) * saving, 0.006 + 0.014 * saving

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
            sites = state.next_sites if self._propagator.problem.family.counts else self._sites
            return Node(job[0], state.log_evidence, log_mass, state.converged, sites, summary)

        nodes = in_parallel(one, jobs, self._propagator.cost >= _PARALLEL_FROM)
        self._evaluations += len(jobs)
        self._share_done = 1 - 0.5 ** (self._evaluations / (5.0 / self._spacing) ** self._dimensions)
        return nodes

    def _grow(self) -> bool:
        """Add the neighbours of every node that holds mass. False if that takes too many nodes."""
        self._nodes, self._failures = [], 0
        origin = (0,) * self._dimensions
        placed: dict[Index, Node | None] = {}
        wanted: dict[Index, Node | None] = {origin: None}
        probed = False
        while wanted:
            if len(placed) > _MAX_NODES[self._dimensions - 1]:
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
            self._failures += sum(parent is not None and parent.log_mass > best - 3 for parent in parents)
            wanted = {}
            for index, node in sorted(placed.items(), key=lambda item: item[1].log_mass if item[1] else -np.inf):
                # The nearest two rings are always placed: they are the fewest nodes that fix a quadratic.
                if node and (node.log_mass > best - self._depth or sum(map(abs, index)) < 2):
                    wanted |= {near: node for near in _neighbours(index) if near not in placed}
            if not wanted and not probed:
                probed, wanted = True, dict.fromkeys(index for index in self._other_peaks() if index not in placed)
        return True

    def _warm_start(self, index: Index, placed: dict[Index, Node | None]) -> Sites:
        """Sites carried on in a line from two nodes, or around a corner from three, which mostly saves a sweep."""

        def sites_at(place: Index) -> Sites | None:
            node = placed.get(place)
            return node.sites if node else None

        near = [(place, sites) for place in _neighbours(index) if (sites := sites_at(place))]
        if self._propagator.problem.family.counts:
            for (one, of_one), (other, of_other) in reversed(list(combinations_with_replacement(near, 2))):
                across = sites_at(tuple(a + b - c for a, b, c in zip(one, other, index, strict=True)))
                if across and (carried := of_one.plus_difference(of_other, across)):
                    return carried
        return near[0][1] if near else self._sites

    def _other_peaks(self) -> list[Index]:
        """A prior that the data have dragged far from its own peak may keep a second mode there."""
        theta, found = max(self._nodes, key=lambda node: node.log_mass).theta, []
        for axis, prior in enumerate(self._space.priors):
            rise = prior.log_density(np.asarray(prior.mode)) - prior.log_density(np.asarray(theta[axis]))
            if rise > 3 and not prior.hyperparameter.is_share:
                other = np.where(np.arange(len(theta)) == axis, prior.mode, theta)
                (probe,) = self._evaluate([(other, self._sites)])
                if probe and probe.log_mass > self._best() - self._depth:
                    nearest = tuple(int(k) for k in np.round(self._coordinates.in_steps(other)))
                    found += [nearest, *_neighbours(nearest)]
        return found

    def _interpolate(self, points: tuple[int, ...]) -> Interpolation:
        theta, evidence, log_mass = (
            np.array([getattr(node, name) for node in self._nodes]) for name in ("theta", "log_evidence", "log_mass")
        )
        try:
            return Interpolation(
                self._space, self._coordinates, theta, evidence, log_mass, points[self._dimensions - 1]
            )
        except (ValueError, np.linalg.LinAlgError) as error:
            raise NumericalError("Too few points of the grid could be evaluated.") from error

    def _refine(self, check: Interpolation) -> float:
        """Add nodes where two interpolants disagree. Returns the share of the mass that they still dispute."""
        for _ in range(8):
            dispute = np.abs(check.mass - check.mass_by("quintic")[0]) / 2
            if dispute.sum() < self._roughness:
                break
            by_node, chosen = np.bincount(check.nearest, dispute), []
            room = check.distance > 0.1
            for node in np.argsort(-by_node, kind="stable")[: 2**self._dimensions]:
                worth = np.where(room & (check.nearest == node), dispute * check.distance, 0)
                if worth.any():
                    chosen.append((check.theta[worth.argmax()], self._nodes[node].sites or self._sites))
                    room &= np.linalg.norm(check.places - check.places[worth.argmax()], axis=1) > 0.25
            self._nodes += [node for node in self._evaluate(chosen) if node]
            check = self._interpolate(_CHECK_POINTS)
        return float(dispute.sum())


def _neighbours(index: Index) -> list[Index]:
    return [
        (*index[:axis], index[axis] + side, *index[axis + 1 :]) for axis, side in product(range(len(index)), (-1, 1))
    ]
