import io
import json
import shlex
import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest
import sympy as sp

import qtrefftz as qt
from qtrefftz.cli import main
from qtrefftz.driver import chunks


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    points = [(i / 3, j / 3, 0) for i in range(4) for j in range(4)]
    squares = [(k, k + 4, k + 5, k + 1) for k in range(11) if k % 4 < 3]
    meshio.write("domain.msh", meshio.Mesh(points, [("quad", squares)]), "gmsh22")

    def run(line):
        capsys.readouterr()
        try:
            status = main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def test_the_basis_is_printed_as_polynomials(run):
    status, out, err = run('basis "u_xx + x*u_yy" --degree 4 --at 0,0 --field rational')
    expected = "1, x, y, x*y, y**2 - x**3/3, y**3 - x**3*y, x*y**2 - x**4/6, x*y**3, y**4"
    assert (status, err) == (0, "")
    assert set(sp.sympify(out.splitlines())) == set(sp.sympify(expected))


def test_leading_minus_signs(run):
    dashed = run("basis -u_xx-h*u --degree 3 --at -1 --parameter h=-2 --source -x")
    assert dashed == run('basis "2u - u_xx = 0 - x" --degree 3 --at=-1')
    assert dashed[0] == 0


def test_variables_default_to_those_that_occur(run):
    def variables(options):
        return json.loads(run(f"basis 'u_t - y*u_xx' --degree 2 --format json {options}")[1])[
            "variables"
        ]

    assert variables("") == ["x", "y", "t"]
    assert variables("--variables t,x,y") == ["t", "x", "y"]


@pytest.mark.parametrize(
    ("field", "entry"),
    [("rational", "-1/2"), ("float", -0.5), ("complex", [-0.5, 0]), ("GF(7)", "3")],
)
def test_json(run, field, entry):
    record = json.loads(run(f"basis u_xx+u=1 --degree 2 --field '{field}' --format json")[1])
    assert record["exponents"] == [[0], [1], [2]]
    assert record["coefficients"][2][0] == entry
    assert len(record["functions"]) == 2
    assert len(record["particular"]) == 3


def test_latex(run):
    assert r"= 1 - \frac{" in run("basis u_xx+u --degree 2 --field rational --format latex")[1]


def test_latex_has_commands_for_greek_letters(run):
    out = run("basis u_xx+λ*Ω*u --degree 2 --parameter λ --parameter Ω --format latex")[1]
    assert out.isascii() and r"\lambda" in out and r"\Omega" in out


def test_systems_may_start_with_signs(run):
    assert len(run("basis 'u_xx; -u_yy' --degree 2")[1].splitlines()) == 4  # 1, x, y, xy
    assert len(run("basis u_x-v_y -u_y-v_x --unknowns u,v --degree 1")[1].splitlines()) == 4


def test_a_source_brings_its_variables_and_parameters(run):
    out = run("polynomial-solution u_xx+u --source a*x --parameter a=2*b --parameter b=t")[1]
    assert sp.sympify(out) == sp.sympify("2*x*t")
    assert sp.sympify(run("polynomial-solution u_xx+u --source x*y")[1]) == sp.sympify("x*y")


def test_an_empty_basis_prints_nothing(run):
    for style in ("text", "latex"):
        status, out, err = run(f"trefftz-basis u_xx+u --degree 3 --format {style}")
        assert (status, out) == (0, "") and "empty" in err
    assert run("basis u=x --degree 2")[1] == "particular: x\n"


def test_the_version(run):
    assert run("--version") == (0, f"qtrefftz {qt.__version__}\n", "")


@pytest.mark.parametrize(
    ("equation", "variables"), [("-lap(u)=1", "xy"), ("lap(u)+x*u", "xy"), ("u_tt-u_xx", "xt")]
)
def test_a_mesh_supplies_the_variables(run, equation, variables):
    assert run(f"basis '{equation}' --degree 2 --mesh domain.msh --output b.npz")[0] == 0
    assert qt.load("b.npz").variables == tuple(variables)


