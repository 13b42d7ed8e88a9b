"""A new ansatz: the heat equation u_t = (a u_x)_x, graded so that t counts twice."""

import numpy as np

import qtrefftz as qt


class Parabolic(qt.Ansatz):
    def grading(self, operator):
        """x^i t^j has the degree i + 2j."""
        return [2 if name == "t" else 1 for name in operator.variables]

    def diagonal(self, operator, u):
        """Both u_t and u_xx lower that degree by 2, so the frozen heat operator is the diagonal."""
        c = operator.terms
        return c[0, 1].frozen() * u.diff("t") + c[2, 0].frozen() * u.diff("x", "x")

    def remainder(self, operator, u):
        """The variation of a, and the term a_x u_x, lower it by less."""
        return operator(u) - self.diagonal(operator, u)


class Logarithmic(Parabolic):
    """Positive solutions as exp(u). The remainder has u_x², so it is nonlinear."""

    def remainder(self, operator, u):
        return np.exp(-u) * operator(np.exp(u)) - self.diagonal(operator, u)


heat = qt.Operator.parse("u_t - div((1 + x^2 + t)*grad(u))", variables="x t")
center = (0.5, 0.2)

for ansatz in Parabolic(), Logarithmic():
    qt.check_ansatz(ansatz, heat, degree=6, center=center)

# Cells of a parabolic mesh have the sides h and h².
B = qt.basis(heat, degree=6, center=center, scale=(0.1, 0.01), ansatz=Parabolic())

# A nonlinear ansatz has no basis, but it lifts any start to a solution.
exponents = Logarithmic().lift(heat, ["x", "-2*x"], degree=6, center=center)

if __name__ == "__main__":
    print(repr(B), f"residual {B.residual():.0e}")
    print(exponents)
