"""The multiple of the equation that the scheme is stable for, or the reason why there is none."""

import numpy as np

from qtrefftz.arrays import Array
from qtrefftz.errors import CellError
from qtrefftz.expressions import nodes
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.solving.fluxes import OTHER_SCHEMES
from qtrefftz.solving.sites import NOISE, Sites

# A factor that falls to this share of its size within a cell may vanish there.
_VANISHING = 1e-3
# Fits to smooth data jump a little at facets, and formulas by rounding alone.
_JUMP_OF_FITS, _JUMP_OF_FORMULAS = 1e-3, 1e-9


def divisor(factors: set[Node], cells: Sites, facets: list[Sites]) -> Node:
    """The factor before the flux's derivatives, if they share one and it vanishes nowhere.

    Otherwise it is 1, and the factors move under the derivatives. Then they must not jump.
    """
    varying = list(factors - {nodes.ONE})
    if not varying:
        return nodes.ONE
    if len(factors) == 1:
        (inside,) = cells.evaluate(varying)
        typical = np.zeros(cells.owners[-1] + 1, complex)
        typical[cells.owners] = inside[:, 0]
        pairs = [(cells, inside), *((side, side.evaluate(varying)[0]) for side in facets)]
        shares = (values / typical[side.owners, None] for side, values in pairs)
        if typical.all() and all((x.real > _VANISHING * np.abs(x).clip(1)).all() for x in shares):
            return varying[0]
    first, second = (side.evaluate(varying) for side in facets[1:])
    is_fitted = any(node.op in (Op.SAMPLED, Op.TAYLOR) for node in nodes.walk(varying))
    sizes = cells.largest(cells.evaluate(varying))[:, facets[1].owners, None]
    jumps = np.abs(first - second) > sizes * (_JUMP_OF_FITS if is_fitted else _JUMP_OF_FORMULAS)
    if jumps.any():
        raise CellError(
            "a factor of only some second derivatives jumps, so no flux is known to be continuous; "
            "write the equation with div",
            facets[1].owners[jumps.any(axis=(0, 2))],
        )
    return nodes.ONE


def phase(cells: Sites) -> complex:
    """1, -1, i or -i: it makes A's real part semidefinite, and then lets time run forward."""
    diffusion, velocity = cells.diffusion, cells.velocity
    diagonal = np.sign(np.einsum("iicq->icq", diffusion))
    still = [k for k, row in enumerate(diagonal) if not row.any() and velocity[k].any()]
    times = [k for k in still if cells.names[k] == "t"] or (still if diagonal.any() else [])
    forward = np.sign(velocity[times[0]]).mean() if times else 0

    def merit(factor: complex) -> list[float]:
        signs, ahead = (factor * diagonal).real, np.real(factor * forward)
        return np.round([signs.clip(max=0).mean(), abs(ahead), signs.mean(), ahead], 9).tolist()

    is_real = not np.iscomplexobj(cells.table)
    best = max((1, -1) if is_real else (1, -1, 1j, -1j), key=merit)
    is_indefinite = _is_indefinite(best * diffusion).any(axis=-1)
    if is_indefinite.any():
        raise CellError(
            "the second derivatives have both signs, as in the wave equation and Tricomi's, and "
            f"solve has no scheme for that; {OTHER_SCHEMES}",
            cells.owners[is_indefinite],
        )
    return best


def _is_indefinite(diffusion: Array) -> Array:
    """At each point. Absorbing layers turn the entries by different angles, and that is allowed."""
    diagonal = np.einsum("iicq->icq", diffusion)
    if np.iscomplexobj(diffusion):
        entries = diffusion.reshape(-1, *diagonal.shape[1:])
        turn = np.sign(np.take_along_axis(entries, np.abs(entries).argmax(axis=0)[None], 0)[0])
        turned = diffusion * np.where(np.abs(turn.imag) > NOISE, turn.conj(), 1)
        is_real = (np.abs(turned.imag) <= NOISE * np.abs(turned)).all(axis=(0, 1))
        return is_real & _is_indefinite(turned.real)
    if np.count_nonzero(diffusion) == np.count_nonzero(diagonal):
        return (diagonal < 0).any(axis=0)
    # A unit diagonal makes the answer independent of the units of the axes.
    scale = np.sqrt(np.where(diagonal == 0, 1, np.abs(diagonal)))
    scaled = (diffusion + diffusion.swapaxes(0, 1)) / (scale * scale[:, None])
    return np.linalg.eigvalsh(scaled.T)[..., 0].T < -NOISE
