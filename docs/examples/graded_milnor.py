"""The Milnor number of the curve f = 0 at the origin: the codimension of the ideal (f_x, f_y)."""

import graded


def jacobian_map(f, degree):
    """(a, b) ↦ a f_x + b f_y on series cut off after this degree. f is {(i, j): coefficient}."""

    def image(key):
        variable, (p, q) = key
        if variable == "x":
            return {(p + i - 1, q + j): i * c for (i, j), c in f.items()}
        return {(p + i, q + j - 1): j * c for (i, j), c in f.items()}

    monomials = [(i, n - i) for n in range(degree + 1) for i in range(n + 1)]
    pairs = [(variable, monomial) for variable in "xy" for monomial in monomials]
    A = graded.GradedSpace.from_basis(pairs, grade=lambda key: sum(key[1]))
    B = graded.GradedSpace.from_basis(monomials, grade=sum)
    return graded.BlockTriangular.from_map(image, A, B, truncate=True)


def milnor_number(f, degree=8):
    """A lower bound, which is exact once a higher degree no longer raises it."""
    return jacobian_map(f, degree).cokernel().shape[1]


def normal_form(g, f, degree=8):
    """The remainder of g modulo the ideal."""
    T = jacobian_map(f, degree)
    return T.codomain.element(T.divide(T.codomain.vector(g))[1])


if __name__ == "__main__":
    f = {(3, 0): 1, (0, 4): 1}
    print("x³ + y⁴ has the Milnor number", milnor_number(f))
    print("x² + 5xy² reduces to", normal_form({(2, 0): 1, (1, 2): 5}, f))
