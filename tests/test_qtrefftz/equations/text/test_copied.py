"""LaTeX as people copy it: from the paper, from Wikipedia and from SymPy."""

import random

import pytest
import sympy as sp

import qtrefftz as qt

P = qt.Operator.parse
GIVEN = {
    "A": [["2 + x*y", "x"], ["x", "3"]],
    "b": ["y", "x^2"],
    "M": ["y/3", "x/4"],
    "n": "1 + x",
    "rho": "2 + y",
    "V": "x*y",
    "kappa": 5,
    "c": 2,
}
X, XT = r"(\mathbf x)", r"(\mathbf x,t)"
CONVECTED = (
    rf"-\nabla\cdot(\rho{X} (\nabla u{X} -(\mathbf M{X} \cdot\nabla u{X} )\mathbf M{X}"
    rf" +\textrm i \kappa u{X} \mathbf M{X} )%s"
    rf" -\rho{X} (\kappa^2u{X} +\textrm i \kappa \mathbf M{X} \cdot\nabla u{X} )=0"
)


@pytest.mark.parametrize(
    ("latex", "plain"),
    [
        (rf"-\nabla\cdot( \mathbf A{X} \nabla u{X})=0", "-div(A*grad(u))"),
        (
            rf"-\nabla\cdot( \mathbf A{X} \nabla u{X})-\kappa^2n{X}u{X}=0",
            "-div(A*grad(u)) - 25*n*u",
        ),
        (
            CONVECTED % ")",
            "-div(rho*(grad(u) - dot(M, grad(u))*M + 5*i*u*M)) - rho*(25*u + 5*i*dot(M, grad(u)))",
        ),
        (
            rf"-\nabla\cdot (\mathbf A{X} \nabla u{X}+ \mathbf b{X} u{X})+n{X}u{X}=0",
            "-div(A*grad(u) + b*u) + n*u",
        ),
        (rf"\partial_t^2u{XT}-\nabla\cdot( \mathbf A{XT} \nabla u{XT})=0", "u_tt - div(A*grad(u))"),
        (rf"\partial_tu{XT}-\nabla\cdot( \mathbf A{XT} \nabla u{XT})=0", "u_t - div(A*grad(u))"),
        (rf"\partial_tu{XT}+ \mathbf b{X}\cdot \nabla u{XT}=0", "u_t + dot(b, grad(u))"),
        (r"\partial_x^2 u(x,y)+x\partial_y^2 u(x,y)=0", "u_xx + x*u_yy"),
        (
            rf"\mathrm i\partial_tu{XT}+\frac 12\Delta_{{\mathbf x}} u{XT}-V{XT} u{XT}=0",
            "i*u_t + lap(u)/2 - V*u",
        ),
        (r"u_{xx} + \kappa^2 n^2(x) u", "u_xx + 25*(1 + x)^2*u"),
        (r"\frac{1}{n^2(x)} u_x + n^{-1}(x) u", "u_x/(1 + x)^2 + u/(1 + x)"),
        (r"{\displaystyle u_t + c{\frac {\partial u}{\partial x}}=0,}", "u_t + 2*u_x"),
        (r"{\displaystyle {\frac {\partial }{\partial x}}\left(n u\right)=0}", "diff(n*u, x)"),
        (
            r"{\partial u \over \partial t} = {1 \over 2} {\partial^2 u \over \partial x^2}",
            "u_t - u_xx/2",
        ),
        (r"\frac{\partial u}{\partial x}(x,y) + u_y(x,y) = n(x)", "u_x + u_y = n"),
        (r"u_t = \Delta u \quad \text{in } \Omega\times(0,T).", "u_t - lap(u)"),
        (r"u_t = u_x, \qquad x \in [0, 1], \quad t > 0", "u_t - u_x"),
        (r"u_t = u_x, \quad 0 < x < L, \; t \geq 0.", "u_t - u_x"),
        (r"u_t = u_x \qquad (t > 0)", "u_t - u_x"),
        (r"u_t = u_x \quad \text{for } -\infty < x < \infty", "u_t - u_x"),
        (
            r"u_t = \begin{cases} 1 & \quad t > 0 \\ 2 & \quad \text{otherwise} \end{cases}",
            "u_t = where(t > 0, 1, 2)",
        ),
        (
            r"\nabla \cdot {\big [}n\,\nabla u{\big ]} = {\Bigl (}1 + x{\Bigr )}^2",
            "div(n*grad(u)) = (1 + x)^2",
        ),
        (r"{\displaystyle {\begin{aligned}u_{t}&=u_{x}\\&+u\end{aligned}}}", "u_t - u_x - u"),
        (r"u_x = 1,\ 0 < x < 1 \quad \text{for all } y \in [0, 1]", "u_x = 1"),
        (r"\Delta u = 1 \quad \forall (x, y) \in \mathbb{R}^2", "lap(u) = 1"),
    ],
)
def test_copied_equations(latex, plain):
    variables = "x y t" if "_t" in plain else "x y"
    assert P(latex, variables, parameters=GIVEN) == P(plain, variables, parameters=GIVEN)


