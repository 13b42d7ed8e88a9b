"""LaTeX rewritten in the plain notation, with each piece tied to its place in the original."""

import re
import unicodedata
from collections import deque
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress

from qtrefftz import limits
from qtrefftz.equations.text.latex.items import Item, parse_error, read_items
from qtrefftz.equations.text.latex.rows import (
    END_OF_NAME,
    EQUALS,
    ROW,
    Pieces,
    as_equations,
    bare,
    split,
    trimmed,
)

THIN_SPACE = "\u2009"
BOLD = "mathbf", "boldsymbol", "bm", "pmb", "vec", "textbf", "bf"
UPRIGHT = "mathrm", "operatorname", "text", "textrm", "mbox", "mathsf", "mathop", "rm"
FRACTIONS = "frac", "dfrac", "tfrac", "cfrac"
_FONTS = *BOLD, *UPRIGHT, "mathit"
# Like a new line, a wide gap may come before a sign, but not between two factors.
_KINDS = {"gap": "\n", "abs": " abs(", "bracket": " (", "closing": ")", "row": ROW}
_SYMBOLS = {
    "partial": "∂", "nabla": "∇", "triangle": " Δ", "bigtriangleup": " Δ", "cdot": "·",
    "times": "×", "ast": "*", "prime": "'", "{": "(", "}": ")", "_": "_",
    **dict.fromkeys(["lt", "le", "leq", "leqslant"], "<"),
    **dict.fromkeys(["gt", "ge", "geq", "geqslant"], ">"),
    **dict.fromkeys([",", ":", ";", " ", "\n", "\r", "thinspace", "enspace"], THIN_SPACE),
}  # fmt: skip
_NAMES = {"ell": "l", "imath": "i", "Re": "re", "Im": "im", "top": "T", "intercal": "T"}
_DOTS = {"dot": "_{t}", "ddot": "_{tt}"}
_SYMBOL_WITH_SCRIPTS = re.compile(r"\s*(?: [^\W\d]+|[^\W\d]|[∂∇])\u200b?((?:[_^]\{?\w+\}?)*)\s*")


def translate(text: str, declared: Collection[str]) -> tuple[str, list[int]]:
    """The plain text, and for each of its characters the position in the LaTeX."""
    pieces = _Translator(text, declared).sequence(read_items(text))
    rows = split(pieces, ROW)
    if len(rows) > 1:  # Where rows are marked, a new line is only a space.
        rows = [[(" " if text[k].isspace() else piece, k) for piece, k in row] for row in rows]
    if "where" not in text:  # Then & aligns, and is no conjunction.
        rows = [[(piece.replace("&", " "), k) for piece, k in row] for row in rows]
    pieces = as_equations(rows)
    return "".join(piece for piece, _ in pieces), [k for piece, k in pieces for _ in piece]


