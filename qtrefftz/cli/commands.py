"""What each command does."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import qtrefftz as qt
from qtrefftz.cli import outputs
from qtrefftz.cli.equations import read_boundary, read_operator
from qtrefftz.errors import optional
from qtrefftz.results.functions import Functions
from qtrefftz.results.lazy import join

_QUIET_SECONDS = 1
_ARGUMENTS = "scale field source pivot orthonormal constraints factor prolong kind directions"


def _options(arguments: Namespace) -> dict[str, Any]:
    """The options of this command that are passed on to the library."""
    given = {name: value for name, value in vars(arguments).items() if name in _ARGUMENTS.split()}
    degree = arguments.degree if len(arguments.degree) > 1 else arguments.degree[0]
    return given | {"degree": degree, "center": arguments.at}


def _space(
    at_once: Callable[..., Functions],
    in_chunks: Callable[..., Iterator[tuple[slice, Functions]]],
    arguments: Namespace,
) -> None:
    options = _options(arguments)
    outputs.check_basis_output(arguments)
    if arguments.mesh is None:
        return outputs.emit_basis(at_once(read_operator(arguments), **options), arguments)
    if arguments.output is None:
        raise ValueError("--mesh needs --output FILE")
    from tqdm import tqdm

    mesh = qt.Mesh.read(arguments.mesh)
    operator = read_operator(arguments, mesh)

    def chunks() -> Iterator[tuple[slice, Functions]]:
        with tqdm(total=len(mesh), unit=" cells", delay=_QUIET_SECONDS) as bar:
            for cells, part in in_chunks(operator, mesh=mesh, **options):
                bar.update(cells.stop - cells.start)
                yield cells, part

    return outputs.emit_basis(join(chunks(), len(mesh)), arguments)


def _trefftz_basis(arguments: Namespace) -> None:
    outputs.check_basis_output(arguments)
    operator = read_operator(arguments)
    if operator._sources is not None:
        raise ValueError(
            "trefftz-basis solves L u = 0, but the equation has a right-hand side; "
            "leave it out, and get a solution for it from polynomial-solution"
        )
    outputs.emit_basis(qt.trefftz_basis(operator, **_options(arguments)), arguments)


def _polynomial_solution(arguments: Namespace) -> None:
    solution = qt.polynomial_solution(read_operator(arguments), arguments.source, arguments.field)
    print(outputs.formatted(solution, arguments.format))


def _solve(arguments: Namespace) -> None:
    outputs.check_path(arguments.output, (".vtu", *outputs.PICTURES))
    if Path(arguments.output).resolve() == Path(arguments.mesh).resolve():
        raise ValueError("--output would overwrite the mesh")
    mesh, is_picture = qt.Mesh.read(arguments.mesh), not arguments.output.lower().endswith(".vtu")
    if is_picture:
        optional("matplotlib", "plot")
    operator, boundary = read_operator(arguments, mesh), read_boundary(arguments.boundary, mesh)
    solution = qt.solve(operator, mesh, arguments.degree, boundary, solver=arguments.solver)
    if is_picture:
        outputs.save_picture(solution.plot(), arguments.output)
    else:
        solution.save(arguments.output)
    print(f"{arguments.output}: the solution of degree {arguments.degree} on {len(mesh)} cells")


def _plot(arguments: Namespace) -> None:
    from qtrefftz import plot

    outputs.check_path(arguments.output, outputs.PICTURES)
    operator, options = read_operator(arguments), _options(arguments)
    if arguments.picture == "blocks":
        figure = plot.blocks(operator.graded(**options))
    else:
        figure = getattr(plot, arguments.picture)(qt.basis(operator, **options))
    outputs.save_picture(figure, arguments.output)


COMMANDS: dict[str, Callable[[Namespace], None]] = {
    "basis": partial(_space, qt.basis, qt.basis_chunks),
    "plane-waves": partial(_space, qt.plane_waves, qt.plane_wave_chunks),
    "trefftz-basis": _trefftz_basis,
    "polynomial-solution": _polynomial_solution,
    "solve": _solve,
    "plot": _plot,
}
