"""Loading what `save` wrote."""

from os import PathLike
from typing import Any

from qtrefftz.results.basis import Basis
from qtrefftz.results.composed import Composed, PlaneWaves
from qtrefftz.results.composition import as_argument
from qtrefftz.results.factored import FactoredBasis
from qtrefftz.results.polynomials import Polynomials
from qtrefftz.storage.reading import is_saved_basis as is_saved_basis
from qtrefftz.storage.reading import read

_CLASSES: dict[str, type[Composed]] = {"factored": FactoredBasis, "composed": Composed}


def load(path: str | PathLike[str]) -> Any:
    """Read the file at `path`, which `save` wrote. Any other raises a `ValueError`.

    The result is of the class that was saved, such as `Basis` or `PlaneWaves`.

    >>> import pathlib, tempfile, qtrefftz as qt
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "basis.npz")
    ...     qt.basis(qt.Operator.parse("u_xx + u_yy"), 3).save(path)
    ...     qt.load(path)
    <Basis: 7 functions of degree 3 in x y, at one centre, over float>
    """
    try:
        saved = read(path)
    except ValueError as error:
        raise ValueError(f"cannot load {path}: {error}") from None
    polynomials = (Basis if "shift" in saved.polynomials else Polynomials)(**saved.polynomials)
    if saved.rule is None:
        return polynomials
    arguments = tuple(as_argument(polynomials, *argument) for argument in saved.arguments)
    kind = _CLASSES.get(saved.kind, PlaneWaves)
    return kind._of(polynomials, saved.rule, _arguments=arguments, **saved.composition)