@pytest.mark.parametrize("names", [("left", "right"), (1, 2)])
def test_a_coefficient_by_subdomain(run, names):
    tags = {"gmsh:physical": [[1, 2]], "gmsh:geometrical": [[1, 1]]}
    groups = {"left": [1, 1], "right": [2, 1]}
    rod = meshio.Mesh(
        np.outer([0, 1, 2.0], [1, 0, 0]), [("line", [(0, 1), (1, 2)])], {}, tags, groups
    )
    meshio.write("rod.msh", rod, "gmsh22")
    values = "k={}:max(2,x),{}:10".format(*names)
    assert (
        run(f"basis 'k*lap(u)=1' --degree 2 --mesh rod.msh --parameter '{values}' --output b")[0]
        == 0
    )
    second = qt.load("b").particular_solution.evaluate([[[0.5]], [[1.5]]], (2,))
    assert np.allclose(second.ravel(), [1 / 2, 1 / 10])


def test_exact_solutions_systems_and_symbols(run):
    assert len(run("trefftz-basis u_t-u_xx --degree 4")[1].splitlines()) == 5
    assert sp.sympify(run("polynomial-solution u_xx+k*u=x --parameter k")[1]) == sp.sympify("x/k")
    stokes = "'-lap(u) + grad(p)' 'div(u)' --variables x,y --unknowns 'u[2] p'"
    assert len(run(f"basis {stokes} --degree 3,2")[1].splitlines()) == 14
    assert run(f"polynomial-solution {stokes} --source [1,0,0]")[0] == 0


def test_a_mesh_is_built_in_chunks_and_saved(run, monkeypatch):
    monkeypatch.setattr(chunks, "_CHUNK_COEFFICIENTS", 300)
    assert (
        run("basis u_xx+x*u_yy=1 --degree 3 --mesh domain.msh --orthonormal --output b.npz")[0] == 0
    )
    L = qt.Operator.parse("u_xx + x*u_yy = 1")
    saved, direct = qt.load("b.npz"), qt.basis(L, 3, mesh="domain.msh", orthonormal=True)
    assert np.allclose(saved.coefficients, direct.coefficients, rtol=0, atol=1e-13)
    assert np.allclose(saved.particular, direct.particular, rtol=0, atol=1e-13)


def test_projected_constraints(run):
    line = "basis div(exp(x)*grad(u))=y --degree 3 --constraints projected"
    assert run(f"{line} --mesh domain.msh --output b.npz")[0] == 0
    L = qt.Operator.parse("div(exp(x)*grad(u)) = y")
    direct = qt.basis(L, 3, mesh="domain.msh", constraints="projected")
    assert np.allclose(qt.load("b.npz").coefficients, direct.coefficients, rtol=0, atol=1e-13)
    assert not np.allclose(qt.basis(L, 3, mesh="domain.msh").coefficients, direct.coefficients)


def test_a_factor_with_a_parameter_of_its_own(run):
    line = "basis x^2*u_xx+x*u_x+(x^2-1/9)*u --degree 4 --factor x^s --parameter s=1/3"
    expected = sp.sympify("x**(1/3)*(1 - 3*x**2/16 + 9*x**4/896)")
    assert sp.expand(sp.sympify(run(f"{line} --field rational")[1]) - expected) == 0
    record = json.loads(run(f"{line} --field rational --format json")[1])
    assert record["polynomials"]["coefficients"] == [["1"], ["0"], ["-3/16"], ["0"], ["9/896"]]


