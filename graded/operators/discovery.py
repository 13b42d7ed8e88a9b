"""Finding a block-triangular grading in a sparsity pattern."""

import heapq

import networkx
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from graded.arrays import Indices
from graded.spaces import GradedSpace


def discover_grading(
    rows: Indices, columns: Indices, shape: tuple[int, ...]
) -> tuple[GradedSpace, GradedSpace]:
    """A domain and a codomain for a matrix with entries at these places.

    Rows are matched with columns, and the cycles among the matched pairs become the grades. For a
    square invertible matrix that is the finest grading there is.
    """
    # The matchings of older SciPy take only 32-bit indices.
    places = rows.astype(np.int32), columns.astype(np.int32)
    pattern = sparse.csr_array((np.ones(len(rows)), places), shape=shape)
    owner = _match(pattern)
    matched = np.isin(rows, owner) & (owner[columns] >= 0)
    edges = owner[columns[matched]], rows[matched]
    graph = sparse.csr_array((np.ones(len(edges[0])), edges), shape=(shape[0], shape[0]))
    component = csgraph.connected_components(graph, connection="strong")[1]
    # Numbering each cycle by its first row makes the order of the grades follow that of the rows.
    component = np.unique(component, return_index=True)[1][component]
    condensed = networkx.DiGraph()
    condensed.add_nodes_from(np.unique(component[owner[owner >= 0]]).tolist())
    lower, higher = np.divmod(
        np.unique(component[edges[0]] * shape[0] + component[edges[1]]), shape[0] or 1
    )
    condensed.add_edges_from(np.c_[lower, higher][lower != higher].tolist())
    row_grade = np.full(shape[0], -1)
    row_grade[list(networkx.topological_sort(condensed))] = range(len(condensed))
    row_grade = row_grade[component]

    # A spare column joins the first grade that reads it, a spare row the last that it reads.
    count = max(len(condensed), 1)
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
    owner = csgraph.maximum_bipartite_matching(pattern, "row").astype(np.intp)
    if (owner >= 0).all() and height == width:
        return owner
    owner[:] = -1
    if pattern.nnz:
        cost = pattern.copy()
        cost.data = (width + 1.0 - _arrival(pattern))[cost.indices]
        unmatched = sparse.eye_array(height) * (width + 2.0)
        rows, columns = csgraph.min_weight_full_bipartite_matching(
            sparse.hstack([cost, unmatched]).tocsr()
        )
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
