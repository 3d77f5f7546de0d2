"""Sparse L D L' factorisation by CHOLMOD or by qdldl, behind one interface."""

import os
import queue
import threading
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache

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
    def __init__(self, upper: sparse.csc_matrix) -> None:
        from sksparse import cholmod

        self._lock = threading.Lock()
        # Supernodal mode is the slower one with the reference BLAS that Debian installs.
        ordering = "metis" if upper.shape[0] >= _DISSECT_FROM else "amd"
        try:
            self._factor = cholmod.analyze(upper.T.tocsc(), mode="simplicial", ordering_method=ordering)
        except cholmod.CholmodNotInstalledError:
            self._factor = cholmod.analyze(upper.T.tocsc(), mode="simplicial", ordering_method="amd")

    def factorise(self, upper: sparse.csc_matrix) -> RawFactor:
        from sksparse import cholmod

        lower = upper.T.tocsc()
        with self._lock:
            try:
                self._factor.cholesky_inplace(lower)
            except cholmod.CholmodNotPositiveDefiniteError as error:
                raise NumericalError(str(error)) from None
            packed, order = self._factor.LD(), np.array(self._factor.P(), dtype=np.int64)
        pointers = packed.indptr.astype(np.int64)
        return RawFactor(
            order, pointers[:-1] + 1, pointers[1:], packed.indices, packed.data, packed.data[pointers[:-1]]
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


@cache
def cholmod_is_usable() -> bool:
    try:
        import sksparse.cholmod
    except (ImportError, ValueError):  # A ValueError means that it was built against another NumPy.
        return False
    return str(sksparse.__version__).startswith("0.4.")


def solver_name() -> str:
    """CHOLMOD where a supported scikit-sparse is installed, unless BYM2_SOLVER names a solver."""
    name = os.environ.get("BYM2_SOLVER") or ("cholmod" if cholmod_is_usable() else "qdldl")
    require_choice("solver (BYM2_SOLVER)", name, SOLVERS)
    if name == "cholmod" and not cholmod_is_usable():
        raise InputError("BYM2_SOLVER asks for cholmod, but scikit-sparse 0.4 is not installed. Unset it to use qdldl.")
    return name
