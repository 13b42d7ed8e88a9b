"""Equations as people paste them: LaTeX, Leibniz's notation, MATLAB's, and labels."""

import random

import pytest
import sympy as sp
from brute_force import x, y, z

import qtrefftz as qt

U = sp.Function("u")(x, y)
UX, UY, UXY = U.diff(x), U.diff(y), U.diff(x, y)
LAPLACIAN = U.diff(x, 2) + U.diff(y, 2)
A = 1 + x**2 * y
PARAMETERS = {
    "a": "1 + x^2*y", "b": [2, "x"], "k": 3, "k_0": 5, "mu0": 7, "epsilon": 11, "omega": 13,
    "Re": 17, "k_eff": 19, "f": "x*y", "K": [[1, "x"], [0, 2]], "Δt": 23, "ell": 29, "phi": 31,
}  # fmt: skip


def meaning_of(text, variables="x y", unknowns="u", parameters=PARAMETERS, functions=(U,)):
    """L u - f for each equation."""
    L = qt.Operator.parse(text, variables, unknowns, parameters)
    right = [sp.sympify(side.split(" = ")[1]) for side in str(L).split("; ")]
    images = L(*functions)
    return [a - b for a, b in zip(images if len(right) > 1 else [images], right, strict=True)]


SPELLINGS = {
    LAPLACIAN: r"""
        \frac{\partial^2 u}{\partial x^2} + \frac{\partial^{2} u}{\partial y^{2}}
        \dfrac{\partial^2u}{\partial{x}^2}+\tfrac{\partial ^2 u}{\partial y \, \partial y}
        \frac{{{\partial ^2}u}}{{\partial {x^2}}} + \frac{{\partial^2 u}}{{\partial y^2}}
        \frac{\partial^2}{\partial x^2} u + \frac\partial{\partial y}\frac{\partial u}{\partial y}
        \frac{d^2u}{dx^2} + \frac{\mathrm{d}^2 u}{\mathrm{d}y^2}
        \frac{{\rm d}^2u}{{\rm d}x^2} + \frac{d}{dy}\left(\frac{du}{dy}\right)
        \partial_{xx} u + \partial_y^2 u
        \partial^2_xu + \partial_y\partial_yu
        \partial _{x} ^{2} u + \partial^{2}_{y}u
        \partial^2 u/\partial x^2 + \partial^2 u / \partial y^2
        \Delta u
        \triangle{u}
        \nabla^2u
        \nabla^{2} u = 0.
        \nabla\cdot\nabla u
        \vec\nabla \cdot \bigl( \boldsymbol{\nabla} u \bigr)
        \operatorname{div} \operatorname{grad} u
        \mathrm{div}\,(\mathop{\rm grad} u)
        \div\left[\nabla u\right]
        \nabla\cdot\left\{\mathbf{I}\nabla u\right\}
        -\nabla\times\nabla\times u
        $u_{xx} + u_{yy}$
        $$\displaystyle u_xx \!+\; u_yy = 0,$$
        \[ \Delta u = 0 \quad \text{in } \Omega. \]
        \(\Delta u\)
        \Delta u = 0, \quad (x, y) \in \Omega
        \begin{equation}\label{eq:a_1} \Delta u = 0 \tag{3.1a} \end{equation}
        \begin{align*} u_{xx} &= -u_{yy} \nonumber \\ \end{align*}
        \begin{multline} u_{xx} \\[2mm] + u_{yy} = 0 \end{multline}
        \begin{equation}\begin{split} u_{xx} &= u \\ &\quad - u_{yy} - u \end{split}\end{equation}
        d^2u/dx^2 + d²u/dy²
        ∂²u/∂x² + ∂^2 u/∂y∂y
        (d^2u)/(dx^2) + d/dy(du/dy)
        ∂/∂x ∂u/∂x + du_y/dy
    """,
    UXY: r"""
        \frac{\partial^2 u}{\partial x \partial y}
        \frac{d^2u}{dxdy}
        \frac{\partial u_x}{\partial y}
        \partial_{xy}u
        u_{,xy}
        d^2u/(dx*dy)
        ∂²u/∂x∂y
        𝜕²𝑢/𝜕𝑥𝜕𝑦
    """,
    (A * UX).diff(x): r"""
        \frac{\partial}{\partial x}\left(a \frac{\partial u}{\partial x}\right)
        \frac{\partial}{\partial x}\Big[a\,u_x\Big]
        \frac{\partial (a u_x)}{\partial x}
        \frac{\partial a}{\partial x}\frac{\partial u}{\partial x} + au_{xx}
        \partial_x(a\partial_xu)
        d(a*u_x)/dx
        da/dx du/dx + a*u_xx
    """,
    2 * UX + x * UY: r"""
        \mathbf{b}\cdot\nabla u
        {\bf b} \cdot \nabla u
        \begin{pmatrix} 2 \\ x \end{pmatrix} \cdot \nabla u
        \frac42u_x + xu_y
        2u_{x} + xu_y
    """,
    UX + (x * UX + 2 * UY).diff(y) + UX.diff(x): r"""
        u_x + \nabla\cdot(K^\top\nabla u)
        u_x + \nabla\cdot(K^{\mathsf{T}}\nabla u)
        u_x + \nabla\cdot(\begin{bmatrix} 1 & 0 \\ x & 2 \end{bmatrix}\nabla u)
    """,
    UX + 5**2 * 7 * 11 * U: r"""
        u_x + k_0^2\mu_0\varepsilon u
        u_x + \epsilon k^2_{0} \mu _0u
        u_x + k_0k_0\mu_{0}\varepsilon\,u
        u_x + k₀² μ₀ ε u
        u_x + εμ₀k₀k₀u
        u_x + k_0.^2.*mu0.*epsilon.*u./1
    """,
    UX + sp.Rational(19 * 29 * 31, 17 * 23) * U: r"""
        u_x + \frac{k_\mathrm{eff}\ell\varphi}{\mathrm{Re}\,\Delta t}u
        u_x + \frac{k_{\text{eff}}}{Re}\frac{\ell \phi u}{\Delta t}
    """,
    UX - 13 * sp.I * sp.exp(3 * sp.I * x) * U: r"""
        u_x - i\omega e^{ikx}u
        u_x = \mathrm{i}\,\omega\,\mathrm{e}^{\mathrm{i}kx}\,u
        u_x - \omega\exp\{i k x\}iu
    """,
    UX + sp.sin(2 * sp.pi * x) ** 2 * sp.cos(y) * U: r"""
        u_x + \sin^2 2\pi x \cos y \, u
        u_x + \sin^{2}{\left(2 \pi x \right)} \cos{\left(y \right)} u
        u_x + u \cos{y} \cdot \sin(2\pi x)^2
        u_x + sin^2(2 pi x) cos(y) u
    """,
    UX + sp.sqrt(2 * x) * y ** sp.Rational(1, 4) * sp.Abs(x - y) * U: r"""
        u_x + \sqrt{2x}\sqrt[4]{y}\left|x - y\right|u
        u_x + \sqrt2\sqrt x \, y^\frac14 \lvert y - x \rvert u
    """,
    UX + sp.sin(x / 2) * sp.log(y**2) / sp.log(2) * U: r"""
        u_x + \sin\frac{x}{2} \log_2 y^2 \, u
        u_x + \frac{\ln y^2}{\ln 2} \sin(x/2) u
    """,
    3 * LAPLACIAN - x * y: r"""
        k\left(u_{xx} + u_{yy}\right) = f
        k(u_xx + u_yy) = f
        k\Delta u = xy
        3 \times 10^{0} \Delta u - f
    """,
}