@pytest.mark.parametrize("kind", ["amplitude", "phase"])
def test_plane_waves(run, kind):
    line = f"plane-waves 'u_xx + u_yy + 25*(1 + x)*u = y' --degree 3 --kind {kind}"
    L, point = qt.Operator.parse("u_xx + u_yy + 25*(1 + x)*u = y"), (0.1, 0.2)
    direct = qt.plane_waves(L, 3, directions=[(-1, 0), (3, 4)], kind=kind)
    *waves, particular = run(f"{line} --directions '-1,0; 3,4'")[1].splitlines()
    values = [complex(sp.sympify(wave).subs(zip("xy", point, strict=True))) for wave in waves]
    assert np.allclose(values, direct.evaluate([point])) and particular.startswith("particular:")
    record = json.loads(run(f"{line} --directions 5 --format json")[1])
    assert (record["kind"], len(record["functions"])) == (kind, 5)
    assert np.allclose(np.linalg.norm(record["wave_vectors"], axis=(1, 2)), 5)
    assert run(f"{line} --format latex")[1].count(r"\varphi") == 7

    assert run(f"{line} --mesh domain.msh --orthonormal --output w.npz")[0] == 0
    direct = qt.plane_waves(L, 3, kind=kind, mesh="domain.msh", orthonormal=True)
    points = direct.center[:, None] + 0.05
    assert np.allclose(qt.load("w.npz").evaluate(points), direct.evaluate(points))


def test_latex_input(run):
    pasted = r"'-\frac{d^2u}{dx^2} = \kappa xu'"
    plain = run("basis -u_xx-2*x*u --degree 4")
    assert run(f"basis {pasted} --degree 4 --parameter kappa=2") == plain and plain[1]


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_console_without_greek(encoding, monkeypatch):
    def printed(*argv):
        consoles = [io.TextIOWrapper(io.BytesIO(), encoding, write_through=True) for _ in range(2)]
        for name, console in zip(("stdout", "stderr"), consoles, strict=True):
            monkeypatch.setattr(sys, name, console)
        main(["basis", *argv, "--degree", "2", "--variables", "θ"])
        return b"".join(console.buffer.getvalue() for console in consoles).decode(encoding).strip()

    assert printed("u_θ - λ*u", "--parameter", "λ") == "1 + lambda*theta + lambda**2/2*theta**2"
    assert printed("u_θ − θ⁴⁵ Δu ☃").endswith(r"u_theta - theta^45 \Delta u >>>\u2603")


def test_long_work_shows_a_progress_bar(run, monkeypatch):
    monkeypatch.setattr("qtrefftz.cli.commands._QUIET_SECONDS", 0)
    assert "9/9" in run("basis u_xx+u_yy --degree 3 --mesh domain.msh --output b.npz")[2]


@pytest.mark.parametrize("picture", ["basis", "residual", "blocks"])
def test_pictures(run, tmp_path, picture):
    assert run(f"plot {picture} u_xx-x*u --degree 4 --at 1 --output p.png")[0] == 0
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("basis", "b.npz"),
        ("basis", "b"),
        *(("plot basis", f"p.{s}") for s in ("png", "pdf", "SVG")),
    ],
)
def test_a_command_replaces_its_own_output(run, command, name):
    path = Path(name)
    assert run(f"{command} u_xx --degree 2 --output {name}")[0] == 0
    first = path.read_bytes()
    assert run(f"{command} u_xx+u --degree 3 --output {name}")[0] == 0
    assert path.read_bytes() != first


