"""LaTeX rewritten in the plain notation, with each piece tied to its place in the original."""

import re
import unicodedata
from collections import deque
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple, TypeAlias

from qtrefftz import limits
from qtrefftz.errors import ParseError

_Pieces: TypeAlias = list[tuple[str, int]]
"""Plain text, with the position that it came from."""

_ROW = "\\\\"
_END_OF_NAME = "\u200b"
"""Ends a command's name without being a space, so \\kappa(1 + x) is as ambiguous as k(1 + x)."""
_EQUALS = re.compile(r"(?<![<>])=")
THIN_SPACE = "\u2009"
BOLD = "mathbf", "boldsymbol", "bm", "pmb", "vec", "textbf", "bf"
UPRIGHT = "mathrm", "operatorname", "text", "textrm", "mbox", "mathsf", "mathop", "rm"
FRACTIONS = "frac", "dfrac", "tfrac", "cfrac", "over"
# A wide gap counts as a new line, which may come before a sign but not between two factors.
_KINDS = {"gap": "\n", "abs": " abs(", "bracket": " (", "closing": ")", "row": _ROW}
_SYMBOLS = {
    "partial": "∂", "nabla": "∇", "triangle": " Δ", "bigtriangleup": " Δ", "cdot": "·",
    "times": "×", "ast": "*", "prime": "'", "{": "(", "}": ")", "_": "_",
    **dict.fromkeys(["lt", "le", "leq", "leqslant"], "<"),
    **dict.fromkeys(["gt", "ge", "geq", "geqslant"], ">"),
    **dict.fromkeys([",", ":", ";", " ", "\n", "\r", "thinspace", "enspace"], THIN_SPACE),
}  # fmt: skip
_ACCENTS = "hat", "widehat", "bar", "overline", "tilde", "widetilde", "check", "breve", "underline"
_NAMES = {"ell": "l", "imath": "i", "mi": "i", "Re": "re", "Im": "im", "top": "T", "intercal": "T"}
_DOTS = {"dot": "_{t}", "ddot": "_{tt}"}
_SYMBOL_WITH_SCRIPTS = re.compile(r"\s*(?: [^\W\d]+|[^\W\d]|[∂∇])\u200b?((?:[_^]\{?\w+\}?)*)\s*")
_LEFT, _RIGHT = r"\\(?:left|[bB]igg?l)\s*", r"\\(?:right|[bB]igg?r)\s*"
_TEXT = r"\\(?:text|textrm|mbox|mathrm)"
_SPACE = r"(?:\s|~|\\[,:; ])*"
_BOLD_X = rf"\\(?:{'|'.join(BOLD)})(?:\s+x|\s*\{{x\}})"
_AXIS = rf"(?:[rtxyz]|{_BOLD_X})"
_POINT = rf"(?:{_AXIS}|\({_AXIS}(?:,\s*{_AXIS})+\))"
# What describes a domain. A boundary does not, since its equation is no part of the operator.
_SET = r"(?:[^=$&\\{}]|\\[,:; ]|\\(?!partial|Gamma)[a-zA-Z]++|\{[^{}=]*\})+?"
_ROW_END = r"[\s,.;]*(?:$|[$&}]|\\(?:[\\\])]|end|label|tag|nonumber|q?quad))"
_LEXEME = re.compile(
    rf"""(?P<ignored>
        \\(?:label|tag|[hv]?phantom)\*?\s*\{{(?:[^{{}}]|\{{[^{{}}]*\}})*\}}
      | \\(?:nonumber|notag|displaystyle|textstyle|nolimits)(?![a-zA-Z])
      | \\! | (?<=\\operatorname)\* | (?<![0-9])%.*
      | (?:{_LEFT}|{_RIGHT})\. | {_LEFT}\\\{{(?=\s*\\begin)
      | {_TEXT}\{{\s*(?:if|for(?:\s+all)?|otherwise|else)[\s,.]*\}})
    | (?P<domain>
        (?P<member>{_TEXT}\{{\s*in\s*\}} | (?:\\forall\s*|(?<![\w^])){_POINT}\s*\\in(?![a-zA-Z]))
        {_SET}(?={_ROW_END}))
    | (?P<gap>\\q?quad(?![a-zA-Z]) | \\hspace\*?\{{[^{{}}]*\}})
    | (?P<abs>{_LEFT}(?:\||\\l?vert)|\\lvert)
    | (?P<bracket>{_LEFT}\[)
    | (?P<closing>{_RIGHT}(?:[]|]|\\r?vert)|\\rvert)
    | (?P<size>\\(?:left|right|[bB]igg?[lr]?)(?![a-zA-Z])\s*)
    | (?P<row>\\\\(?:\[[-0-9. ]+[a-z]{{2}}\])? | \\[][()] | ,{_SPACE}(?:\\q?quad(?![a-zA-Z])))
    | (?P<begin>\\begin\s*\{{(?:(?:array|aligned?at|alignat)\*?\}}\s*\{{[^{{}}]*|[a-zA-Z]+\*?)\}})
    | (?P<end>\\end\s*\{{[a-zA-Z]+\*?\}})
    | \\[a-zA-Z]+ | \\(?s:.) | \s+ | (?s:.)""",
    re.VERBOSE,
)
_BOUND = r"\s*(?:[<>]|\\[lg]eq?(?![a-zA-Z]))\s*"
# Such as 0 < x < 1 or (t > 0). It is a domain only where it stands apart, and in no case.
_RANGE = re.compile(
    rf"(?P<domain>\(?(?:-?\\?\w+{_BOUND})?(?P<member>{_AXIS}){_BOUND}{_SET}(?={_ROW_END}))"
)
_BEFORE_RANGE = re.compile(r"(?:quad|^,)$|\{\s*for\b")
_BOLD_SUBSCRIPT = re.compile(rf"_\s*\{{?\s*{_BOLD_X}(?![a-zA-Z])")
_LOST_BACKSLASH = re.compile(r"[\a\b\v]|\frac|\n(?:abla|u\b)|\t(?:heta|au|imes|ext)|\r(?:ho|ight)")


