"""scikit-fem's `asm`, by a few calls of the form and one matrix product for each cell."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import product
from math import prod
from operator import add
from typing import Any, NamedTuple

import numpy as np
import skfem
from scipy import sparse
from skfem import AbstractBasis
from skfem.assembly.form.coo_data import COOData
from skfem.assembly.form.form import FormExtraParams

from qtrefftz.arrays import Array, Indices
from qtrefftz.series.monomials import ragged_range
from qtrefftz.skfem import kernels
from qtrefftz.skfem.probing import Argument, Features, Reading, probe

# A table of this many entries hides Python's overhead, and still fits in the processor's cache.
_CHUNK_ENTRIES = 2**17


Target = tuple[Indices, Array]
"""Where an integral goes: the `places` and `entries` of `kernels.integrate`."""


class Integral(NamedTuple):
    """A form's coefficients, as `probe` finds them, on the trial and the test basis."""

    bases: tuple[AbstractBasis, ...]
    values: Array
    readings: list[Reading]


def asm(
    form: skfem.assembly.Form | Callable[..., object],
    *bases: AbstractBasis | list[AbstractBasis],
    to: Callable[[Iterator[COOData]], object] | None = None,
    **fields: object,
) -> Any:
    """Assemble a form, with the arguments and the result of `skfem.asm`, but faster.

    Args:
        form: A `BilinearForm`, a `LinearForm`, or a plain function of (u, v, w) or (v, w). Any
            other kind of form is passed on to scikit-fem.
        bases: The trial basis and, if it differs, the test basis, of any scikit-fem element.
            Lists give the sum over all choices, and `w.idx` tells the form which one it is.
        to: Gets scikit-fem's `COOData` for each choice, instead of their being summed.
        fields: What the form finds in `w`: numbers, values at the points, or solution vectors.

    Returns:
        A CSR matrix (test, trial) or a vector. It is complex if the form or a basis is.

    Raises:
        ValueError: The form is not linear, or conjugate linear, in u and in v at each point.

    >>> cells = skfem.CellBasis(skfem.MeshLine(), skfem.ElementLineP1())
    >>> asm(lambda u, v, w: w.k * u.grad[0] * v.grad[0], cells, k=3).toarray()
    array([[ 3., -3.],
           [-3.,  3.]])
    """
    if not isinstance(form, skfem.assembly.Form):
        kinds = skfem.Functional, skfem.LinearForm, skfem.BilinearForm, skfem.TrilinearForm
        count = form.__code__.co_argcount if hasattr(form, "__code__") else 0
        if bases and count > 1:  # A composite element gives a function several arguments.
            first = bases[0][0] if isinstance(bases[0], list) and bases[0] else bases[0]
            count = 1 + (count - 1) // len(getattr(getattr(first, "elem", None), "elems", [0]))
        if not 0 < count <= len(kinds):
            raise TypeError(f"wrap {form!r:.60} in skfem.BilinearForm or skfem.LinearForm")
        form = kinds[count - 1](form)
    if type(form) not in (skfem.LinearForm, skfem.BilinearForm):
        return skfem.asm(form, *bases, **fields, **({} if to is None else {"to": to}))
    integrals = list(_integrals(form, bases, fields))
    dtypes = {each.values.dtype for each in integrals}
    dtypes |= {x.features.tabulator.dtype for each in integrals for x in each.readings}
    working = complex if np.result_type(*dtypes).kind == "c" else float
    dtype = np.result_type(form.dtype or float, working())
    blocks = block_matrix(integrals, working) if to is None else None
    if blocks is not None:
        matrix, targets = blocks
        integrate(integrals, targets)
        if not matrix.data.all():
            matrix.eliminate_zeros()
        return matrix.astype(dtype, copy=False)
    parts = _coo_data(integrals, working, dtype)
    return reduce(add, parts).todefault() if to is None else to(parts)


def _integrals(
    form: skfem.assembly.Form, bases: Sequence[AbstractBasis], fields: dict[str, object]
) -> Iterator[Integral]:
    count = 1 + isinstance(form, skfem.BilinearForm)
    lists = [each if isinstance(each, list) else [each] for each in bases]
    given = [basis for each in lists for basis in each]
    if not (0 < len(lists) <= count and all(lists) and all(hasattr(x, "dx") for x in given)):
        what = "one or two of scikit-fem's bases" if count == 2 else "one of scikit-fem's bases"
        raise TypeError(f"the form needs {what}, or lists of them, not {bases!r:.60}")
    arguments = {basis: Argument(basis) for basis in dict.fromkeys(given)}
    parameters = {basis: _parameters(basis, fields) for basis in lists[0]}
    for index in product(*(range(len(each)) for each in lists)):
        chosen = (tuple(each[i] for each, i in zip(lists, index, strict=True)) * count)[:count]
        shape, other = chosen[0].dx.shape, chosen[-1].dx.shape
        if shape != other:
            raise ValueError(
                f"the trial basis has {shape} cells and points, the test basis {other}"
            )
        own, w = [arguments[basis] for basis in chosen], parameters[chosen[0]]
        yield Integral(chosen, *probe(form.form, own, FormExtraParams(w, idx=index)))


def _parameters(basis: AbstractBasis, fields: dict[str, object]) -> FormExtraParams:
    """The `w` that scikit-fem gives a form. Its arrays are put in C order, which is faster."""
    seen = []

    def keep(w: FormExtraParams) -> int:
        seen.append(w)
        return 0

    # Numbered names cannot collide with scikit-fem's own arguments, as a field `v` would.
    skfem.Functional(keep).elemental(basis, **{f"_{k}": x for k, x in enumerate(fields.values())})
    seen[0].update({name: seen[0].pop(f"_{k}") for k, name in enumerate(fields)})
    for name in basis.default_parameters().keys() - fields.keys():
        seen[0][name] = seen[0][name].copy(order="C")
    return seen[0]


