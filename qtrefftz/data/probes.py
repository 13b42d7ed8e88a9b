"""Values at points, from the data that users have. A probe knows no equation and no basis."""

from typing import Any

from qtrefftz.arrays import is_instance
from qtrefftz.data.base import Probe
from qtrefftz.data.from_ngsolve import NGSolveProbe
from qtrefftz.data.from_skfem import SkfemProbe
from qtrefftz.data.functions import FunctionProbe, InterpolatorProbe, is_interpolator
from qtrefftz.data.vertices import VertexProbe

__all__ = ["Probe", "as_probe"]


def as_probe(*data: Any) -> Probe:
    """A `Probe` of one of these:

    - a function of coordinate arrays, f(x, y), with a number for each point;
    - one of SciPy's splines or interpolators;
    - an NGSolve `CoefficientFunction`, `GridFunction` or `Parameter`;
    - a scikit-fem `CellBasis` and its vector, as two arguments or a pair;
    - a value for each vertex of the mesh, of shape (n_vertices,).

    Arrays and interpolators are copied now. Functions and NGSolve's objects are read at each call
    of the probe, so it sees a later `Set`.

    >>> import numpy as np
    >>> as_probe(lambda x, y: x * y)(np.array([[[2.0, 3.0], [4.0, 5.0]]]))
    array([[ 6., 20.]])
    """
    if len(data) == 1 and isinstance(data[0], tuple | list) and len(data[0]) == 2:
        data = tuple(data[0]) if any(map(_is_skfem_basis, data[0])) else data
    if any(map(_is_skfem_basis, data)):
        if len(data) != 2 or not is_instance(data[0], "skfem", "CellBasis"):
            raise TypeError("data from scikit-fem needs a CellBasis, and then its vector")
        return SkfemProbe(*data)
    if len(data) != 1:
        raise TypeError("expected one piece of data, or a scikit-fem basis and its vector")
    (item,) = data
    if isinstance(item, Probe):
        return item
    if is_instance(item, "ngsolve", "CoefficientFunction"):
        return NGSolveProbe(item)
    if is_interpolator(item):
        return InterpolatorProbe(item)
    return FunctionProbe(item) if callable(item) else VertexProbe(item)


def _is_skfem_basis(item: Any) -> bool:
    return is_instance(item, "skfem", "AbstractBasis")