class _Item(NamedTuple):
    """A character or a command, or else a group or an environment with its contents."""

    kind: str | None
    text: str
    position: int
    contents: list["_Item"]


def is_latex(text: str) -> bool:
    """The plain notation has a backslash only at the end of a line."""
    return bool(re.search(r"\\[^\r\n]|\$", text))


def parse_error(reason: str, text: str, position: int) -> ParseError:
    if _LOST_BACKSLASH.search(text):
        reason += '; LaTeX needs a raw string in Python, as in r"\\nabla u"'
    return ParseError(reason, text, position)


def translate(text: str, declared: Collection[str]) -> tuple[str, list[int]]:
    """The plain text, and for each of its characters the position in the LaTeX."""
    pieces = _Translator(text, declared).sequence(_read_items(text))
    rows = _split(pieces, _ROW)
    if len(rows) > 1:  # Where rows are marked, a new line is only a space.
        rows = [[(" " if text[k].isspace() else piece, k) for piece, k in row] for row in rows]
    if "where" not in text:  # Outside a condition, & only aligns the rows.
        rows = [[(piece.replace("&", " "), k) for piece, k in row] for row in rows]
    pieces = _as_equations(rows)
    return "".join(piece for piece, _ in pieces), [k for piece, k in pieces for _ in piece]


