"""What each command does."""

import json
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import qtrefftz as qt
from graded.arrays import Array
from qtrefftz.chunks import join
from qtrefftz.taylor.scalars import scalars_for

_QUIET_SECONDS = 1


def _operator(arguments: Namespace) -> qt.Operator:
    parameters = {}
    for item in arguments.parameter:
        name, has_value, value = (part.strip() for part in item.partition("="))
        if name in parameters:
            raise ValueError(f"the parameter {name} is given twice")
        if not has_value:
            import sympy

            value = sympy.Symbol(name)
        parameters[name] = value
    return qt.Operator.parse(
        arguments.equations, arguments.variables, arguments.unknowns, parameters
    )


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
    operator = _operator(arguments)
    _check_output(arguments)
    if arguments.mesh is None:
        return _emit(qt.basis(operator, **options), arguments)
    if arguments.output is None:
        raise ValueError("--mesh needs --output FILE")
    from tqdm import tqdm

    mesh = qt.Mesh.read(arguments.mesh)
    with tqdm(total=len(mesh), unit=" cells", delay=_QUIET_SECONDS) as bar:

        def chunks() -> Iterator[tuple[slice, qt.Basis]]:
            for cells, part in qt.basis_chunks(operator, mesh=mesh, **options):
                bar.update(cells.stop - cells.start)
                yield cells, part

        whole = join(chunks(), len(mesh))
    return _emit(whole, arguments)


def _trefftz_basis(arguments: Namespace) -> None:
    _check_output(arguments)
    _emit(qt.trefftz_basis(_operator(arguments), **_space(arguments)), arguments)


def _polynomial_solution(arguments: Namespace) -> None:
    solution = qt.polynomial_solution(_operator(arguments), arguments.source, arguments.field)
    print(_formatted(solution, arguments.format))


def _plot(arguments: Namespace) -> None:
    from qtrefftz import plot

    _check_output(arguments)
    operator, options = _operator(arguments), _space(arguments) | {"pivot": arguments.pivot}
    if arguments.picture == "blocks":
        figure = plot.blocks(operator.graded(**options))
    else:
        figure = getattr(plot, arguments.picture)(qt.basis(operator, **options))
    figure.savefig(arguments.output)


def _check_output(arguments: Namespace) -> None:
    """Before the work, so that none of it is lost."""
    if arguments.output is None:
        return
    path = Path(arguments.output)
    if path.is_dir() or not path.resolve().parent.is_dir():
        raise ValueError(f"--output {path} is a directory, or lies in one that does not exist")
    if getattr(arguments, "format", "text") != "text":
        raise ValueError("--output saves a .npz file; to keep --format, redirect the output")
    if getattr(arguments, "mesh", None) and path.resolve() == Path(arguments.mesh).resolve():
        raise ValueError("--output would overwrite the mesh")


def _emit(basis: qt.Basis, arguments: Namespace) -> None:
    if arguments.output is None:
        print(_formatted(basis, arguments.format))
    else:
        basis.save(arguments.output)
        print(f"{arguments.output}: {repr(basis).strip('<>')}")


def _formatted(result: qt.Polynomials, style: str) -> str:
    from qtrefftz import display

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
