"""The command line's options, and reading their values."""

import argparse
import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NoReturn

from graded import Multiprecision
from qtrefftz import __version__

_EXAMPLES = {
    "basis": [
        'basis "u_xx + x*u_yy" --degree 4 --at 0,0 --field rational',
        'basis "-lap(u) - k^2*(1 + x*y)*u = sin(x)" --degree 5 --at 0.5,0.5 --parameter k=3',
        'basis "-lap(u) + grad(p)" "div(u)" --variables x,y --unknowns "u[2] p" --degree 3,2',
        'basis "-lap(u) = 1" --degree 4 --mesh domain.msh --output basis.npz',
        'basis "-div((1 + x)*grad(u))" --degree 4 --mesh domain.msh --constraints projected'
        " --output basis.npz",
        'basis "x^2*u_xx + x*u_x + (x^2 - 1/9)*u" --degree 4 --factor "x^(1/3)"',
    ],
    "plane-waves": [
        'plane-waves "lap(u) + 25*(1 + x*y)*u" --degree 3 --directions "1,0; 0,1" --kind phase',
        'plane-waves "lap(u) + 25*(1 + x)*u" --degree 4 --mesh domain.msh --output waves.npz',
    ],
    "trefftz-basis": ['trefftz-basis "u_t - u_xx" --degree 4 --format latex'],
    "polynomial-solution": ['polynomial-solution "u_xx + u_yy + 4u = x^2*y"'],
    "solve": [
        'solve "-lap(u) = 1" --mesh domain.msh --boundary "u = 0" --output u.vtu',
        'solve "-div((1 + x)*grad(u)) = 1" --mesh domain.msh --degree 3'
        ' --boundary "dot(n, grad(u)) + u = 0" --output u.png',
    ],
    "plot": ['plot residual "u_xx - x*u" --degree 6 --at 1 --output decay.png'],
}
_SUMMARIES = {
    "basis": "the quasi-Trefftz basis at a point or on a mesh",
    "plane-waves": "generalized plane waves at a point or on a mesh",
    "trefftz-basis": "all exact polynomial solutions of L u = 0",
    "polynomial-solution": "an exact polynomial solution of L u = f",
    "solve": "the solution on a mesh, from boundary conditions",
    "plot": "a picture of a basis, its residual or the operator's blocks",
}