@pytest.mark.parametrize(
    ("text", "meaning"),
    [(text.strip(), e) for e, texts in SPELLINGS.items() for text in texts.strip().splitlines()],
)
def test_spellings(text, meaning):
    (found,) = meaning_of(text)
    assert sp.expand(found - meaning) == 0


@pytest.mark.parametrize(
    "text",
    [
        r"""\begin{align}
            -\Delta \mathbf{u} + \nabla
            p &= \mathbf{b}, \label{momentum} \\  % A comment.
            \nabla\cdot\mathbf{u} &= 0.
        \end{align}""",
        r"\begin{cases} -\Delta u + \nabla p = b & \text{in } \Omega \\ \div u = 0 \end{cases}",
        r"\left\{\begin{array}{rl} -\Delta u \\ +\nabla p &= b \\ \div u &= 0 \end{array}\right.",
        r"$-\Delta\vec u + \nabla p = \vec b$, $\nabla\cdot\vec u = 0$",
        r"-\nabla\cdot(\nabla u) + \nabla p = b, \qquad \operatorname{tr} \nabla u = 0",
    ],
)
def test_systems(text):
    functions = [sp.Function(name)(x, y) for name in "vwp"]
    expected = meaning_of("-lap(u) + grad(p) = b; div(u)", unknowns="u[2] p", functions=functions)
    assert meaning_of(text, unknowns="u[2] p", functions=functions) == expected


