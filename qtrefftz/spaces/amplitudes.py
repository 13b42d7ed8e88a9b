"""The polynomials Q of the waves Q exp(Λ·ξ), for all directions of a cell at once.

The exponential turns each ∂ into ∂ + Λ. So Q solves Σ Λ^β L_β Q = 0, where the operators
L_β = Σ binom(j, β) c_j ∂^(j - β) are those of the cell, whatever the direction.
"""

from collections.abc import Sequence
from itertools import product
from math import comb, prod

import numpy as np

import graded
from qtrefftz.arrays import Array
from qtrefftz.blocks.grading import Layout, layout_for
from qtrefftz.blocks.problem import Problem
from qtrefftz.expressions.linear import Term
from qtrefftz.series import monomials
from qtrefftz.series.cells import Cells
from qtrefftz.spaces.dispersion import CANCELLED, powers_of


def amplitudes(problem: Problem, cells: Cells, wave_vectors: Array) -> Array:
    """From Λ (cells, waves, d) to coefficients (cells, monomials, waves), with Q(0) = 1."""
    layout, values, _ = problem.expand(cells, problem.truncations)
    if not (alive := values[layout.diagonal[0]].any(axis=0)).all():
        raise cells.error("the diagonal vanishes at the centre", ~alive)
    orders = [term.orders for _, term, _ in layout.coefficients]
    shares = sorted({share for j in orders for share in product(*(range(n + 1) for n in j))})
    values = values if values.imag.any() else values.real
    matrices, symbol = _split(layout, values, shares)
    powers = powers_of(wave_vectors * cells.scale[:, None], shares)
    # The dispersion relation, whose rounding error would grow from grade to grade.
    defect = np.einsum("bc,bcw->cw", symbol, powers)
    defect[np.abs(defect) <= CANCELLED * np.einsum("bc,bcw->cw", abs(symbol), abs(powers))] = 0

    count, dimension = len(cells), len(problem.variables)
    (degree,), (top,) = problem.grading.degrees, problem.truncations
    table = np.zeros((count, matrices.shape[-1], wave_vectors.shape[1]), complex)
    table[:, 0] = 1

    def of_degree(n: int) -> slice:
        return slice(monomials.count(dimension, n - 1), monomials.count(dimension, n))

    # The grades below the order have no equation, and keep their start.
    grades = [(of_degree(n), of_degree(n + degree - top)) for n in range(top + 1)]

    def remainder(k: int, lower: Sequence[Array]) -> Array:
        rows, known = grades[k][0], grades[k][1].start
        if k:
            table[:, grades[k - 1][1]] = lower[k - 1]
        blocks = matrices[:, rows, :, :known].reshape(count, -1, known)
        images = (blocks @ table[:, :known].view(blocks.dtype)).view(complex)
        images = images.reshape(count, -1, len(shares), table.shape[2])
        return np.einsum("crbw,bcw->crw", images, powers) + defect[:, None] * table[:, rows]

    if grades:
        diagonal = [matrices[:, rows, 0, columns] for rows, columns in grades]
        start = [table[:, columns] for _, columns in grades]
        table[:, grades[-1][1]] = graded.sweep(diagonal, remainder, start, complex)[-1]
    return table


def _split(layout: Layout, values: Array, shares: Sequence[tuple[int, ...]]) -> tuple[Array, Array]:
    """The matrices (cells, rows, β, columns) of the L_β, and apart from them the c_β(0)."""
    field, (height, width) = graded.as_field(values.dtype), layout.pattern.shape
    sizes = [len(support) for _, _, support in layout.coefficients]
    series = np.split(values, np.cumsum(sizes)[:-1])
    matrices = np.zeros((values.shape[1], height, len(shares), width), values.dtype)
    symbol = np.zeros((len(shares), values.shape[1]), values.dtype)
    for number, share in enumerate(shares):
        keys, parts = [], []
        for (_, term, support), rows in zip(layout.coefficients, series, strict=True):
            if weight := prod(map(comb, term.orders, share)):
                left = tuple(n - m for n, m in zip(term.orders, share, strict=True))
                keys.append((0, Term(0, left), support))
                parts.append(weight * rows)
                if not any(left):
                    symbol[number], parts[-1][0] = rows[0], 0
        pattern = layout_for(layout.grading, layout.truncations, tuple(keys)).pattern
        matrices[:, :, number] = pattern.matrices(np.concatenate(parts), field)
    return matrices, symbol
