"""The time per cell of plane waves, beside that of the polynomial basis. One thread."""

import common
import numpy as np

import qtrefftz as qt

LENS = "lap(u) + 1600*(1 + exp(-20*({0}))/2)*u"
VARYING = "div((2 + sin({0}))*grad(u)) + 1600*u"
CASES = [
    ("Lens", LENS, 2, 5, 20_000),
    ("Linear index", "lap(u) + 1600*(1 + x/2 + y/3)*u", 2, 5, 20_000),
    ("Variable principal part", VARYING, 2, 5, 20_000),
    ("Lens", LENS, 2, 8, 5000),
    ("Lens", LENS, 3, 4, 2000),
]

common.table(
    "Equation", "d, p", "Waves", "Basis, µs", "Amplitude, µs", "Ratio", "Phase, µs", "Ratio"
)
for name, text, d, p, count in CASES:
    L = qt.Operator.parse(text.format(" + ".join(f"{x}^2" for x in "xyz"[:d])))
    options = {"center": np.random.default_rng(0).random((count, d)) - 0.5, "scale": 0.02}
    calls = [
        lambda L=L, p=p, options=options: qt.basis(L, p, **options),
        *(
            lambda L=L, p=p, options=options, kind=kind: qt.plane_waves(L, p, kind=kind, **options)
            for kind in ("amplitude", "phase")
        ),
    ]
    basis, amplitude, phase = (1e6 * time / count for time in common.race(*calls, budget=0.5))
    waves = qt.plane_waves(L, p).wave_vectors.shape[0]
    common.row(name, f"{d}, {p}", waves, basis, amplitude, amplitude / basis, phase, phase / basis)