class _Translator:
    """Each method translates one item, and takes that item's arguments from the `rest`."""

    def __init__(self, text: str, declared: Collection[str]) -> None:
        self.text, self.declared, self.nesting = text, declared, 0

    def sequence(self, items: Iterable[Item]) -> Pieces:
        rest, pieces = deque(items), Pieces()
        while rest:
            found = self.item(rest.popleft(), rest)
            while found and found[0][0][0] == "_" and pieces and not bare(pieces[-1:]):
                pieces.pop()
            pieces += found
        return pieces

    def item(self, item: Item, rest: deque[Item]) -> Pieces:
        if item.kind in _KINDS:
            return _at(item, *[","] * (item.text[0] == ","), _KINDS[item.kind])
        methods = {"{": self.group, "_": self.subscript, "^": self.superscript, "\\": self.command}
        if item.text[0] not in methods or item.text == "\\":
            return _at(item, THIN_SPACE if item.text == "~" else item.text)
        self.nesting += 1
        if self.nesting > limits.NESTING:
            raise parse_error("too large: the nesting", self.text, item.position)
        pieces = self.environment(item) if item.kind else methods[item.text[0]](item, rest)
        self.nesting -= 1
        return pieces

    def argument(self, owner: Item, rest: deque[Item]) -> Pieces:
        """A group without its braces, or a single item."""
        if _peek(rest) in ("", "^", "_", "&") or rest[0].kind == "row":
            raise parse_error(f"{owner.text} lacks an argument", self.text, owner.position)
        if (item := rest.popleft()).text != "{":
            return self.item(item, rest)
        while len(item.contents) == 1 and item.contents[0].text == "{":
            item = item.contents[0]
        return self.sequence(item.contents)

    def group(self, item: Item, rest: deque[Item]) -> Pieces:
        r"""Braces are brackets, unless they hold one symbol, as in {\rm d} and {\partial^2}."""
        inner = self.sequence(item.contents)
        symbol = _SYMBOL_WITH_SCRIPTS.fullmatch("".join(piece for piece, _ in inner))
        if not inner or (symbol and not (symbol[1] and _peek(rest) in ("^", "_"))):
            return _at(item, " ", inner, THIN_SPACE)
        return _at(item, "{", inner, "}")

    def subscript(self, item: Item, rest: deque[Item]) -> Pieces:
        if _peek(rest).isalnum():  # The tokenizer knows where u_xx and k_0u end.
            return _at(item, "_")
        rest.appendleft(item)
        return self.lowered(rest)

    def superscript(self, item: Item, rest: deque[Item]) -> Pieces:
        is_group, inner = _peek(rest) == "{", self.argument(item, rest)
        if set(bare(inner)) == {"'"}:
            return inner
        raised = _at(item, "^{", inner, "}") if is_group else _at(item, "^", inner)
        return self.lowered(rest) + raised

    def lowered(self, rest: deque[Item]) -> Pieces:
        """A subscript, if one comes next, which without braces is one character long."""
        if not (rest and rest[0].text == "_"):
            return []
        item = rest.popleft()
        return _at(item, "_{" + re.sub("[{}]", "", bare(self.argument(item, rest))) + "}")

    def command(self, item: Item, rest: deque[Item]) -> Pieces:
        name = item.text[1:]
        if name == "partial":
            _peek(rest)
            return _at(item, "∂", self.lowered(rest))
        if name in _SYMBOLS:
            return _at(item, _SYMBOLS[name])
        if name == "Delta" and _peek(rest).isalpha():  # Δt may be one name.
            return _at(item, " Δ")
        if name in FRACTIONS:
            return _at(item, " {", self.argument(item, rest), "}/{", self.argument(item, rest), "}")
        if name == "sqrt":
            return self.root(item, rest)
        if name in _FONTS:
            is_switch = name in ("bf", "rm")
            inner = self.sequence(_drained(rest)) if is_switch else self.argument(item, rest)
            inner = trimmed(inner)
            return _at(item, " ", *(piece for piece, _ in inner[:1]), inner[1:], END_OF_NAME)
        if name in _DOTS and bare(inner := self.argument(item, rest)).isalpha():
            return _at(item, " ", trimmed(inner), _DOTS[name])
        if name in _DOTS or not name.isalpha():
            raise parse_error(f"cannot read {item.text} here", self.text, item.position)
        return _at(item, " " + self.name(name), END_OF_NAME)

    def name(self, command: str) -> str:
        r"""\varphi is φ, unless the user has named something varphi."""
        if any(name.startswith(command) for name in self.declared if name.startswith("var")):
            return command
        letter = command.removeprefix("var").replace("ambda", "amda")
        with suppress(KeyError):
            case = "SMALL" if letter.islower() else "CAPITAL"
            return unicodedata.lookup(f"GREEK {case} LETTER {letter}")
        return command if command in self.declared else _NAMES.get(command, command)

    def root(self, item: Item, rest: deque[Item]) -> Pieces:
        index = self.sequence(_drained(rest, until="]"))[1:-1] if _peek(rest) == "[" else []
        radicand = self.argument(item, rest)
        if function := {"": "sqrt", "3": "cbrt"}.get(bare(index)):
            return _at(item, f" {function}{{", radicand, "}")
        return _at(item, " pow{", radicand, ", 1/{", index, "}}")

    def environment(self, item: Item) -> Pieces:
        inner = self.sequence(item.contents)
        rows = [list(map(trimmed, split(row, "&"))) for row in split(inner, ROW) if bare(row)]
        if re.search("[pb]matrix", item.text):
            return _listed(item, [row[0] if len(row) == 1 else _listed(item, row) for row in rows])
        if "matrix" in item.text:
            raise parse_error("write a matrix as pmatrix or bmatrix", self.text, item.position)
        if "cases" not in item.text or EQUALS.search(bare(inner)) or "&" not in bare(inner):
            return _at(item, ROW, inner, ROW)
        return self.cases(item, rows)

    def cases(self, item: Item, rows: list[list[Pieces]]) -> Pieces:
        """Rows of a value and a condition, as nested calls of where."""
        later: list[Pieces] = []
        for value, *cells in reversed(rows):
            if conditions := list(filter(None, cells)):
                later = [_at(item, " where", _listed(item, [*conditions, value, *later]))]
            elif later:
                raise parse_error("a case lacks its condition", self.text, item.position)
            else:
                later = [_listed(item, [value])]
        return later[0]


def _at(item: Item, *parts: str | Pieces) -> Pieces:
    """The parts in a row, with the new text at the item's position."""
    return [
        p for part in parts for p in ([(part, item.position)] if isinstance(part, str) else part)
    ]


def _listed(item: Item, entries: list[Pieces]) -> Pieces:
    return _at(item, " (", *[part for entry in entries for part in (entry, ",")][:-1], ")")


def _peek(rest: deque[Item]) -> str:
    """The next item's text, after dropping spaces."""
    while rest and rest[0].text.isspace():
        rest.popleft()
    return rest[0].text if rest else ""


def _drained(rest: deque[Item], until: str = "") -> Iterator[Item]:
    while rest:
        yield (item := rest.popleft())
        if item.text == until:
            return
