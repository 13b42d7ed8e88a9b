"""The time per cell of plane waves, beside that of the polynomial basis. One thread."""

from functools import partial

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

ELASTIC = "div(2*(2 + sin(x*y))*sym(grad(u)) + 2*div(u)*eye) + 400*u"
SYSTEMS = [
    ("Acoustics", "-20*i*p + div(v); -20*i*(2 + x*y)*v + grad(p)", "x y", "p v[2]", 4, 2000),
    ("Maxwell", "curl(curl(E)) - 400*(2 + sin(x*y + z))*E", "x y z", "E[3]", 3, 300),
    ("Elasticity", ELASTIC, "x y", "u[2]", 5, 4000),
    ("Elasticity", ELASTIC, "x y z", "u[3]", 3, 1000),
]

common.table("System", "d, p", "Waves", "Basis, µs", "Amplitude, µs", "Ratio per function")
for name, *declaration, p, count in SYSTEMS:
    L = qt.Operator.parse(*declaration)
    center = np.random.default_rng(0).random((count, d := len(L.variables)))
    calls = [partial(build, L, p, center, scale=0.02) for build in (qt.basis, qt.plane_waves)]
    basis, amplitude = (1e6 * time / count for time in common.race(*calls, budget=0.5))
    functions, waves = calls[0]().coefficients.shape[-1], calls[1]().wave_vectors.shape[1]
    common.row(name, f"{d}, {p}", waves, basis, amplitude, amplitude / waves / basis * functions)