def test_the_variables_are_found():
    for text, variables in [
        (r"\frac{\partial u}{\partial t} = \frac{d^2u}{dz^2}", "zt"),
        (r"\ddot u + xyu", "xyt"),
        (r"u^{\prime\prime} + u^\prime", "x"),
        ("du/dt + u", "t"),
    ]:
        assert qt.Operator.parse(text).variables == tuple(variables)


def test_other_variables():
    r, theta = sp.symbols("r theta")
    u = sp.Function("u")(r, theta)
    polar = r"\frac1r\frac{\partial}{\partial r}(ru_r) + \frac{1}{r^2}"
    for last in r"u_{\theta\theta}", r"\frac{d^2u}{d\vartheta^2}", r"\partial_\theta^2u":
        image = qt.Operator.parse(polar + last, "r theta")(u)
        assert sp.expand(image - u.diff(r, 2) - u.diff(r) / r - u.diff(theta, 2) / r**2) == 0
    for names in "x1 x2", "x_1 x_2":
        L = qt.Operator.parse(
            r"u_{x_1 x_{2}} + x_1\frac{\partial u}{\partial x_2} + du/dx_1", names
        )
        assert {orders: repr(c)[13:-1].replace("_", "") for orders, c in L.terms.items()} == {
            (1, 1): "1", (0, 1): "x1", (1, 0): "1",
        }  # fmt: skip


def test_cases_as_pieces():
    k = r"\begin{cases} 1, & x < 0, \\ 2x & \text{if } 0\le x\leq 1 \\ 3 & \text{else} \end{cases}"
    L = qt.Operator.parse("u' = k*u", parameters={"k": k})
    assert qt.basis(L, 1, [[-1], [0.25], [2]]).coefficients[:, 1, 0].tolist() == [1, 0.5, 3]
    partial = qt.Operator.parse(r"u' = \begin{cases} 1 & x < 0 \\ 2 & x > 1 \end{cases} u")
    assert qt.basis(partial, 1, 2).coefficients[1, 0] == 2
    with pytest.raises(qt.CellError):
        qt.basis(partial, 1, 0.5)


def test_given_names_keep_their_meaning():
    named = {"du": 2, "dx": 4, "d": 3, "varphi": 5, "phi": 7, "k0": 11, "k_0": 13}
    for text, factor in [
        ("du/dx*u", sp.Rational(1, 2)),
        (r"\frac{d}{d + 1} u", sp.Rational(3, 4)),
        (r"\frac{\varphi}{\phi}u", sp.Rational(5, 7)),
        ("k₀/k_0*u", sp.Rational(11, 13)),
    ]:
        assert meaning_of(text, parameters=named) == [factor * U]
    assert meaning_of(r"\frac{\mathrm{d}u}{\mathrm{d}x}", parameters={"d": 3}) == [UX]
    assert meaning_of("div(K.*K*grad(u))") == meaning_of("div([[1, x^2], [0, 4]]*grad(u))")
    for name in "d", "D":
        with pytest.raises(qt.ParseError, match=f"{name} is ambiguous"):
            meaning_of(rf"\frac{{{name}u}}{{{name}x}}", parameters={name: 3})


