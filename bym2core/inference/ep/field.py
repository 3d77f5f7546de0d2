"""The prior of the latent field as the options make it: its scale, its constraints and its flat directions."""

import numpy as np

from bym2core.inference.linear.bordered import Bordered, ComponentSums, unit_columns
from bym2core.inference.linear.scaling import scaling_of
from bym2core.messages import InputError
from bym2core.model.problem import Constraints, Problem
from bym2core.model.propriety import require_determined

# Each free level is a dense column of the border, so their number and their memory are both limited.
_MAX_FREE_LEVELS, _MAX_FLAT_CELLS = 500, 50_000_000
_ANY_LOADINGS = (0.6, 0.8)  # Ranks are the same at all positive loadings.
_ZERO_SINGULAR_VALUE, _ZERO_EIGENVALUE = 1e-9, 1e-11  # Constraints have unit length, so these are rounding error.


class Field:
    """u has density (2 pi)^(-rank/2) pdet^(1/2) exp(-u'Qu/2), flat along Q's null space in orthonormal units."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        structure, options = problem.structure, problem.options
        self.scaling = scaling = scaling_of(structure)
        linked, lattice = scaling.sizes > 1, structure.trends is not None
        factor = scaling.factor if options.scaled else np.ones(len(linked))
        if options.scaled and not options.by_component:
            factor = np.where(linked, np.exp(np.log(scaling.variance[~scaling.island]).mean()), 1.0)
        self.scale = factor[structure.component]
        self.diagonal = options.diagonal + options.scaled * scaling.island
        """Q is the structure times `scale`, plus this diagonal."""
        apart = options.constrained and options.by_component and not lattice
        self.local = ComponentSums.of(structure.component, linked & apart)
        self.constraints = self._with_overall_sum(options.constrained and not apart)
        self.natural_deficiency = scaling.deficiency + (0 if options.scaled else int(scaling.island.sum()))
        self.flat, self.anchors = self._flat_directions((linked & (not apart)) | (~linked & (not options.scaled)))
        self.anchoring = np.zeros(structure.size)
        self.anchoring[np.r_[self.local.anchors, self.anchors]] = 1.0
        self.anchor_columns = unit_columns(structure.size, self.anchors)
        if options.diagonal:
            self.rank = structure.size
            # Only the sum-to-zero constraints are left to take dimensions from u.
            self.natural_deficiency = len(self.local) if apart else int(options.constrained)
            self.log_constant = 0.5 * scaling.pattern.factorise(self.scale, self.diagonal).log_determinant()
            self.log_constant -= 0.5 * len(self.local) * np.log(options.diagonal / (2 * np.pi))
        else:
            self.rank = structure.size - self.natural_deficiency
            self.log_constant = 0.5 * scaling.log_pseudo_determinant(factor)
        self._prepare_constraints()
        self._require_proper()

    def _with_overall_sum(self, wanted: bool) -> Constraints:
        given, size = self._problem.constraints, self._problem.structure.size
        if not wanted:
            return given
        return Constraints(
            np.column_stack([given.on_total, np.zeros(size)]),
            np.column_stack([given.on_second, np.full(size, size**-0.5)]),
            np.append(given.target, 0.0),
        )

    def _flat_directions(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        structure = self._problem.structure
        if self._problem.options.diagonal:
            return np.zeros((structure.size, 0)), np.zeros(0, dtype=int)
        if structure.trends is not None and structure.anchors is not None:
            return structure.trends, structure.anchors
        if free.sum() > _MAX_FREE_LEVELS or free.sum() * structure.size > _MAX_FLAT_CELLS:
            raise InputError(f"These options leave {free.sum():,} components each with a free level. Use the defaults.")
        components = ComponentSums.of(structure.component, free)
        return components.sums.T.toarray(), components.anchors

    def on_structured(self, structured: float) -> np.ndarray:
        """The constraints' coefficients on u that come from the second half of the latent vector."""
        return self.constraints.on_second * (1.0 if self._problem.latent.standardised else structured)

    def _prepare_constraints(self) -> None:
        """The constraints' prior covariance is quadratic in the loadings, so its pieces are solved for once."""
        both = np.hstack([self.constraints.on_total, self.constraints.on_second])
        self._gram = np.zeros((0, 0))
        if not both.shape[1]:
            return
        if self._problem.options.diagonal:
            factor = self.scaling.pattern.factorise(self.scale, self.diagonal + self.anchoring)
            prior = Bordered(factor, self.local, np.zeros((len(both), 0)), np.zeros((0, 0)))
        else:
            prior = self.scaling.without_null_space(self.scale)
        outside_null = both - self.flat @ (self.flat.T @ both)
        solved = prior.solve(outside_null, np.zeros((len(prior.border_covariance), both.shape[1])))[0]
        self._gram = outside_null.T @ solved

    def _constraint_prior(self, structured: float, unstructured: float) -> tuple[np.ndarray, np.ndarray]:
        """The constrained combinations' covariance, and their loadings on the flat directions."""
        on_total, identity = self.constraints.on_total, np.eye(len(self.constraints.target))
        mix = np.vstack([structured * identity, identity * (1.0 if self._problem.latent.standardised else structured)])
        covariance = mix.T @ self._gram @ mix + unstructured**2 * on_total.T @ on_total
        return covariance, (structured * on_total + self.on_structured(structured)).T @ self.flat

    def log_normaliser(self, structured: float, unstructured: float) -> float:
        """What the field's prior adds to the log evidence, besides its quadratic form and powers of 2 pi."""
        value = self.log_constant + self.loading_power * np.log(structured or 1.0)
        if self._problem.rankdef is not None:
            value += 0.5 * (self._problem.rankdef - self.natural_deficiency) * np.log(2 * np.pi)
        if not len(self.constraints.target):
            return value
        covariance, on_flat = self._constraint_prior(structured, unstructured)
        left, singular_values, _ = np.linalg.svd(on_flat)
        rest = left[:, self._fixed_directions :]
        covariance, target = rest.T @ covariance @ rest, rest.T @ self.constraints.target
        value += 0.5 * (np.linalg.slogdet(2 * np.pi * covariance)[1] + target @ np.linalg.solve(covariance, target))
        return float(value + np.log(singular_values[: self._fixed_directions]).sum())

    def _require_proper(self) -> None:
        problem, latent = self._problem, self._problem.latent
        covariance, on_flat = self._constraint_prior(
            *np.multiply(_ANY_LOADINGS, (latent.structured, latent.unstructured))
        )
        _, singular_values, right = np.linalg.svd(on_flat)
        self._fixed_directions = int((singular_values > _ZERO_SINGULAR_VALUE).sum())
        if len(covariance) and np.linalg.eigvalsh(covariance + on_flat @ on_flat.T)[0] < _ZERO_EIGENVALUE:
            raise InputError("'extraconstr' repeats or contradicts itself or the sum-to-zero constraint. Remove a row.")
        free = self.flat @ right[self._fixed_directions :].T
        self.free_directions = free.shape[1]
        # Flat in u rather than in the effect s u, each free direction puts a factor 1 / s on the posterior.
        self.loading_power = 0 if problem.options.flat_in_u else self.free_directions
        if problem.rankdef is not None and not latent.standardised:
            self.loading_power += problem.rankdef - self.natural_deficiency
        if self.free_directions:
            require_determined(problem, free)
