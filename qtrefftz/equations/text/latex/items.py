"""LaTeX cut into characters, commands and nested groups, without what only affects the layout."""

import re
from typing import NamedTuple

from qtrefftz.errors import ParseError

_LEFT, _RIGHT = r"\\(?:left|[bB]igg?l)\s*", r"\\(?:right|[bB]igg?r)\s*"
_TEXT = r"\\(?:text|textrm|mbox|mathrm)"
_SPACE = r"(?:\s|~|\\[,:; ])*"
_POINT = r"(?:x|\\(?:mathbf|boldsymbol|vec)\{x\}|\(x(?:,\s*[yz])+\))"
_ROW_END = r"[\s,.;]*(?:$|[$&]|\\(?:[\\\])]|end|label|tag|nonumber|q?quad))"
_LEXEME = re.compile(
    rf"""(?P<ignored>
        \\(?:label|tag|[hv]?phantom)\*?\s*\{{(?:[^{{}}]|\{{[^{{}}]*\}})*\}}
      | \\(?:nonumber|notag|displaystyle|textstyle|nolimits)(?![a-zA-Z])
      | \\! | (?<=\\operatorname)\* | (?<![0-9])%.*
      | (?:{_LEFT}|{_RIGHT})\. | {_LEFT}\\\{{(?=\s*\\begin)
      | (?:{_TEXT}\{{\s*in\s*\}} | (?:\\forall\s*)?{_POINT}\s*\\in){_SPACE}\\Omega(?={_ROW_END})
      | {_TEXT}\{{\s*(?:if|for|otherwise|else)[\s,.]*\}})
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
_LOST_BACKSLASH = re.compile(r"[\a\b\v]|\frac|\n(?:abla|u\b)|\t(?:heta|au|imes|ext)|\r(?:ho|ight)")


class Item(NamedTuple):
    """A character or a command, or else a group or an environment with its contents."""

    kind: str | None
    text: str
    position: int
    contents: list["Item"]


def is_latex(text: str) -> bool:
    """The plain notation has a backslash only at the end of a line."""
    return bool(re.search(r"\\[^\r\n]|\$", text))


def parse_error(reason: str, text: str, position: int) -> ParseError:
    if _LOST_BACKSLASH.search(text):
        reason += '; LaTeX needs a raw string in Python, as in r"\\nabla u"'
    return ParseError(reason, text, position)


def read_items(text: str) -> list[Item]:
    stack, has_pairs = [Item(None, "", 0, [])], not text.count("$") % 2
    for match in _LEXEME.finditer(text):
        kind = "row" if match[0] == "$" and has_pairs else match.lastgroup
        item = Item(kind, match[0], match.start(), [])
        if kind == "end" or item.text == "}":
            if (opening := stack.pop()).text[:1] != ("\\" if kind else "{"):
                position = opening.position if stack else item.position
                raise parse_error("this has no partner", text, position)
        elif kind not in ("ignored", "size"):
            stack[-1].contents.append(item)
            stack += [item] * (kind == "begin" or item.text == "{")
    if len(stack) > 1:
        raise parse_error("this has no partner", text, stack[-1].position)
    return stack[0].contents
