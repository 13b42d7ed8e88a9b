"""Division with remainder: a sweep that takes off what each grade cannot meet."""

from typing import NamedTuple

import numpy as np

from graded.arrays import Array, largest
from graded.blocks import probe
from graded.elimination.system import TriangularSystem
from graded.errors import NoSolutionError
from graded.fields.base import join_columns

# Generic vectors of the range. Their remainders are nothing but amplified rounding errors.
_PROBES = 2
# A remainder this far above those errors has some digits.
_CLEAR_REMAINDER = 1e3


class Division(NamedTuple):
    """b = T x + remainder, where T alone decides the `support`, a mask of the remainder's rows."""

    x: Array
    remainder: Array
    support: Array


def divide(system: TriangularSystem, b: Array) -> Division:
    """Where substitution amplifies rounding errors, `solve` tells whether b is in the range."""
    work, count, tolerance = system.work, b.shape[1], system.tolerance
    if not (work.precision and system.deficient and b.size):
        return _substitute(system, b)[0]
    generic = system.apply(probe(work, system.domain.dimension, _PROBES))
    both = join_columns(work, b, generic)
    (x, remainder, support), rank_is_hidden = _substitute(system, both)
    rows = largest(work.magnitude(generic), axis=1)
    sizes, left = (
        largest(work.magnitude(part[rows > 0]) / rows[rows > 0, None], axis=0)
        for part in (b, remainder)
    )
    noise = 1 if rank_is_hidden else left[count:].max()
    unclear = rank_is_hidden | (left[:count] <= _CLEAR_REMAINDER * noise * sizes)
    for k in np.flatnonzero(unclear & (noise > tolerance)):
        try:
            x[:, [k]] = system.solve_columns(b[:, [k]], tolerance)
            remainder[:, k] = work.zeros((1,))
        except NoSolutionError as error:
            if noise**2 > max(tolerance, work.precision) and sizes[k]:  # Half the digits are gone.
                reason = f"rounding hides the remainder from grade {error.grade!r} on"
                raise ValueError(f"{reason}; use more digits") from None
    return Division(x[:, :count], remainder[:, :count], support)


def _substitute(system: TriangularSystem, b: Array) -> tuple[Division, bool]:
    """Also tells whether the sweep lost a vector of the kernel, and with it one of the support."""
    result = system.refined_sweep(b, carry=system.must_carry, if_unmet="divide")
    x, remainder, support = (
        system.gather(result),
        system.work.zeros(b.shape),
        np.zeros(len(b), bool),
    )
    for position, mask in result.unmet.items():
        support[system.codomain.indices(system.order[position])] = mask
    if result.unmet:
        remainder[support] = (b - system.apply(x))[support]
    return Division(x, remainder, support), bool(result.doubtful and system.kernel_sweep().doubtful)
