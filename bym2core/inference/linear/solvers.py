"""Sparse L D L' factorisation by CHOLMOD or by qdldl, behind one interface."""

import os
import queue
import threading
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
from scipy import sparse

from bym2core.messages import InputError, require_choice

_DISSECT_FROM = 60_000  # Below this, nested dissection takes longer to find than it saves.


class NumericalError(ArithmeticError):
    """The algebra broke down at these hyperparameters."""


@dataclass(frozen=True)
class RawFactor:
    """P A P' = L D L'. Column j of L holds values[starts[j]:ends[j]] below its unit diagonal."""

    order: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    rows: np.ndarray
    values: np.ndarray
    pivots: np.ndarray


class Solver(ABC):
    """Factorises matrices of one pattern, which it analyses once. Threads may share it."""

    @abstractmethod
    def factorise(self, upper: sparse.csc_matrix) -> RawFactor: ...


class Cholmod(Solver):
    """Through scikit-sparse 0.4 or 0.5, which name the same calls differently.

    It runs in simplicial mode, since supernodal mode is the slower with the reference BLAS that Debian installs.
    """

    def __init__(self, upper: sparse.csc_matrix) -> None:
        from sksparse import cholmod

        self._lock, self._is_0_4 = threading.Lock(), hasattr(cholmod, "analyze")
        try:
            self._factor = self._analyse(upper, "metis" if upper.shape[0] >= _DISSECT_FROM else "amd")
        except cholmod.CholmodNotInstalledError:
            self._factor = self._analyse(upper, "amd")

    def _analyse(self, upper: sparse.csc_matrix, ordering: str) -> Any:
        from sksparse import cholmod

        lower = upper.T.tocsc()
        if self._is_0_4:
            return cholmod.analyze(lower, mode="simplicial", ordering_method=ordering)
        return cholmod.CholeskyFactor(sparse.csc_array(lower), lower=True, order=ordering, supernodal_mode="simplicial")

    def _packed(self, lower: sparse.csc_matrix) -> tuple[Any, np.ndarray]:
        """L with D on its diagonal, and the permutation."""
        if self._is_0_4:
            self._factor.cholesky_inplace(lower)
            return self._factor.LD(), self._factor.P()
        self._factor.factorize(sparse.csc_array(lower), ldl=True)
        return self._factor.factor.copy(), self._factor.get_perm()  # The next factorisation overwrites `factor`.

    def factorise(self, upper: sparse.csc_matrix) -> RawFactor:
        from sksparse import cholmod

        lower = upper.T.tocsc()
        with self._lock:
            try:
                packed, order = self._packed(lower)
            except cholmod.CholmodNotPositiveDefiniteError as error:
                raise NumericalError(str(error)) from None
        pointers, pivots = packed.indptr.astype(np.int64), packed.data[packed.indptr[:-1]]
        return RawFactor(
            np.array(order, dtype=np.int64), pointers[:-1] + 1, pointers[1:], packed.indices, packed.data, pivots
        )


class Qdldl(Solver):
    def __init__(self, upper: sparse.csc_matrix) -> None:
        self._idle: queue.SimpleQueue = queue.SimpleQueue()

    def factorise(self, upper: sparse.csc_matrix) -> RawFactor:
        import qdldl

        try:
            solver = self._idle.get_nowait()
            solver.update(upper, upper=True)
        except queue.Empty:
            try:
                solver = qdldl.Solver(upper, upper=True)
            except (RuntimeError, ValueError) as error:
                raise NumericalError(str(error)) from None
        lower, pivots, order = solver.factors()
        pointers = lower.indptr.astype(np.int64)
        found = RawFactor(
            np.array(order, dtype=np.int64), pointers[:-1], pointers[1:], lower.indices, lower.data, np.array(pivots)
        )
        self._idle.put(solver)
        return found


SOLVERS: dict[str, type[Cholmod] | type[Qdldl]] = {"cholmod": Cholmod, "qdldl": Qdldl}


_NOT_INSTALLED = "is not installed"


@cache
def cholmod_fault() -> str | None:
    """Why scikit-sparse cannot be used, or None if it can.

    Importing it proves little: one built against another SuiteSparse's headers imports, then fails every fit.
    """
    try:
        import_module("sksparse.cholmod")
        _check(Cholmod)
    except Exception as error:  # A bad build fails in any manner.
        if isinstance(error, ModuleNotFoundError) and (error.name or "").startswith("sksparse"):
            return _NOT_INSTALLED
        return f"is installed but does not work ({type(error).__name__}: {error})"
    return None


def _check(solver: type[Cholmod]) -> None:
    """Factorises a tiny matrix, and multiplies the factors together again."""
    matrix = np.array([[4.0, -1.0, -2.0], [-1.0, 3.0, 0.0], [-2.0, 0.0, 5.0]])
    upper = sparse.csc_matrix(np.triu(matrix))
    factor, lower = solver(upper).factorise(upper), np.eye(len(matrix))
    for column, entries in enumerate(map(slice, factor.starts, factor.ends)):
        lower[factor.rows[entries], column] = factor.values[entries]
    if not np.allclose(lower * factor.pivots @ lower.T, matrix[np.ix_(factor.order, factor.order)]):
        raise NumericalError("its factors of a test matrix are wrong")


def solver_name() -> str:
    """CHOLMOD where it works, unless BYM2_SOLVER names a solver."""
    name = os.environ.get("BYM2_SOLVER") or ("qdldl" if cholmod_fault() else "cholmod")
    require_choice("solver (BYM2_SOLVER)", name, SOLVERS)
    if name == "cholmod" and (fault := cholmod_fault()):
        raise InputError(f"BYM2_SOLVER asks for cholmod, but scikit-sparse {fault}. Unset it to use qdldl.")
    return name


def solver_notes() -> list[str]:
    """A broken installation is worth a word. Having none, or choosing qdldl, is not."""
    if os.environ.get("BYM2_SOLVER") or cholmod_fault() in (None, _NOT_INSTALLED):
        return []
    return [f"scikit-sparse {cholmod_fault()}, so the qdldl solver was used. It gives the same results."]