@pytest.mark.parametrize(
    ("marked", "reason"),
    [
        (r"\Delta u + \sin x ▶y u", "where the argument of sin ends"),
        (r"\Delta u + u \sin x/▶2", "where the argument of sin ends"),
        (r"\Delta u + u \cos\omega\,▶x", "where the argument of cos ends"),
        (r"\Delta u + u \cos{\omega}▶x", "where the argument of cos ends"),
        (r"\Delta u + u \sin 2\cdot ▶x", "where the argument of sin ends"),
        (r"\Delta u + u \sin{x}▶^2", "power is ambiguous"),
        (r"\Delta u + u \sin▶^{-1} x", "arcsin"),
        (r"\Delta u + e^x▶y u", "where the exponent ends"),
        (r"\Delta u + 1/2▶\pi u", "a/b c"),
        (r"\Delta u + 2▶\frac{1}{2} u", "number before a fraction"),
        (r"\frac{\partial}{\partial x} a ▶u", "how far"),
        (r"\operatorname{div} a ▶\nabla u", "how far"),
        (r"\frac{▶\partial^2 u}{\partial x}", "orders above and below"),
        (r"\frac{▶\partial u}{\partial x \partial y}", "orders above and below"),
        (r"\frac{\partial u}{\partial ▶k}", "one of the variables"),
        (r"▶\partial^2_{xx} u", "order of this derivative"),
        (r"▶\partial u", "∂u/∂x"),
        (r"u_x/▶\Delta x^2", "Δx is ambiguous"),
        (r"u_x = ▶\Delta k", "Δk is ambiguous"),
        ("u_x + ▶gamma^2 (1 + x) u", "give gamma as a parameter"),
        (r"u_x = ▶\begin{cases} 1 & \\ 2 & x < 0 \end{cases}", "lacks its condition"),
        (r"\Delta u + ▶ux", "u_x"),
        (r"\Delta u + \omega▶(1 + x) u", "leave out the arguments"),
        (r"\Delta u + \omega\left▶(u\right)", "leave out the arguments"),
        (r"\Delta u + \mathbf{k} u + ▶k u_x", "two ways"),
        (r"\Delta u + \phi u + ▶\varphi u_x", "two ways"),
        (r"\Delta u + k\cdot▶\mathbf{x} u", "bold x"),
        (r"\Delta u + ▶\gamma x u", "unknown name 'gamma'"),
        (r"\Delta u + ▶\mu u", "unknown name 'mu'"),
        (r"\Delta u + ▶\hat{u}", "accent"),
        (r"\Delta u + ▶kRe u", "unknown name 'kRe'"),
        (r"\Delta u + k ▶\div u", "ambiguous"),
        (r"\Delta u + b\cdot\nabla b▶^T", "only a matrix"),
        (r"\Delta u = 1 \qquad ▶(3)", "label"),
        (r"\Delta u = 1\hspace{2cm}▶(3)", "label"),
        (r"\Delta u = 1 ▶\text{(3)}", "label"),
        (r"$\Delta u = 1 \; \left▶(3\right).$", "label"),
        (r"\Delta u = 1 \quad ▶x", "operator is missing"),
        (r"\Delta u = 0 \\ u = 0 ▶\text{ on } \partial\Omega", "boundary conditions"),
        (r"\Delta u = 0 \\ + u \\ - u_x ▶= 1", "unexpected '='"),
        (r"$u_x$ $▶u_y$", "operator is missing"),
        (r"\Delta u + \frac▶{1", "no partner"),
        (r"\Delta u + 1▶}", "no partner"),
        (r"▶\begin{equation} \Delta u", "no partner"),
        (r"\Delta u + ▶\frac{1}", "lacks an argument"),
        (r"\Delta u + \left( 1 + x ▶", r"expected '\)'"),
        ("u_x + \f▶rac{1}{2}u", "raw string"),
        ("u_xx + ▶du", "du/dx"),
        ("u_xx + u/▶dx", "unknown name 'dx'"),
        ("du/dx▶(x + 1)", "leave out the arguments"),
        ("▶du/dx^2", "orders above and below"),
        ("u_xx = 1   ▶(3)", "label"),
        ("u_xx = sin(x) ▶(2.1)\n", "label"),
        ("u_xx + u = f\t▶(3a); u_y", "label"),
        ("u_xx = x^2 ▶[12]", "label"),
        ("u_xx = 1 ▶(3-2)\n + u", "label"),
        ("u_xx = 1   ▶(a)", "label"),
        ("u_xx = 1   ▶(i)", "label"),
        ("u_xx = 1 ----▶(3)", "label"),
        ("▶(3)   u_xx + u", "label"),
        ("▶(1.2) −Δu = f", "label"),
        ("u_y; ▶(2) u_xx + u = 1", "label"),
    ],
)
def test_refusals_mark_the_place_in_the_pasted_text(marked, reason):
    with pytest.raises(qt.ParseError, match=reason) as caught:
        meaning_of(marked.replace("▶", ""))
    assert (caught.value.text, caught.value.position) == (
        marked.replace("▶", ""),
        marked.index("▶"),
    )