def test_directional_derivatives_and_orders():
    for text in "u·∇b", "u·(∇b)", "u·grad(b)":
        assert P(text, "x y", "u[2]", GIVEN) == P("u[1]; 2*x*u[0]", "x y", "u[2]")
    assert P("b·∇u", "x y", "u[2]", GIVEN) == P("y*u_x + x^2*u_y", "x y", "u[2]")
    assert P("u^{(4)}(x) = f^{(3)}(x)", parameters={"f": "x^4"}) == P("u_xxxx = 24*x")


@pytest.mark.parametrize(
    ("text", "unknowns", "reason"),
    [
        (CONVECTED % "", "u", "cannot add"),  # The paper lacks a bracket.
        (r"\partial_x u_x + \partial_y u_y", "u[2]", "component"),
        (r"b_x \partial_x u", "u", "component"),
        (r"A_{xy} u_{xy}", "u", "component"),
        (r"\frac{\partial^2 u}{\partial \mathbf{x}^2}", "u", "bold"),
        (r"\partial_{\mathbf x} u", "u", "bold"),
        (r"u_x = n^{(2)}", "u", "power or a derivative"),
        (r"\operatorname{tr}(A\nabla^2 u)", "u", "Hessian"),
        (r"b \cdot ((\nabla^2 u) b)", "u", "Hessian"),
        (r"\frac{\partial}{\partial x} u \sin{\left(x \right)}", "u", "how far"),
        (r"\partial_x u \, n", "u", "how far"),
        (r"\begin{multline} u_{xx} - \\ - u_y \end{multline}", "u", "repeats"),
        (r"\hat{u}_x + \bar{n} u", "u", "accent"),
        (r"u_x + c^2(x) u", "u", "ambiguous"),
        (r"u_x + n^2(2x) u", "u", "ambiguous"),
        (r"u_x + n(x)(x) u", "u", "ambiguous"),
        (r"u_x + n(y) u", "u", "ambiguous"),
        (r"u(x, y) + u(y, x)", "u", "ambiguous"),
        (r"u(x, 0) + u_x", "u", "ambiguous"),
        (r"u_x = 0, \quad x < 0, \\ u_y = 0, \quad x > 0", "u", "domains differ"),
        (r"\Delta_x u", "u", "subscript on Δ"),
        (r"u·(2∇b)", "u[2]", "matrix first"),
        (r"u_x = 0 \text{ in } \Omega_1, \\ u_y = 0 \text{ in } \Omega_2", "u", "domains differ"),
        (r"u_x = \begin{cases} 1 & x < 0 \\ 2 & x \in [1, 2] \end{cases}", "u", "domains differ"),
    ],
)
def test_two_readings_are_refused(text, unknowns, reason):
    with pytest.raises(qt.ParseError, match=reason):
        P(text, "x y", unknowns, GIVEN)


def test_a_bold_x_does_not_say_how_many_variables_there_are():
    with pytest.raises(ValueError, match="name its variables"):
        P(r"\Delta u(\mathbf x) = 0")


def random_equation(draw, variables):
    x, y = variables[0], variables[-1]
    u, k = sp.Function("u")(*variables), sp.Function("k")(x)

    def coefficient(depth=2):
        if not depth or draw.random() < 0.3:
            return draw.choice(
                [x, y, k, sp.pi, sp.I, sp.Symbol("alpha"), sp.Rational(2, 3), sp.S(3)]
            )
        a, b = coefficient(depth - 1), coefficient(depth - 1)
        function = draw.choice([sp.sin, sp.cos, sp.exp, sp.sqrt, sp.log, sp.tanh, sp.atan])
        return draw.choice(
            [a + b, a * b, a / (b + 5), a**2, 1 / a, function(a + x), function(x) ** 2]
        )

    def term():
        orders = draw.choice([(x,), (y,), (x, x), (x, y), (y, y, y)])
        if draw.random() < 0.03:
            return sp.Derivative(coefficient(1) * u, x)
        return coefficient() * draw.choice([u, u.diff(*orders), u.diff(*orders)])

    return sp.Eq(u.diff(x, 4) + sum(term() for _ in range(3)), coefficient(), evaluate=False), u, k


def test_sympys_latex_is_read_right_or_refused():
    draw, (x, y), count, right = random.Random(0), sp.symbols("x y"), 150, 0
    for _ in range(count):
        variables = draw.choice([(x,), (x, y)])
        equation, u, k = random_equation(draw, variables)
        try:
            L = P(sp.latex(equation), variables, parameters={"k": "2 + x^2", "alpha": "7/5"})
        except qt.ParseError:
            continue
        trial, point = (
            sp.exp(x / 2 + variables[-1] ** 2 / 3),
            {x: 0.37, y: 0.61, sp.Symbol("alpha"): 1.4},
        )
        expected = equation.lhs.subs({u: trial, k: 2 + x**2}).doit().subs(point)
        assert complex(L(trial).doit().subs(point)) == pytest.approx(complex(expected)), equation
        source = P(
            f"u = {sp.latex(equation.rhs)}", variables, parameters={"k": "2 + x^2", "alpha": "7/5"}
        )
        assert L._sources == source._sources
        right += 1
    assert right >= 0.9 * count
