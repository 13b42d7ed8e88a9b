"""What each command does."""

import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import qtrefftz as qt
from qtrefftz.cli import outputs
from qtrefftz.cli.equations import read_operator
from qtrefftz.cli.formats import formatted
from qtrefftz.results.functions import Functions
from qtrefftz.results.lazy import join

_QUIET_SECONDS = 1
_ARGUMENTS = (
    *("scale", "field", "source", "pivot", "orthonormal"),
    *("constraints", "factor", "kind", "directions"),
)


def _options(arguments: Namespace) -> dict[str, Any]:
    """Those of the library's arguments that this command has an option for."""
    given = {name: value for name, value in vars(arguments).items() if name in _ARGUMENTS}
    degree = arguments.degree if len(arguments.degree) > 1 else arguments.degree[0]
    return given | {"degree": degree, "center": arguments.at}


def _space(
    at_once: Callable[..., Any], in_chunks: Callable[..., Any], arguments: Namespace
) -> None:
    options = _options(arguments)
    _check_output(arguments)
    if arguments.mesh is None:
        return _emit(at_once(read_operator(arguments), **options), arguments)
    if arguments.output is None:
        raise ValueError("--mesh needs --output FILE")
    from tqdm import tqdm

    mesh = qt.Mesh.read(arguments.mesh)
    operator = read_operator(arguments, mesh)
    with tqdm(total=len(mesh), unit=" cells", delay=_QUIET_SECONDS) as bar:

        def chunks() -> Iterator[tuple[slice, Functions]]:
            for cells, part in in_chunks(operator, mesh=mesh, **options):
                bar.update(cells.stop - cells.start)
                yield cells, part

        whole = join(chunks(), len(mesh))
    return _emit(whole, arguments)


def _trefftz_basis(arguments: Namespace) -> None:
    _check_output(arguments)
    operator = read_operator(arguments)
    if operator._sources is not None:
        raise ValueError(
            "trefftz-basis solves L u = 0, but the equation has a right-hand side; "
            "leave it out, and get a solution for it from polynomial-solution"
        )
    _emit(qt.trefftz_basis(operator, **_options(arguments)), arguments)


def _polynomial_solution(arguments: Namespace) -> None:
    solution = qt.polynomial_solution(read_operator(arguments), arguments.source, arguments.field)
    print(formatted(solution, arguments.format))


def _plot(arguments: Namespace) -> None:
    from qtrefftz import plot

    outputs.check_picture_path(arguments.output)
    operator, options = read_operator(arguments), _options(arguments)
    if arguments.picture == "blocks":
        figure = plot.blocks(operator.graded(**options))
    else:
        figure = getattr(plot, arguments.picture)(qt.basis(operator, **options))
    outputs.save_picture(figure, arguments.output)


def _check_output(arguments: Namespace) -> None:
    """Before the work, so that none of it is lost."""
    if arguments.output is None:
        return
    if arguments.format != "text":
        raise ValueError("--output saves a .npz file; to keep --format, redirect the output")
    outputs.check_basis_path(arguments.output)


def _emit(basis: Functions, arguments: Namespace) -> None:
    if is_empty := not basis._count:
        warnings.warn("the basis is empty: the space holds only 0", stacklevel=1)
    if arguments.output is not None:
        basis.save(arguments.output)
        print(f"{arguments.output}: {repr(basis).strip('<>')}")
    elif not is_empty or basis._particular is not None or arguments.format == "json":
        print(formatted(basis, arguments.format))


COMMANDS: dict[str, Callable[[Namespace], None]] = {
    "basis": partial(_space, qt.basis, qt.basis_chunks),
    "plane-waves": partial(_space, qt.plane_waves, qt.plane_wave_chunks),
    "trefftz-basis": _trefftz_basis,
    "polynomial-solution": _polynomial_solution,
    "plot": _plot,
}