@pytest.mark.parametrize(
    ("text", "source"),
    [
        ("u_x = 2 (3x)", 6 * x),
        ("u_x = 2 (k)", 6),
        ("u_x = 2 (4 - 1)", 6),
        ("u_x = 2 * (3)", 6),
        ("u_x = 1 - (3)", -2),
        ("u_x = 2 (3) x", 6 * x),
        ("u_x = sin (3)", sp.sin(3)),
        ("(1) * u_x = (3)", 3),
        ("(1) + u_x = 0", -1),
    ],
)
def test_brackets_that_are_no_labels(text, source):
    assert meaning_of(text) == [UX - source]


def test_sympy_s_latex_reads_back():
    rng = random.Random(0)
    atoms = [x, y, z, sp.pi, sp.Rational(2, 3), sp.Integer(5), sp.Symbol("omega")]

    def draw(depth):
        if not depth:
            return rng.choice(atoms)
        a, b, f = draw(depth - 1), draw(depth - 1), rng.choice([sp.sin, sp.exp, sp.atan, sp.sqrt])
        return rng.choice([a + b, a - 2 * b, a * b, a / (1 + b**2), f(a), f(a) ** 2 * b])

    point = {x: 0.3, y: 0.7, z: 1.1, atoms[-1]: 13}
    for _ in range(30):
        coefficient = draw(3)
        text = rf"u_t + \left[{sp.latex(coefficient)}\right] u"
        (image,) = meaning_of(text, "x y z t", functions=[sp.S.One])
        assert complex(image.subs(point)) == pytest.approx(complex(coefficient.subs(point))), text


LEXEMES = r"""u u x k d 2 + - = ^ _ { { } } ( ) [ ] $ & , . ' / % ~ \\ \ \, \frac \partial \nabla
    \Delta \sin \sqrt \left \right \mathrm \bf \dot \omega \quad \label \begin{cases} \end{cases}
    \cdot \begin{pmatrix} \begin{align} \end{align} \[ \log \prime < \text{if}""".split()


def test_mutated_latex_gives_an_operator_or_a_clear_error():
    rng, accepted = random.Random(0), 0
    sound = r"$ \frac { \partial u } { \partial x } + \sin k x \, u _ { x y } = \sqrt { x } ^ 2 $"
    for _ in range(1500):
        pieces = sound.split()
        for _ in range(rng.randint(1, 3)):
            start = rng.randrange(len(pieces) + 1)
            pieces[start : start + rng.randint(0, 2)] = rng.choices(LEXEMES, k=rng.randint(0, 2))
        text = rng.choice(["", " "]).join(pieces)
        try:
            accepted += qt.Operator.parse(text, "x y", parameters={"k": 3}).order > 0
        except qt.ParseError as error:
            assert 0 <= error.position <= len(text) and "\n" not in str(error), text
        except ValueError as error:
            assert "operator is zero" in str(error), text
    assert accepted > 50


@pytest.mark.parametrize("piece", ["{", r"\sqrt", r"\mathbf", r"\sin", r"\frac{1}", "x^", "d/dx "])
def test_deep_nesting_is_refused(piece):
    with pytest.raises(qt.ParseError, match="too large"):
        qt.Operator.parse(r"\Delta u + " + piece * 1000 + " x" + "}" * 1000 * (piece == "{"))
