"""Making functions orthonormal in the L2 product of each cell."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from qtrefftz.arrays import Array, Indices, Reals, adjoint
from qtrefftz.driver.threads import for_each_chunk
from qtrefftz.errors import CellError, warn_inaccurate
from qtrefftz.limits import ACCURACY
from qtrefftz.meshes import shapes
from qtrefftz.meshes.mesh import Mesh
from qtrefftz.results.functions import Functions

# So many values at quadrature points fit in the processor's cache.
_CHUNK_VALUES = 2**18
# A Gram matrix this far from the identity shows that rounding has changed the space itself.
_USELESS = 1e-2


class Mixing:
    """Collects the weights of the combinations, chunk by chunk. This suits any functions."""

    margins: tuple[int, ...] = 8, 14, 24, 40, 64
    """Quadrature rules are tried in turn, with so many degrees to spare. The next judges each."""
    trouble = (
        "the functions are nearly dependent, as many waves are on a small cell, "
        "or too rough to integrate"
    )

    def __init__(self, functions: Functions) -> None:
        self.functions, count = functions, functions._count
        self.table = functions.field.zeros((len(functions.center), count, count))

    def values(self, part: Functions, offsets: Reals) -> Array:
        """Values at these offsets from the centres. One that is not finite shows in the defect."""
        lenient = replace(part, _allows_nan=True)  # type: ignore[call-arg]
        return lenient.evaluate(part.center[:, None] + offsets)

    def store(self, at: Indices, weights: Array) -> None:
        self.table[at] = weights

    def result(self, defects: Reals) -> Functions:
        return self.functions._mixed(self.table)


def orthonormalize(mixing: Mixing, mesh: Mesh, numbers: Indices, threads: int) -> Functions:
    """Recombine the functions, which are on the cells of the mesh with these numbers."""
    functions, count, pending = mixing.functions, mixing.functions._count, np.arange(len(numbers))
    defects, rounding = np.zeros((2, len(numbers)))

    def weighted(part: Functions, offsets: Reals, roots: Reals) -> Array:
        """For each cell, a matrix whose columns have the functions' L2 products."""
        values = mixing.values(part, offsets).reshape(*roots.shape, -1) * roots[..., None]
        return values.reshape(len(values), -1, count)

    def work(members: Indices, degrees: tuple[int, int], chunk: slice) -> None:
        at = members[chunk]
        part = functions.select(at)
        rules = [_rule(mesh, numbers[at], degree) for degree in dict.fromkeys(degrees)]
        with np.errstate(all="ignore"):
            weights, rounding[at] = _inverse_factor(weighted(part, *rules[0]))
            # The defect is measured on the rounded combinations, since the user gets those.
            values = weighted(part._mixed(weights), *rules[-1])
            defects[at] = np.abs(adjoint(values) @ values - np.eye(count)).max(axis=(1, 2))
            mixing.store(at, weights)

    for degrees in pairwise(2 * functions.degree + margin for margin in mixing.margins):
        for size, alike in mesh._by_size(numbers[pending]):
            points = shapes.quadrature_size(mesh.dimension, size, degrees[1], mesh._is_agglomerated)
            step = max(_CHUNK_VALUES // (count * len(functions.unknowns) * points), 1)
            for_each_chunk(partial(work, pending[alike], degrees), len(alike), step, threads)
        # A finer rule cannot mend what rounding did.
        pending = np.flatnonzero(defects > np.maximum(ACCURACY, rounding))
        if not len(pending):
            break
    _judge(defects, numbers, mesh._curved[numbers], mixing.trouble)
    return mixing.result(defects)


def _rule(mesh: Mesh, numbers: Indices, degree: int) -> tuple[Reals, Reals]:
    """Points relative to the centres, which loses no digits far from 0, and roots of weights."""
    scale = mesh.scales[numbers, None]
    points, weights = shapes.quadrature(mesh._scaled(numbers), degree, mesh._is_agglomerated)
    folded = weights.min(axis=1) < -ACCURACY * weights.max(axis=1)
    if folded.any():
        raise CellError("a cell folds over itself, so it has no L2 product", numbers[folded])
    return points * scale, np.sqrt(np.abs(weights)) * np.sqrt(scale).prod(axis=2)


def _inverse_factor(values: Array) -> tuple[Array, Reals]:
    """The weights that make the columns orthonormal, and the rounding error that they amplify."""
    upper, count = np.asarray(np.linalg.qr(values, mode="r")), values.shape[2]
    diagonal = upper.diagonal(axis1=1, axis2=2)
    upper = upper * np.sign(diagonal.real)[..., None]
    upper[~(np.abs(diagonal) > 0).all(axis=1)] = np.eye(count)  # The defect will tell.
    weights = np.linalg.inv(upper)
    sizes = np.abs(upper).sum(axis=1)[:, None] @ np.abs(weights)
    return weights, np.finfo(float).eps * sizes.max(axis=(1, 2))


def _judge(defects: Reals, numbers: Indices, curved: Array, cause: str) -> None:
    hopeless = ~(defects < _USELESS)
    if hopeless.any():
        raise CellError(f"doubles cannot hold an orthonormal basis: {cause}", numbers[hopeless])
    for reason, mask in (
        (f"the basis is orthonormal only to {defects.max():.0e}: {cause}", defects > ACCURACY),
        ("on a curved cell, the basis is orthonormal over the straight one instead", curved),
    ):
        if mask.any():
            warn_inaccurate(CellError(reason, numbers[mask]))
