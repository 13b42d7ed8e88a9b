"""The route for members whose diagonal is not onto: the general sweep, checked against itself.

Scaling rows and columns changes the kernel in a known way, but rounds differently. So two scalings
show how far rounding has moved the result, which no single pivot tells.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from graded.arrays import Array, Reals, adjoint, equilibrating, largest
from graded.batch.orthogonal import CLEAR_RANK, with_scaled_rows
from graded.batch.pattern import Pattern
from graded.elimination.entries import Entries
from graded.elimination.system import TriangularSystem
from graded.fields.base import Field
from graded.fields.floating import Doubles

# Two kernels this close, a tenth of the error that callers accept, need no third opinion.
_AGREEMENT = 1e-10
# A second opinion on the rank should see equations that the first one just misses.
_FINER_TOLERANCE = 0.01
# Random factors up to this change every rounding, but hardly the scaling.
_JITTER = 1.4
# Balancing leaves a common factor of rows against columns open; this fixes it.
_REGULARISATION = 1e-9
# The product of two factors with this logarithm is still a double.
_LARGEST_LOGARITHM = 300


class Scaling(NamedTuple):
    rows: Reals
    columns: Reals


@dataclass(frozen=True)
class Attempt:
    """One member's kernel, found after a scaling that has been undone again."""

    system: TriangularSystem
    scaling: Scaling | None
    kernel: Array
    smallest_pivot: float

    def solve(self, rhs: Array) -> Array:
        if self.scaling is None:
            return self.system.solve(rhs)
        return self.system.solve(rhs * self.scaling.rows) * self.scaling.columns


def attempt(system: TriangularSystem) -> Attempt:
    result = system.sweep(with_kernel=True)
    return Attempt(system, None, system.work._export(system.gather(result)), result.smallest_pivot)


def _scaled_attempt(pattern: Pattern, entries: Entries, scaling: Scaling) -> Attempt:
    values = entries.values * scaling.rows[entries.rows] * scaling.columns[entries.columns]
    system = pattern.system(entries._replace(values=values))
    found = attempt(replace(system, tolerance=system.tolerance * _FINER_TOLERANCE))
    kernel = found.kernel * scaling.columns[:, None]
    kernel = kernel * equilibrating(largest(entries.field.magnitude(kernel), axis=0))
    return replace(found, scaling=scaling, kernel=kernel)


def best_attempt(pattern: Pattern, values: Array, field: Field) -> tuple[Attempt, float]:
    """The most trustworthy kernel, and how much it amplifies rounding errors."""
    entries = pattern.member(values, field)
    plain = attempt(pattern.system(entries))
    if not field.precision:
        return plain, 1.0
    rng = np.random.default_rng(0)

    def near(scaling: Scaling) -> Attempt | None:
        jittered = Scaling(*(part * rng.uniform(1, _JITTER, len(part)) for part in scaling))
        with suppress(ValueError), np.errstate(all="ignore"):
            return _scaled_attempt(pattern, entries, jittered)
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
        if best.kernel.shape != plain.kernel.shape and _condition(best) > CLEAR_RANK:
            error = 1.0
        elif best is plain and not plain.system.deficient:
            # Growth alone can absorb the same small terms in every scaling.
            error = max(error, field.precision * _condition(plain))
    return best, max(1, 1 / margin, min(error, 1) / field.precision / 4)


def _balancing(entries: Entries) -> Scaling:
    """Curtis and Reid's scaling, which fits the logarithms of all entries to 0.

    What it leaves is the same for any units of the unknowns, the equations and the axes.
    """
    from scipy.sparse import csr_array, eye_array
    from scipy.sparse.linalg import spsolve

    field, (height, width), count = entries.field, entries.shape, len(entries.rows)
    ends = np.tile(np.arange(count), 2), np.r_[entries.rows, height + entries.columns]
    incidence = csr_array((np.ones(2 * count), ends), (count, height + width))
    normal = incidence.T @ incidence + _REGULARISATION * eye_array(height + width)
    logarithms = spsolve(normal, incidence.T @ np.log(field.magnitude(entries.values)))
    factors = np.exp(-logarithms.clip(-_LARGEST_LOGARITHM, _LARGEST_LOGARITHM))
    return Scaling(*np.split(factors, [height]))


def _condition(found: Attempt) -> float:
    """That of the whole matrix with scaled rows, at the rank that the sweep found."""
    matrix = with_scaled_rows(found.system.to_matrix())
    values = np.linalg.svd(matrix, compute_uv=False)[: matrix.shape[1] - found.kernel.shape[1]]
    return 1 / max(values.min(initial=1), np.finfo(float).tiny)


def _angle(first: Attempt, second: Attempt | None) -> float:
    """A bound on the largest angle between two kernels. With more digits, only ranks count."""
    if second is None or first.kernel.shape != second.kernel.shape:
        return np.inf
    if not isinstance(first.system.field, Doubles):
        return 0.0
    one, other = (np.linalg.qr(found.kernel)[0] for found in (first, second))
    return float(np.linalg.norm(one - other @ (adjoint(other) @ one)))
