"""A stack of block-triangular matrices beside NumPy's stacked QR, in microseconds per member."""

from common import race, row, table

# isort: split
import numpy as np

from graded import BlockTriangular

# Polynomials of degree 6 and 4 in 2D and of degree 4 in 3D, under an operator of order 2.
CASES = [
    ([1, 2, 3, 4, 5, 6, 7], [0, 0, 1, 2, 3, 4, 5], float),
    ([1, 2, 3, 4, 5, 6, 7], [0, 0, 1, 2, 3, 4, 5], complex),
    ([1, 2, 3, 4, 5], [0, 0, 1, 2, 3], float),
    ([1, 3, 6, 10, 15], [0, 0, 1, 3, 6], float),
]
COUNT = 20_000


def compare(domain, codomain, field):
    columns, rows = (np.repeat(range(len(sizes)), sizes) for sizes in (domain, codomain))
    real, imaginary = np.random.default_rng(0).standard_normal((2, COUNT, len(rows), len(columns)))
    M = (real if field is float else real + 1j * imaginary) * (rows[:, None] >= columns)

    def ours():
        return BlockTriangular.from_matrix(M, domain, codomain).kernel()

    def peer():
        return np.linalg.qr(M.conj().swapaxes(1, 2), mode="complete")[0][..., len(rows) :]

    assert np.allclose(ours(), peer())
    times = [1e6 * seconds / COUNT for seconds in race(ours, peer)]
    row(f"{len(rows)} × {len(columns)}", field.__name__, *times, times[1] / times[0])


if __name__ == "__main__":
    table("Shape", "Field", "graded", "NumPy", "Speed-up")
    for case in CASES:
        compare(*case)