@pytest.mark.parametrize(
    ("command", "name"),
    [
        *(("basis", name) for name in ("domain.msh", "a.json", "notes")),
        ("trefftz-basis", "domain.msh"),
        *(("plot basis", name) for name in ("pic", "pic.pgf", "data.npz")),
    ],
)
def test_a_refused_output_changes_no_file(run, command, name):
    Path("pic.png").write_text("keep")
    Path("notes").write_text("keep")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, _, err = run(f"{command} u_xx --degree 2 --output {name}")
    assert (status, err.count("\n")) == (1, 1)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_every_example_in_the_help_runs(run):
    examples = run("--help")[1].split("examples:\n")[1].splitlines()
    assert len(examples) > 4
    for example in examples:
        assert run(example.strip().removeprefix("qtrefftz"))[0] == 0, example


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required"),
        ("basis u_xx", "--degree"),
        ("basis u*u_x --degree 2", "nonlinear"),
        ("basis 'u_xx +\n k*u' --degree 2", "unknown name 'k'"),
        ("basis u_xx --degree two", "whole numbers"),
        ("basis u_xx --degree -1", "0 or more"),
        ("basis u_xx --degree 2 --at 0,0", "shape"),
        ("basis u_xx --degree 2 --at 1/0", "expected numbers"),
        ("basis u_xx --degree 2 --field GF(6)", "no field"),
        ("basis u_xx+u/x --degree 2", "pole"),
        ("basis u_xx --degree 2 --mesh missing.msh --output b.npz", "missing.msh"),
        ("basis u_xx+u_yy --degree 2 --mesh domain.msh", "--output"),
        ("basis u_xx -u_yy --degree 2", "quotes"),
        ("basis u_xx + u_yy --degree 2", "quotes"),
        ("basis u_xx =1 --degree 2", "quotes"),
        ("basis u_x -v_y u_y+v_x --unknowns u,v --degree 2", "quotes"),
        ("trefftz-basis u_xx=1 --degree 2", "polynomial-solution"),
        ("basis u_xx --degree 2 --parameter q=y", "does not use --parameter q"),
        ("basis u_xx --degree 2 --parameter q=r --parameter r=1", "--parameter q, r"),
        ("basis u_xx --degree 2 --at 1 --at 2", "--at is given twice"),
        ("basis u_xx --degree 2 --source 1 --source 2", "--source is given twice"),
        ("basis k*u_xx --degree 2 --parameter k=a:1,b:2", "needs --mesh"),
        ("basis k*u_xx --degree 2 --parameter k=a:1,a:2 --mesh domain.msh --output b", "one value"),
        ("basis k*u_xx --degree 2 --parameter k=a:1 --mesh domain.msh --output b", "subdomain 'a'"),
        ("basis u_xx+u_zz+u_t --degree 2 --mesh domain.msh --output b", "the mesh is 2D"),
        ("basis u_xx --degree 2 --output nowhere/b.npz", "does not exist"),
        ("basis u_xx --degree 2 --constraints weak", "taylor"),
        ("basis u_xx --degree 2 --factor q", "unknown name 'q'"),
        ("plane-waves u_xx+u_yy+u --degree 2 --directions '1,0;1'", "one length"),
        ("plane-waves u_xx+u_yy+u --degree 2 --directions 1,0,0", "shape"),
        ("plane-waves u_xx+u_yy+u --degree 2 --directions 0", "directions"),
        ("plane-waves u_xx+u --degree 2 --field rational", "--field"),
        ("trefftz-basis u_xx+x*u --degree 2", "use basis"),
    ],
)
def test_errors_are_one_line(run, line, message):
    status, out, err = run(line)
    assert status != 0
    assert out == ""
    assert err.count("\n") == 1
    assert message in err


def test_warnings_are_one_line(run):
    status, _, err = run("basis 1e-9*u_xx+u_yy --degree 8 --pivot 2,0")
    assert (status, err.count("\n")) == (0, 1)
    assert err.startswith("qtrefftz: warning:")


def test_slow_libraries_load_only_when_needed(tmp_path):
    program = (
        "import sys, qtrefftz as qt; qt.basis(qt.Operator.parse('u_xx + sin(x)*u_yy'), 4);"
        "print(*{'sympy', 'numba', 'galois', 'networkx', 'scipy'} & set(sys.modules))"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, cwd=tmp_path, check=True
    )
    assert done.stdout.strip() == b""


def test_solve_with_named_boundaries(run):
    mesh = Path(__file__).parents[1] / "meshes" / "gmsh" / "rod.msh"
    line = f'solve "-u_xx = 0" --mesh {shlex.quote(str(mesh))} --parameter a=3 --output u.vtu'
    assert run(f'{line} --boundary "u = a*x"')[::2] == (0, "")
    saved = meshio.read("u.vtu")
    assert np.abs(saved.point_data["u"] - 3 * saved.points[:, 0]).max() < 1e-10
    status, _, error = run(f'{line} --boundary "far:u = a"')
    assert status == 1 and "no boundary 'far'" in error
