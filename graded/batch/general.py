"""The route for members whose diagonal is not onto: the general sweep, checked against itself.

Scaling rows and columns changes the kernel in a known way, but rounds differently. So two scalings
show how far rounding has moved the result, which no single pivot tells.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from graded.arrays import Array, Indices, Reals, adjoint, equilibrating, largest
from graded.batch.pattern import Pattern
from graded.elimination.entries import Entries
from graded.fields.base import Field
from graded.fields.floating import Doubles
from graded.operators.triangular import BlockTriangular

_AGREEMENT = 1e-10
_EVIDENT_RANK = 1e13


class Scaling(NamedTuple):
    rows: Reals
    columns: Reals


@dataclass(frozen=True)
class Attempt:
    """One member's kernel, found after a scaling that has been undone again."""

    operator: BlockTriangular
    scaling: Scaling | None
    kernel: Array
    smallest_pivot: float

    def solve(self, rhs: Array) -> Array:
        if self.scaling is None:
            return self.operator.solve(rhs)
        return self.operator.solve(rhs * self.scaling.rows) * self.scaling.columns


def attempt(operator: BlockTriangular) -> Attempt:
    swept = operator._sweep(with_kernel=True)
    kernel = operator.field._workspace._export(operator._gather(swept))
    return Attempt(operator, None, kernel, swept.smallest_pivot)


def _scaled_attempt(pattern: Pattern, entries: Entries, scaling: Scaling) -> Attempt:
    values = entries.values * scaling.rows[entries.rows] * scaling.columns[entries.columns]
    operator = pattern.operator(entries._replace(values=values), None)
    # A second opinion on the rank should see equations that the first one just misses.
    operator.tolerance /= 100
    found = attempt(operator)
    kernel = found.kernel * scaling.columns[:, None]
    kernel = kernel * equilibrating(largest(entries.field.magnitude(kernel), axis=0))
    return replace(found, scaling=scaling, kernel=kernel)


def best_attempt(pattern: Pattern, values: Array, field: Field) -> tuple[Attempt, float]:
    """The most trustworthy kernel, and how much it amplifies rounding errors."""
    entries = pattern.member(values, field)
    plain = attempt(pattern.operator(entries, None))
    if not field.precision:
        return plain, 1.0
    rng = np.random.default_rng(0)

    def near(scaling: Scaling) -> Attempt | None:
        shaken = Scaling(*(part * rng.uniform(1, 1.4, len(part)) for part in scaling))
        with suppress(ValueError), np.errstate(all="ignore"):
            return _scaled_attempt(pattern, entries, shaken)
        return None

    balance = _balancing(entries)
    balanced = near(balance)
    errors = [(plain, _angle(plain, balanced))]
    if errors[0][1] > _AGREEMENT:
        errors = [(plain, _angle(plain, near(Scaling(*map(np.ones, pattern.shape)))))]
        if balanced and np.isfinite(error := _angle(balanced, near(balance))):
            errors.append((balanced, error))
    # A bad scaling hides equations below the tolerance, and so adds to the kernel.
    best, error = min(errors, key=lambda pair: (pair[0].kernel.shape[1], pair[1]))
    alike = (one for one in (plain, balanced) if one and one.kernel.shape == best.kernel.shape)
    margin = max(one.smallest_pivot for one in alike)
    if isinstance(field, Doubles):
        if best.kernel.shape != plain.kernel.shape and _condition(best) > _EVIDENT_RANK:
            error = 1.0
        elif best is plain and not plain.operator._deficient:
            # Growth alone can absorb the same small terms in every scaling.
            error = max(error, field.precision * _condition(plain))
    return best, max(1, 1 / margin, min(error, 1) / field.precision / 4)


def independent_rows(matrix: Array, rank: int) -> Indices:
    from scipy.linalg import qr

    return np.sort(qr(_with_scaled_rows(matrix).T, mode="r", pivoting=True)[1][:rank])


def _balancing(entries: Entries) -> Scaling:
    """Curtis and Reid's scaling, which fits the logarithms of all entries to 0.

    What it leaves is the same for any units of the unknowns, the equations and the axes.
    """
    from scipy.sparse import csr_array, eye_array
    from scipy.sparse.linalg import spsolve

    field, (height, width), count = entries.field, entries.shape, len(entries.rows)
    ends = np.tile(np.arange(count), 2), np.r_[entries.rows, height + entries.columns]
    incidence = csr_array((np.ones(2 * count), ends), (count, height + width))
    normal = incidence.T @ incidence + 1e-9 * eye_array(height + width)
    logarithms = spsolve(normal, incidence.T @ np.log(field.magnitude(entries.values)))
    return Scaling(*np.split(np.exp(-logarithms.clip(-300, 300)), [height]))


def _condition(found: Attempt) -> float:
    """That of the whole matrix with scaled rows, at the rank that the sweep found."""
    matrix = _with_scaled_rows(found.operator.to_matrix())
    values = np.linalg.svd(matrix, compute_uv=False)[: matrix.shape[1] - found.kernel.shape[1]]
    return 1 / max(values.min(initial=1), 1e-300)


def _with_scaled_rows(matrix: Array) -> Array:
    return matrix * equilibrating(largest(np.abs(matrix), axis=1))[:, None]


def _angle(first: Attempt, second: Attempt | None) -> float:
    """A bound on the largest angle between two kernels. With more digits, only ranks count."""
    if second is None or first.kernel.shape != second.kernel.shape:
        return np.inf
    if not isinstance(first.operator.field, Doubles):
        return 0.0
    one, other = (np.linalg.qr(found.kernel)[0] for found in (first, second))
    return float(np.linalg.norm(one - other @ (adjoint(other) @ one)))