def _read_items(text: str) -> list[_Item]:
    stack, has_pairs = [_Item(None, "", 0, [])], not text.count("$") % 2
    domains: dict[str, str] = {}
    end, stands_apart = 0, False
    while end < len(text):
        is_case = "cases" in stack[-1].text and all(x.text != "=" for x in stack[-1].contents)
        match = (stands_apart and not is_case and _RANGE.match(text, end)) or _LEXEME.match(
            text, end
        )
        assert match
        kind = "row" if match[0] == "$" and has_pairs else match.lastgroup
        item, end = _Item(kind, match[0], match.start(), []), match.end()
        if not re.fullmatch(_SPACE, item.text):
            stands_apart = bool(_BEFORE_RANGE.search(item.text))
        if kind == "end" or item.text == "}":
            opening = stack.pop()
            if opening.text[:1] != ("\\" if kind else "{"):
                position = opening.position if stack else item.position
                raise parse_error("this has no partner", text, position)
            if len(opening.contents) == 1 and _is_delimiter(opening.contents[0]):
                stack[-1].contents[-1] = opening.contents[0]  # Wikipedia writes {\big [}.
        elif kind == "domain":
            member, domain = ("".join(part.split()) for part in (match["member"], match[0]))
            if is_case or domains.setdefault(member, domain) != domain:
                reason = "the domains differ; write pieces with conditions such as 0 < x < 1"
                raise parse_error(reason, text, item.position)
        elif kind not in ("ignored", "size"):
            stack[-1].contents.append(item)
            if kind == "begin" or item.text == "{":
                stack.append(item)
    if len(stack) > 1:
        raise parse_error("this has no partner", text, stack[-1].position)
    return stack[0].contents


def _is_delimiter(item: _Item) -> bool:
    return item.kind in ("abs", "bracket", "closing") or item.text in (*"()[]", r"\{", r"\}")


def _as_equations(rows: list[_Pieces]) -> _Pieces:
    """A row starts a new equation after punctuation, or if it brings a second equals sign."""
    joined: _Pieces = []
    is_over = has_equals = was_continued = False
    for row in rows:
        kept = _trimmed(row)
        content = _bare(kept)
        if content:
            equals, position = bool(_EQUALS.search(content)), kept[0][1]
            # After a row without =, one that starts with a sign may be its continuation.
            is_doubtful = content[0] == "=" or (was_continued and content[0] in "+-")
            is_new = is_over or (has_equals and equals and not is_doubtful)
            joined += [(";" if is_new else "\n", position)] * bool(joined) + kept
            has_equals, was_continued = equals or (has_equals and not is_new), not equals
        is_over = _bare(row).endswith((",", ".", ";")) or (is_over and not content)
    return joined


