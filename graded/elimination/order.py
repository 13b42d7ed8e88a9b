"""The order of the grades: as listed, or any partial order."""

from collections.abc import Collection, Hashable, Sequence
from typing import Any

from graded.errors import NotTriangularError

Edge = tuple[Hashable, Hashable]


def dependency_graph(labels: Sequence[Hashable], edges: Any) -> Any:
    import networkx

    graph = networkx.DiGraph()
    graph.add_nodes_from(labels)
    graph.add_edges_from(edges)
    return graph


def solve_order(labels: Sequence[Hashable], reads: Collection[Edge], order: Any) -> list[Hashable]:
    """The grades, each after those that it reads. `reads` holds pairs (lower, higher)."""
    position = {label: index for index, label in enumerate(labels)}
    if order is None:
        for lower, higher in reads:
            if position[lower] > position[higher]:
                raise NotTriangularError(
                    f"not block triangular: the equations of grade {higher!r} involve the later "
                    f"grade {lower!r}; order='infer' looks for another order of the grades"
                )
        return list(labels)

    if (
        isinstance(order, str)
        and order == "infer"
        and all(position[j] < position[k] for j, k in reads)
    ):
        return list(labels)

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
