"""Factoring susceptance matrices."""

import threading
from collections import deque
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from tieline_core.arrays import Floats, Ints, Sparse
from tieline_core.errors import TielineError

CANCELLING = "positive and negative reactances cancel"


class SingularNetwork(TielineError):
    """A network whose flows do not follow from its injections. The message names no line."""

    def __init__(self, cause: str = CANCELLING) -> None:
        super().__init__(f"the network has no unique power flow: {cause}")


class Lu:
    """scipy's sparse LU, which leaks its memory unless the thread that made it also drops it.

    One that dies on another thread is handed back, and freed when its own thread next factors.
    """

    _threads = threading.local()

    def __init__(self, matrix: Sparse, **options: Any) -> None:
        self._returned: deque[list[Any]] = vars(self._threads).setdefault("returned", deque())
        self._maker, self._factors = threading.get_ident(), list[Any]()
        while self._returned:
            self._returned.pop().clear()
        self._factors.append(splu(matrix, **options))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._factors[0], name)

    def __del__(self) -> None:
        if threading.get_ident() != self._maker:
            self._returned.append(self._factors)


class SusceptanceFactor:
    """A factored susceptance matrix, which may be empty. LU, because reactances can be negative."""

    def __init__(self, matrix: Sparse) -> None:
        self._lu = None
        if matrix.shape[0]:
            try:
                self._lu = Lu(
                    sparse.csc_array(matrix),
                    permc_spec="MMD_AT_PLUS_A",
                    diag_pivot_thresh=0.01,
                    relax=1,
                    panel_size=1,
                    options={"SymmetricMode": True},
                )
            except RuntimeError:
                raise SingularNetwork from None

    def solve(self, right: Floats, transposed: bool = False) -> Floats:
        if self._lu is None or not right.size:
            return np.zeros(right.shape)
        return self._lu.solve(right, "T" if transposed else "N")


def fill_reducing_order(laplacian: Sparse) -> Ints:
    """Minimum degree, for a Laplacian with positive weights."""
    if not laplacian.shape[0]:
        return np.zeros(0, np.int64)
    definite = sparse.csc_array(laplacian + sparse.eye_array(laplacian.shape[0]))
    return np.argsort(splu(definite, "MMD_AT_PLUS_A", 0.0, 1, 1, {"SymmetricMode": True}).perm_c)


def as_laplacian(matrix: Floats) -> Floats:
    """Removes the rounding errors that would make a reduced network gain or lose power."""
    result = (matrix + matrix.T) / 2
    np.fill_diagonal(result, 0.0)
    np.fill_diagonal(result, -result.sum(axis=1))
    return result


def woodbury_core(mixing: Floats, columns: Floats) -> Floats:
    """`E`, such that the inverse of `I + U C U'` is `I - U E U'`, for `C = mixing` and `U = columns`."""
    gram = columns.T @ columns
    lengths = np.sqrt(gram.diagonal())
    lengths[lengths == 0] = 1.0
    scales = np.outer(lengths, lengths)
    return np.linalg.solve(np.eye(len(gram)) + (mixing * scales) @ (gram / scales), mixing * scales) / scales
