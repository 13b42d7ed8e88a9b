"""Finding a block-triangular grading in a sparsity pattern."""

import heapq

import networkx
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from graded.arrays import Indices
from graded.spaces import GradedSpace


def discover_grading(
    rows: Indices, columns: Indices, shape: tuple[int, int]
) -> tuple[GradedSpace, GradedSpace]:
    """A domain and a codomain for a matrix with entries at these places.

    Rows are matched with columns, and the cycles among the matched pairs become the grades. For a
    square invertible matrix that is the finest grading there is.
    """
    pattern = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)
    owner = _match(pattern)
    matched = np.isin(rows, owner) & (owner[columns] >= 0)
    graph = networkx.DiGraph()
    graph.add_nodes_from(owner[owner >= 0].tolist())
    graph.add_edges_from(zip(owner[columns[matched]].tolist(), rows[matched].tolist(), strict=True))
    components = networkx.condensation(graph)
    row_grade = np.full(shape[0], -1)
    for grade, component in enumerate(networkx.topological_sort(components)):
        row_grade[list(components.nodes[component]["members"])] = grade

    # A spare column joins the first grade that reads it, a spare row the last that it reads.
    count = max(len(components), 1)
    column_grade = np.full(shape[1], count - 1)
    placed = row_grade[rows] >= 0
    np.minimum.at(column_grade, columns[placed], row_grade[rows[placed]])
    np.maximum.at(row_grade, rows, column_grade[columns])
    return (
        GradedSpace.from_grades(column_grade.tolist(), range(count)),
        GradedSpace.from_grades(row_grade.clip(0).tolist(), range(count)),
    )


def _match(pattern: sparse.csr_array) -> Indices:
    """The row matched with each column, or -1, in a maximum matching.

    A row matched with a spare column of an early grade would merge all the grades in between, so
    late columns are preferred.
    """
    height, width = pattern.shape
    owner = np.full(width, -1)
    if pattern.nnz:
        cost = pattern.copy()
        cost.data = (width + 1.0 - _arrival(pattern))[cost.indices]
        unmatched = sparse.eye_array(height) * (width + 2.0)
        rows, columns = min_weight_full_bipartite_matching(sparse.hstack([cost, unmatched]).tocsr())
        owner[columns[columns < width]] = rows[columns < width]
    return owner


def _arrival(pattern: sparse.csr_array) -> Indices:
    """When each column first appears, if the row with the fewest new columns always goes next."""
    by_column = pattern.tocsc()
    unseen = np.diff(pattern.indptr)
    arrival = np.full(pattern.shape[1], -1)
    queue = [(count, row) for row, count in enumerate(unseen.tolist()) if count]
    heapq.heapify(queue)
    step = 0
    while queue:
        count, row = heapq.heappop(queue)
        if count != unseen[row]:
            continue
        columns = pattern.indices[pattern.indptr[row] : pattern.indptr[row + 1]]
        new = columns[arrival[columns] < 0]
        arrival[new], step = step, step + 1
        readers = [by_column.indices[by_column.indptr[j] : by_column.indptr[j + 1]] for j in new]
        touched, times = np.unique(np.concatenate(readers), return_counts=True)
        unseen[touched] -= times
        for other in touched[unseen[touched] > 0].tolist():
            heapq.heappush(queue, (int(unseen[other]), other))
    return arrival
