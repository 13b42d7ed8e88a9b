"""Translated LaTeX as pieces of plain text, and its rows as equations."""

import re
from itertools import pairwise
from typing import TypeAlias

ROW = "\\\\"
END_OF_NAME = "\u200b"
"""Unlike a space, it leaves \\kappa(1 + x) as ambiguous as k(1 + x)."""
EQUALS = re.compile(r"(?<![<>])=")

Pieces: TypeAlias = list[tuple[str, int]]
"""Plain text, with the position that it came from."""


def as_equations(rows: list[Pieces]) -> Pieces:
    """A row starts a new equation after punctuation, or if it brings a second equals sign."""
    joined: Pieces = []
    is_over = has_equals = was_continued = False
    for row in rows:
        if content := bare(kept := trimmed(row)):
            equals, position = bool(EQUALS.search(content)), kept[0][1]
            # After a row without =, one that starts with a sign may be its continuation.
            is_doubtful = content[0] == "=" or (was_continued and content[0] in "+-")
            is_new = is_over or (has_equals and equals and not is_doubtful)
            joined += [(";" if is_new else "\n", position)] * bool(joined) + kept
            has_equals, was_continued = equals or (has_equals and not is_new), not equals
        is_over = bare(row).endswith((",", ".", ";")) or (is_over and not content)
    return joined


def bare(pieces: Pieces) -> str:
    return re.sub(rf"[\s{END_OF_NAME}]", "", "".join(piece for piece, _ in pieces))


def trimmed(pieces: Pieces) -> Pieces:
    """Without spaces at either end, nor the punctuation of the sentence around it."""
    solid = [k for k in range(len(pieces)) if bare(pieces[k : k + 1]) not in ("", ",", ";")]
    while solid and pieces[solid[-1]][0] == ".":
        solid.pop()
    return pieces[solid[0] : solid[-1] + 1] if solid else []


def split(pieces: Pieces, separator: str) -> list[Pieces]:
    cuts = [k for k, (piece, _) in enumerate(pieces) if piece == separator]
    return [pieces[a + 1 : b] for a, b in pairwise([-1, *cuts, len(pieces)])]