class _Translator:
    """Each method translates one item, and takes that item's arguments from the `rest`."""

    def __init__(self, text: str, declared: Collection[str]) -> None:
        self.text, self.declared, self.nesting = text, declared, 0

    def error(self, reason: str, item: _Item) -> ParseError:
        return parse_error(reason, self.text, item.position)

    def sequence(self, items: Iterable[_Item]) -> _Pieces:
        rest, pieces = deque(items), _Pieces()
        bars = [k for k, item in enumerate(rest) if item.text == r"\over"]
        if len(bars) == 1:
            top, bar = [rest.popleft() for _ in range(bars[0])], rest.popleft()
            return _at(bar, " {", self.sequence(top), "}/{", self.sequence(rest), "}")
        while rest:
            found = self.item(rest.popleft(), rest)
            while found and found[0][0][0] == "_" and pieces and not _bare(pieces[-1:]):
                pieces.pop()  # A subscript must touch its base.
            pieces += found
        return pieces

    def item(self, item: _Item, rest: deque[_Item]) -> _Pieces:
        if item.kind in _KINDS:
            return _at(item, *[","] * (item.text[0] == ","), _KINDS[item.kind])
        methods = {"{": self.group, "_": self.subscript, "^": self.superscript, "\\": self.command}
        if item.text[0] not in methods or item.text == "\\":
            return _at(item, THIN_SPACE if item.text == "~" else item.text)
        self.nesting += 1
        if self.nesting > limits.NESTING:
            raise self.error("too large: the nesting", item)
        pieces = self.environment(item) if item.kind else methods[item.text[0]](item, rest)
        self.nesting -= 1
        return pieces

    def argument(self, owner: _Item, rest: deque[_Item]) -> _Pieces:
        """A group without its braces, or a single item."""
        if _peek(rest) in ("", "^", "_", "&") or rest[0].kind == "row":
            raise self.error(f"{owner.text} lacks an argument", owner)
        item = rest.popleft()
        if item.text != "{":
            return self.item(item, rest)
        while len(item.contents) == 1 and item.contents[0].text == "{":
            item = item.contents[0]
        return self.sequence(item.contents)

    def group(self, item: _Item, rest: deque[_Item]) -> _Pieces:
        r"""Braces are brackets, unless they hold one symbol, as in {\rm d} and {\partial^2}."""
        inner = self.sequence(item.contents)
        plain = "".join(piece for piece, _ in inner)
        solid = [part.text for part in item.contents if not part.text.isspace()]
        if _EQUALS.search(plain):  # Wikipedia puts a whole equation in braces.
            return _at(item, _ROW, inner, _ROW)
        is_fraction = len(solid) == 3 and solid[0][1:] in FRACTIONS
        if r"\over" in solid or (is_fraction and re.match(r"\{[∂d]", _bare(inner))):
            return inner
        symbol = _SYMBOL_WITH_SCRIPTS.fullmatch(plain)
        if not inner or (symbol and not (symbol[1] and _peek(rest) in ("^", "_"))):
            return _at(item, " ", inner, THIN_SPACE)
        return _at(item, " {" if is_fraction else "{", inner, "}")

    def subscript(self, item: _Item, rest: deque[_Item]) -> _Pieces:
        if _peek(rest).isalnum():  # The tokenizer knows where u_xx and k_0u end.
            return _at(item, "_")
        rest.appendleft(item)
        return self.lowered(rest)

    def superscript(self, item: _Item, rest: deque[_Item]) -> _Pieces:
        is_group, inner = _peek(rest) == "{", self.argument(item, rest)
        if set(_bare(inner)) == {"'"}:
            return inner
        raised = _at(item, "^{", inner, "}") if is_group else _at(item, "^", inner)
        return self.lowered(rest) + raised

    def lowered(self, rest: deque[_Item]) -> _Pieces:
        """A subscript, if one comes next, which without braces is one character long."""
        if not (rest and rest[0].text == "_"):
            return []
        item = rest.popleft()
        if _BOLD_SUBSCRIPT.match(self.text, item.position):
            raise self.error(r"a derivative by a bold x is ambiguous; write \nabla", item)
        return _at(item, "_{" + re.sub("[{}]", "", _bare(self.argument(item, rest))) + "}")

    def command(self, item: _Item, rest: deque[_Item]) -> _Pieces:
        name = item.text[1:]
        if name == "partial":
            _peek(rest)
            return _at(item, "∂", self.lowered(rest))
        is_spatial = name in ("nabla", "Delta") and bool(rest)
        if is_spatial and _BOLD_SUBSCRIPT.match(self.text, rest[0].position):
            self.argument(rest.popleft(), rest)  # Both leave out time anyway.
            return _at(item, "∇" if name == "nabla" else " Δ ")
        if name in _ACCENTS and name not in self.declared:
            raise self.error(f"the accent {item.text} is not read; use a plain name", item)
        if name in _SYMBOLS:
            return _at(item, _SYMBOLS[name])
        if name == "Delta" and _peek(rest).isalpha():  # Δt may be one name.
            return _at(item, " Δ")
        if name in FRACTIONS and name != "over":
            return _at(item, " {", self.argument(item, rest), "}/{", self.argument(item, rest), "}")
        if name == "sqrt":
            return self.root(item, rest)
        if name in BOLD + UPRIGHT or name == "mathit":
            is_switch = name in ("bf", "rm")
            inner = self.sequence(_drained(rest)) if is_switch else self.argument(item, rest)
            inner = _trimmed(inner)
            return _at(item, " ", *(piece for piece, _ in inner[:1]), inner[1:], _END_OF_NAME)
        if name in _DOTS:
            inner = self.argument(item, rest)
            if _bare(inner).isalpha():
                return _at(item, " ", _trimmed(inner), _DOTS[name])
        if name in _DOTS or not name.isalpha():
            raise self.error(f"cannot read {item.text} here", item)
        return _at(item, " " + self.name(name), _END_OF_NAME)

    def name(self, command: str) -> str:
        r"""\varphi is φ, unless the user has named something varphi."""
        if any(name.startswith(command) for name in self.declared if name.startswith("var")):
            return command
        letter = command.removeprefix("var").replace("ambda", "amda")
        with suppress(KeyError):
            case = "SMALL" if letter.islower() else "CAPITAL"
            return unicodedata.lookup(f"GREEK {case} LETTER {letter}")
        return command if command in self.declared else _NAMES.get(command, command)

    def root(self, item: _Item, rest: deque[_Item]) -> _Pieces:
        index = self.sequence(_drained(rest, until="]"))[1:-1] if _peek(rest) == "[" else []
        radicand = self.argument(item, rest)
        if _bare(index) in ("", "3"):
            return _at(item, " cbrt{" if _bare(index) else " sqrt{", radicand, "}")
        return _at(item, " pow{", radicand, ", 1/{", index, "}}")

    def environment(self, item: _Item) -> _Pieces:
        inner = self.sequence(item.contents)
        rows = [list(map(_trimmed, _split(row, "&"))) for row in _split(inner, _ROW) if _bare(row)]
        if re.search("[pb]matrix", item.text):
            return _listed(item, [row[0] if len(row) == 1 else _listed(item, row) for row in rows])
        if "matrix" in item.text:
            raise self.error("write a matrix as pmatrix or bmatrix", item)
        if "cases" not in item.text or _EQUALS.search(_bare(inner)) or "&" not in _bare(inner):
            return _at(item, _ROW, inner, _ROW)
        return self.cases(item, rows)

    def cases(self, item: _Item, rows: list[list[_Pieces]]) -> _Pieces:
        """Rows of a value and a condition, as nested calls of where."""
        later: list[_Pieces] = []
        for value, *cells in reversed(rows):
            if any(cells):
                later = [_at(item, " where", _listed(item, [*filter(None, cells), value, *later]))]
            elif later:
                raise self.error("a case lacks its condition", item)
            else:
                later = [_listed(item, [value])]
        return later[0]


