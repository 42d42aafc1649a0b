"""Which changes of the prices a set of homogeneous equations allows.

The equations' entries are $/MWh for each $/MWh, so one absolute threshold tells rounding from an effect.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from tieline_core.arrays import Floats, Ints, Sparse
from tieline_protocol.pricing import SparseMatrix

LEAST_SINGULAR_VALUE = 1e-7
ROUNDING = 1e-9
SUSPECT_PIVOT = 1e-8
"""Of the squared equations. What a Cholesky factor leaves below this gets a closer look."""
MOST_UNKNOWNS, MOST_AT_BORDER = 3000, 12_000
"""In a dense block, and in a period's joint equations. More would outlast the patience of a run."""
MOST_SENT = 4_000_000
"""Entries of one matrix, so that a message with two of them stays within its limit."""


class Unresolved(Exception):
    """The rule could not be applied. The prices stay as the rounds left them."""


class Elimination(NamedTuple):
    """`on_given @ given + on_own @ own = 0` holds exactly when

    conditions @ given = 0        own = follows @ given + free @ anything
    """

    conditions: Sparse
    follows: Sparse
    free: Sparse


def cleaned(matrix: Sparse) -> Sparse:
    """Sparse, and without the rounding errors that would join its blocks."""
    matrix = sparse.csr_array(matrix)
    matrix.data[np.abs(matrix.data) < ROUNDING] = 0.0
    matrix.eliminate_zeros()
    return matrix


def packed(matrix: Sparse) -> SparseMatrix:
    if matrix.nnz > MOST_SENT:
        raise Unresolved
    return SparseMatrix.of(matrix)


def column_groups(matrix: Sparse) -> tuple[Ints, Ints]:
    """Labels the rows and the columns: those that entries join have the same."""
    entries, (height, width) = matrix.tocoo(), matrix.shape
    graph = sparse.coo_array((entries.data, (entries.row, height + entries.col)), (height + width,) * 2)
    labels = connected_components(graph, directed=False)[1].astype(np.int64)
    return labels[:height], labels[height:]


def blocks_of(matrix: Sparse) -> Iterator[tuple[Ints, Ints, Floats]]:
    """The rows, columns and entries of each independent block. Every column is in one."""
    entries, (of_row, of_column) = matrix.tocoo(), column_groups(matrix)
    labels = np.unique(of_column)
    members = (_members(each, labels) for each in (of_row, of_column, of_column[entries.col]))
    for rows, columns, own in zip(*members, strict=True):
        if len(columns) > MOST_UNKNOWNS:
            raise Unresolved
        block = np.zeros((len(rows), len(columns)))
        block[rows.searchsorted(entries.row[own]), columns.searchsorted(entries.col[own])] = entries.data[own]
        yield rows, columns, block


def dense_elimination(on_given: Floats, on_own: Floats) -> Elimination:
    inverse, free = _inverse_and_null(on_own)
    follows = -inverse @ on_given
    return Elimination(_row_space(on_given + on_own @ follows), follows, free)


def sparse_elimination(on_given: Sparse, on_own: Sparse) -> Elimination:
    """Its conditions are as they come, and may repeat each other."""
    inverses, nulls, count = [], [], 0
    for rows, columns, block in blocks_of(on_own):
        inverse, null = _inverse_and_null(block)
        inverses.append((columns, rows, inverse))
        nulls.append((columns, count + np.arange(null.shape[1]), null))
        count += null.shape[1]
    follows = cleaned(-_assembled(inverses, *on_own.shape[::-1]) @ on_given)
    free = _assembled(nulls, on_own.shape[1], count)
    return Elimination(cleaned(on_given + on_own @ follows), follows, free)


def orthonormal_rows(conditions: Sparse) -> Sparse:
    """The fewest conditions that say the same. They no longer show where each came from."""
    parts, count = [], 0
    for _, columns, block in blocks_of(conditions):
        rows = _row_space(block)
        parts.append((count + np.arange(len(rows)), columns, rows))
        count += len(rows)
    return _assembled(parts, count, conditions.shape[1])


def sparse_null_space(conditions: Sparse) -> Sparse:
    return sparse_elimination(sparse.csr_array((conditions.shape[0], 0)), conditions).free


def small_null_space(conditions: Sparse) -> Floats:
    """Of a large matrix that is nearly of full rank, for the price of one Cholesky factor."""
    size = conditions.shape[1]
    if size > MOST_AT_BORDER:
        raise Unresolved
    squared = (conditions.T @ conditions).toarray()
    if squared.diagonal().max(initial=0.0) <= SUSPECT_PIVOT:
        return _inverse_and_null(conditions.toarray())[1]
    factor, pivots, rank, _ = linalg.lapack.dpstrf(squared, tol=SUSPECT_PIVOT)
    suspects = np.zeros((size, size - rank))
    if rank == size:
        return suspects
    following = -linalg.solve_triangular(factor[:rank, :rank], factor[:rank, rank:])
    suspects[pivots - 1] = np.vstack([following, np.eye(size - rank)])
    suspects = np.linalg.qr(suspects)[0]
    return suspects @ _inverse_and_null(conditions @ suspects)[1]


def _inverse_and_null(matrix: Floats) -> tuple[Floats, Floats]:
    height, width = matrix.shape
    if width > MOST_UNKNOWNS:
        raise Unresolved
    left, values, right = np.linalg.svd(matrix, full_matrices=height < width)
    rank = int((values > LEAST_SINGULAR_VALUE).sum())
    return (right[:rank].T / values[:rank]) @ left[:, :rank].T, right[rank:].T


def _row_space(matrix: Floats) -> Floats:
    _, values, right = np.linalg.svd(matrix, full_matrices=False)
    return right[values > LEAST_SINGULAR_VALUE]


def _members(of_each: Ints, labels: Ints) -> Iterator[Ints]:
    order = np.argsort(of_each, kind="stable")
    starts, ends = (of_each[order].searchsorted(labels, side) for side in ("left", "right"))
    return (order[start:end] for start, end in zip(starts, ends, strict=True))


def _assembled(parts: Sequence[tuple[Ints, Ints, Floats]], height: int, width: int) -> Sparse:
    if not parts:
        return sparse.csr_array((height, width))
    rows = np.concatenate([np.repeat(rows, len(columns)) for rows, columns, _ in parts])
    columns = np.concatenate([np.tile(columns, len(rows)) for rows, columns, _ in parts])
    values = np.concatenate([block.ravel() for *_, block in parts])
    return cleaned(sparse.coo_array((values, (rows, columns)), (height, width)))