def integrate(integrals: Sequence[Integral], targets: Sequence[Target]) -> None:
    """Add up the local matrices."""
    width = max(
        basis.Nbfun * len(reading.used) * basis.dx.shape[1]
        for each in integrals
        for basis, reading in zip(each.bases, each.readings, strict=True)
    )
    step = max(_CHUNK_ENTRIES // max(width, 1), 1)
    for start in range(0, max(each.bases[0].nelems for each in integrals), step):
        rows = slice(start, start + step)
        # A side of a facet takes part in several integrals, as trial and as test function.
        known: dict[tuple[Features, bytes], Array] = {}
        for (bases, values, readings), (places, entries) in zip(integrals, targets, strict=True):
            form, tables = values[..., rows, :], []
            if not form.size:
                continue
            for features, used, conjugated in readings:
                key = features, used.tobytes()
                if key not in known:
                    known[key] = features.table(rows, used)
                tables.append(known[key].conj() if conjugated else known[key])
            if len(tables) == 1:
                # A linear form is a bilinear one with the trial function 1.
                form, tables = form[None], [np.ones_like(form[0])[:, None, :, None], *tables]
            form, *tables = (np.ascontiguousarray(x, entries.dtype) for x in (form, *tables))
            dx = np.ascontiguousarray(bases[0].dx[rows])
            kernels.integrate(form, dx, *tables, places[rows], entries)


def local_places(slots: Indices, bases: Sequence[AbstractBasis]) -> Indices:
    """For local matrices or vectors that lie one after another. Each element goes to its slot."""
    height, width = bases[-1].Nbfun, prod(basis.Nbfun for basis in bases[:-1])
    return slots[:, None] * [height * width, 0, 0, 0] + [0, width, height, width]


def _coo_data(integrals: Sequence[Integral], working: type, dtype: np.dtype) -> Iterator[COOData]:
    """What scikit-fem's forms give for each choice of bases."""
    targets: list[Target] = []
    for bases, *_ in integrals:
        entries = np.zeros(bases[0].nelems * prod(x.Nbfun for x in bases), working)
        targets.append((local_places(np.arange(bases[0].nelems), bases), entries))
    integrate(integrals, targets)
    for (bases, *_), (_, entries) in zip(integrals, targets, strict=True):
        blocks = entries.reshape(-1, *(basis.Nbfun for basis in bases[::-1]))
        dofs = [bases[-1].element_dofs, bases[0].element_dofs[:, None]][: len(bases)]
        indices = np.array([np.broadcast_to(each, blocks.T.shape).ravel() for each in dofs])
        sizes = zip(*((basis.N, basis.Nbfun) for basis in bases[::-1]), strict=True)
        yield COOData(indices, blocks.T.astype(dtype, order="C").ravel(), *sizes)


def block_matrix(
    integrals: Sequence[Integral], dtype: type
) -> tuple[sparse.csr_matrix, list[Target]] | None:
    """A CSR matrix of zeros for the sum of the integrals, and their places in it.

    That needs a DG numbering, in which the unknowns fall into runs of consecutive numbers, one for
    each cell. For any other numbering the result is None.
    """
    layouts = {tuple((basis.N, basis.Nbfun) for basis in each.bases) for each in integrals}
    runs = {basis: _runs(basis) for each in integrals for basis in each.bases}
    if len(layouts) > 1 or len(integrals[0].bases) == 1 or any(x is None for x, _ in runs.values()):
        return None
    column_ends, row_ends = (runs[basis][1] for basis in integrals[0].bases)
    heights, count = np.diff(row_ends), len(column_ends)
    keys = [runs[test][0] * count + runs[trial][0] for (trial, test), *_ in integrals]
    distinct, slots = np.unique(np.concatenate(keys), return_inverse=True)
    row, column = np.divmod(distinct, count)
    widths = np.diff(column_ends)[column]
    # All rows of a run have the same columns, so one row is made for each run and then repeated.
    offsets = np.r_[0, widths.cumsum()]
    starts = offsets[row.searchsorted(np.arange(len(row_ends)))]
    columns = column_ends[column].repeat(widths) + ragged_range(widths)
    shape = len(heights), column_ends[-1]
    matrix = sparse.csr_matrix((np.zeros(len(columns), dtype), columns, starts), shape)
    matrix = matrix[np.arange(len(heights)).repeat(heights)]
    first = matrix.indptr[row_ends[row]] + offsets[:-1] - starts[row]
    places = np.c_[first, np.diff(starts)[row], heights[row], widths][slots]
    ends = np.cumsum([len(some) for some in keys])
    return matrix, [(some, matrix.data) for some in np.split(places, ends)[:-1]]


def _runs(basis: AbstractBasis) -> tuple[Any, Indices]:
    """The run of each element, or None if they have none; and where the runs begin."""
    dofs = basis.element_dofs
    ends = getattr(getattr(basis, "dofs", None), "run_ends", np.arange(0, basis.N + 1, basis.Nbfun))
    runs = np.minimum(ends.searchsorted(dofs[0]), len(ends) - 2)
    # A cell with fewer functions than others has zeros for the rest, under its last number.
    expected = np.minimum(ends[runs] + np.arange(basis.Nbfun)[:, None], ends[runs + 1] - 1)
    return runs if ends[-1] == basis.N and (dofs == expected).all() else None, ends
