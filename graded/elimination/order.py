"""The order of the grades: as listed, or any partial order."""

from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from graded.arrays import Indices
from graded.entries import Blocks, Entries
from graded.errors import NotTriangularError
from graded.spaces import GradedSpace

if TYPE_CHECKING:
    from networkx import DiGraph


class Reads(NamedTuple):
    """The equations of grade `labels[higher[i]]` involve the grade `labels[lower[i]]`."""

    labels: Sequence[Hashable]
    lower: Indices
    higher: Indices

    def edges(self) -> list[tuple[Hashable, Hashable]]:
        pairs = zip(self.lower.tolist(), self.higher.tolist(), strict=True)
        return [(self.labels[j], self.labels[k]) for j, k in dict.fromkeys(pairs) if j != k]


def reads_of(matrix: Blocks | Entries, domain: GradedSpace, codomain: GradedSpace) -> Reads:
    labels = domain.labels
    position = {label: k for k, label in enumerate(labels)}
    if isinstance(matrix, Entries):
        targets = np.array([position[label] for label in codomain.labels], np.intp)
        higher = targets[codomain._places[0]][matrix.rows]
        lower = domain._places[0][matrix.columns]
    else:
        pairs = [(position[target], position[source]) for target, source in matrix]
        higher, lower = np.array(pairs, np.intp).reshape(-1, 2).T
    return Reads(labels, lower, higher)


def dependency_graph(labels: Sequence[Hashable], edges: Iterable[Any]) -> "DiGraph":
    import networkx

    graph = networkx.DiGraph()
    graph.add_nodes_from(labels)
    graph.add_edges_from(edges)
    return graph


def solve_order(found: Reads, order: Any) -> list[Hashable]:
    """The grades, each after those that it reads."""
    labels, backward = found.labels, np.flatnonzero(found.lower > found.higher)
    if not len(backward) and (order is None or (isinstance(order, str) and order == "infer")):
        return list(labels)
    reads, position = found.edges(), {label: index for index, label in enumerate(labels)}
    if order is None:
        lower, higher = labels[found.lower[backward[0]]], labels[found.higher[backward[0]]]
        raise NotTriangularError(
            f"not block triangular: the equations of grade {higher!r} involve the later "
            f"grade {lower!r}; order='infer' looks for another order of the grades"
        )

    import networkx

    if isinstance(order, str) and order != "infer":
        raise ValueError(f"order must be None, 'infer', a graph or pairs of grades, not {order!r}")
    edges = reads if isinstance(order, str) else getattr(order, "edges", order)
    graph = dependency_graph(labels, edges)
    if strangers := [node for node in graph if node not in position]:
        raise ValueError(f"the order mentions {strangers}, which are not grades")
    if not networkx.is_directed_acyclic_graph(graph):
        cycle = [edge[0] for edge in networkx.find_cycle(graph)]
        raise ValueError("the grades form a cycle: " + " -> ".join(map(repr, [*cycle, cycle[0]])))
    for lower, higher in reads:
        if not (graph.has_edge(lower, higher) or networkx.has_path(graph, lower, higher)):
            raise NotTriangularError(
                f"not block triangular: the equations of grade {higher!r} involve grade "
                f"{lower!r}, which is not below it in the order"
            )
    return list(networkx.lexicographical_topological_sort(graph, key=position.get))