class _Parser(ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(formatter_class=argparse.RawDescriptionHelpFormatter, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"qtrefftz: error: {' '.join(message.split())}\n")


class _Once(argparse.Action):
    """Stores a value. argparse's own action would let a repeated option replace it."""

    def __call__(
        self,
        parser: ArgumentParser,
        namespace: Namespace,
        values: object,
        option: str | None = None,
    ) -> None:
        given = vars(namespace).setdefault("given", set())
        if self.dest in given:
            parser.error(f"{option} is given twice")
        given.add(self.dest)
        setattr(namespace, self.dest, values)


def parse_arguments(argv: Sequence[str]) -> Namespace:
    parser = _Parser(
        prog="qtrefftz",
        description="Quasi-Trefftz bases and exact polynomial solutions of linear PDEs.",
        epilog=_examples(*_EXAMPLES),
    )
    parser.add_argument("--version", action="version", version=f"qtrefftz {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in _SUMMARIES.items():
        command = commands.add_parser(
            name, help=summary, description=summary, epilog=_examples(name), allow_abbrev=False
        )
        _add_options(command, name)
    # A space keeps "-u_xx" and "-1,0" from being taken for options.
    arguments = parser.parse_args([" " + a if re.match(r"-(?!-|h$)", a) else a for a in argv])
    for name, value in vars(arguments).items():
        if isinstance(value, str):
            setattr(arguments, name, value.removeprefix(" "))
    return arguments


def _examples(*commands: str) -> str:
    return "examples:\n" + "\n".join(f"  qtrefftz {e}" for c in commands for e in _EXAMPLES[c])


def _add_options(parser: ArgumentParser, command: str) -> None:
    parser.register("action", None, _Once)
    add = parser.add_argument
    if command == "plot":
        add("picture", choices=["basis", "residual", "blocks"])
    add("equations", nargs="+", type=str.strip, metavar="EQUATION", help="several make a system")
    add("--variables", metavar="x,y", help="default: the mesh's, or those of x, y, z, t that occur")
    add("--unknowns", default="u", metavar="u,v", help='default: u; "u[2]" is a vector')
    add(
        "--parameter",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="may be repeated; a name without a value stays a symbol; "
        "k=left:1,right:10 gives a value for each subdomain of the mesh",
    )
    if command == "solve":
        add("--mesh", required=True, metavar="FILE", help="one that meshio reads")
        add("--degree", type=int, default=4, help="default: 4")
        add(
            "--boundary",
            action="append",
            default=[],
            metavar="NAME:CONDITION",
            help="may be repeated; a condition without a name is for the whole boundary",
        )
        add("--solver", choices=["multigrid"], help="default: a sparse factorisation")
        add("--output", required=True, metavar="FILE", help="a .vtu, .png, .pdf or .svg file")
        return
    if command != "plane-waves":
        add("--field", type=_field, help="float, complex, rational, GF(q), or mp(digits)")
    if command != "polynomial-solution":
        add("--degree", type=_integers, required=True, help="one, or one for each unknown")
        add("--at", type=_numbers, metavar="X,Y", help="the centre; default: the origin")
        add("--scale", type=_numbers, metavar="H", help="one, or one for each variable")
    if command in ("basis", "plane-waves", "polynomial-solution"):
        add("--source", metavar="F", help="the right-hand side, unless the equation has one")
    if command in ("basis", "plot"):
        add("--pivot", type=_integers, metavar="I,J", help="the derivative to solve for")
    if command == "basis":
        add(
            "--constraints",
            choices=["taylor", "projected"],
            default="taylor",
            help="impose the equation at the centre (the default), or in L2 of each cell",
        )
        add("--prolong", type=int, default=0, metavar="K", help="cut back from K degrees more")
        add("--factor", metavar="W", help="the functions are W times a polynomial")
    if command == "plane-waves":
        add("--kind", choices=["amplitude", "phase"], default="amplitude")
        add(
            "--directions",
            type=_directions,
            metavar="N",
            help='their number, or vectors as in "1,0; 0,1"; default: as many as for basis',
        )
    if command in ("basis", "plane-waves"):
        add("--mesh", metavar="FILE", help="build on every cell of a mesh that meshio reads")
        add("--orthonormal", action="store_true", help="in the L2 product of each mesh cell")
    if command == "plot":
        add("--output", required=True, metavar="FILE", help="a .png, .pdf or .svg file")
        return
    add("--format", choices=["text", "json", "latex"], default="text")
    if command != "polynomial-solution":
        add("--output", metavar="FILE", help="save a .npz file instead of printing")


def _numbers(text: str) -> list[Fraction]:
    items = text.replace("−", "-").strip(" ()[]").replace(",", " ").split()
    try:
        if items and all(len(item.lower().partition("e")[2]) <= 4 for item in items):
            return [Fraction(item) for item in items]
    except (ValueError, ZeroDivisionError):
        pass
    raise ArgumentTypeError(f"expected numbers such as 0.5,1/3, not {text.strip()!r}")


def _integers(text: str) -> list[int]:
    if not re.fullmatch(r"\s*[-+]?\d{1,9}([,\s]+[-+]?\d{1,9})*\s*", text):
        raise ArgumentTypeError(f"expected whole numbers, not {text.strip()!r}")
    return [int(number) for number in _numbers(text)]


def _directions(text: str) -> int | list[list[Fraction]]:
    if re.fullmatch(r"\s*\d{1,9}\s*", text):
        return int(text)
    rows = list(map(_numbers, text.rstrip("; ").split(";")))
    if len(set(map(len, rows))) > 1:
        raise ArgumentTypeError(f"expected vectors of one length, not {text.strip()!r}")
    return rows


def _field(text: str) -> object:
    named = {"float": float, "complex": complex, "rational": Fraction}
    if text in named:
        return named[text]
    sized = re.fullmatch(r"(gf|mp)\(?(\d{1,30})(?:\^(\d\d?))?\)?", text.lower())
    if not sized:
        raise ArgumentTypeError(f"expected float, complex, rational, GF(q) or mp(digits): {text!r}")
    size = int(sized[2]) ** int(sized[3] or 1)
    try:
        if sized[1] == "mp":
            return Multiprecision(size)
        import galois

        return galois.GF(size)
    except (ValueError, LookupError) as error:
        raise ArgumentTypeError(f"there is no field {text}: {error}") from None
