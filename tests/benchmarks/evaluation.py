"""Values and gradients at quadrature points, beside Vandermonde matrices in NumPy."""

from common import CASES, operator, race, row, table

# isort: split
from functools import partial

import numpy as np

import qtrefftz as qt


def vandermonde(basis, points, gradient):
    local = (points - basis.center[:, None]) / basis.scale[:, None]
    powers = np.polynomial.polynomial.polyvander(local, basis.exponents.max())

    def times_coefficients(exponents, factors=1):
        matrix = powers[..., 0, exponents[:, 0]]
        for axis in range(1, exponents.shape[1]):
            matrix *= powers[..., axis, exponents[:, axis]]
        return matrix @ (factors * basis.coefficients)

    if not gradient:
        return times_coefficients(basis.exponents)
    return [
        times_coefficients(
            (basis.exponents - unit).clip(0),
            basis.exponents[:, [axis]] / basis.scale[:, axis, None, None],
        )
        for axis, unit in enumerate(np.eye(points.shape[-1], dtype=int))
    ]


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    table("Speed-up over NumPy", *(f"{d}, {p}" for d, p in CASES))
    for name in ("evaluate", "gradient"):
        gains = []
        for d, p in CASES:
            center = rng.random((2**19 // (p + 1) ** d // p, d))
            basis = qt.basis(operator(d), p, center, 0.1)
            points = center[:, None] + rng.uniform(-0.1, 0.1, (len(center), (p + 1) ** d, d))
            ours = partial(getattr(basis, name), points)
            plain = partial(vandermonde, basis, points, name == "gradient")
            assert np.allclose(ours(), plain())
            gains.append(np.divide(*race(plain, ours, budget=1)))
        row(f"`{name}`", *gains)
