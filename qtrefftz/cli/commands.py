"""What each command does."""

import json
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from typing import Any

import qtrefftz as qt
from qtrefftz.arrays import Array
from qtrefftz.cli import outputs
from qtrefftz.cli.equations import read_operator
from qtrefftz.results.lazy import join
from qtrefftz.series.scalars import scalars_for

_QUIET_SECONDS = 1


def _space(arguments: Namespace) -> dict[str, Any]:
    return {
        "degree": arguments.degree if len(arguments.degree) > 1 else arguments.degree[0],
        "center": arguments.at,
        "scale": arguments.scale,
        "field": arguments.field,
    }


def _basis(arguments: Namespace) -> None:
    options = _space(arguments) | {
        "source": arguments.source,
        "pivot": arguments.pivot,
        "orthonormal": arguments.orthonormal,
    }
    _check_output(arguments)
    if arguments.mesh is None:
        return _emit(qt.basis(read_operator(arguments), **options), arguments)
    if arguments.output is None:
        raise ValueError("--mesh needs --output FILE")
    from tqdm import tqdm

    mesh = qt.Mesh.read(arguments.mesh)
    operator = read_operator(arguments, mesh)
    with tqdm(total=len(mesh), unit=" cells", delay=_QUIET_SECONDS) as bar:

        def chunks() -> Iterator[tuple[slice, qt.Basis]]:
            for cells, part in qt.basis_chunks(operator, mesh=mesh, **options):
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
    _emit(qt.trefftz_basis(operator, **_space(arguments)), arguments)


def _polynomial_solution(arguments: Namespace) -> None:
    solution = qt.polynomial_solution(read_operator(arguments), arguments.source, arguments.field)
    print(_formatted(solution, arguments.format))


def _plot(arguments: Namespace) -> None:
    from qtrefftz import plot

    outputs.check_picture_path(arguments.output)
    operator, options = read_operator(arguments), _space(arguments) | {"pivot": arguments.pivot}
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


def _emit(basis: qt.Basis, arguments: Namespace) -> None:
    if is_empty := not basis.coefficients.size:
        warnings.warn("the basis is empty: the space holds only 0", stacklevel=1)
    if arguments.output is not None:
        basis.save(arguments.output)
        print(f"{arguments.output}: {repr(basis).strip('<>')}")
    elif not is_empty or basis.particular is not None or arguments.format == "json":
        print(_formatted(basis, arguments.format))


def _formatted(result: qt.Polynomials, style: str) -> str:
    from qtrefftz.results import display

    if style != "json":
        return display.latex(result) if style == "latex" else str(result)
    record = {
        "variables": result.variables,
        "unknowns": result.unknowns,
        "field": str(result.field),
        "exponents": result.exponents.tolist(),
        "components": result.components.tolist(),
        "functions": display.text_lines(result._with(result.coefficients)),
    }
    for name in ("center", "scale", "coefficients", "particular"):
        if (values := getattr(result, name, None)) is not None:
            record[name] = _json_numbers(result, values)
    if isinstance(result, qt.Basis):
        record |= {"shift": result.shift, "pivot": result.pivot, "orthogonal": result.orthogonal}
    return json.dumps(record)


def _json_numbers(result: qt.Polynomials, values: Array) -> Any:
    """Floats as numbers, complex numbers as pairs, and all others as text."""
    if values.dtype.kind == "c":
        return values[..., None].copy().view(float).tolist()
    if values.dtype.kind == "f":
        return values.tolist()
    return scalars_for(result.field).to_sympy(values).astype(str).tolist()


COMMANDS: dict[str, Callable[[Namespace], None]] = {
    "basis": _basis,
    "trefftz-basis": _trefftz_basis,
    "polynomial-solution": _polynomial_solution,
    "plot": _plot,
}