def _at(item: _Item, *parts: str | _Pieces) -> _Pieces:
    """The parts in a row, with the new text at the item's position."""
    return [
        p for part in parts for p in ([(part, item.position)] if isinstance(part, str) else part)
    ]


def _listed(item: _Item, entries: list[_Pieces]) -> _Pieces:
    return _at(item, " (", *[part for entry in entries for part in (entry, ",")][:-1], ")")


def _peek(rest: deque[_Item]) -> str:
    """The next item's text, after dropping spaces."""
    while rest and rest[0].text.isspace():
        rest.popleft()
    return rest[0].text if rest else ""


def _drained(rest: deque[_Item], until: str = "") -> Iterator[_Item]:
    while rest:
        item = rest.popleft()
        yield item
        if item.text == until:
            return


def _bare(pieces: _Pieces) -> str:
    return re.sub(rf"[\s{_END_OF_NAME}]", "", "".join(piece for piece, _ in pieces))


def _trimmed(pieces: _Pieces) -> _Pieces:
    """Without spaces at either end, nor the punctuation of the sentence around it."""
    solid = [k for k in range(len(pieces)) if _bare(pieces[k : k + 1]) not in ("", ",", ";")]
    while solid and pieces[solid[-1]][0] == ".":
        solid.pop()
    return pieces[solid[0] : solid[-1] + 1] if solid else []


def _split(pieces: _Pieces, separator: str) -> list[_Pieces]:
    cuts = [k for k, (piece, _) in enumerate(pieces) if piece == separator]
    return [pieces[a + 1 : b] for a, b in pairwise([-1, *cuts, len(pieces)])]
