"""The nine equations at the end of Imbert-Gérard's paper, with variable coefficients."""

import qtrefftz as qt

PARAMETERS = {
    "A": [["2 + sin(x*y)", "x/4"], ["x/4", "1 + y^2"]],
    "b": ["1 + y", "cos(x)"],
    "M": ["0.3*exp(-y^2)", "0.1*x"],
    "n": "1 + x*y",
    "rho": "1 + 0.2*cos(x)",
    "V": "x^2 + y^2",
    "kappa": 5,
}
TEXTS = {
    "diffusion": "-div(A*grad(u))",
    "Helmholtz": "-div(A*grad(u)) - kappa^2*n*u",
    "convected Helmholtz": """-div(rho*(grad(u) - dot(M, grad(u))*M + i*kappa*u*M))
                              - rho*(kappa^2*u + i*kappa*dot(M, grad(u)))""",
    "diffusion-advection-reaction": "-div(A*grad(u) + b*u) + n*u",
    "wave": "u_tt - div(A*grad(u))",
    "heat": "u_t - div(A*grad(u))",
    "transport": "u_t + dot(b, grad(u))",
    "Tricomi": "u_xx + x*u_yy",
    "Schrödinger": "i*u_t + lap(u)/2 - V*u",
}
EQUATIONS = {name: qt.Operator.parse(text, parameters=PARAMETERS) for name, text in TEXTS.items()}

if __name__ == "__main__":
    for name, L in EQUATIONS.items():
        B = qt.basis(L, degree=5, center=[0.25] * len(L.variables), scale=0.1)
        monomials, functions = B.coefficients.shape
        print(f"{name}: {functions} of {monomials} polynomials, residual {B.residual():.0e}")
