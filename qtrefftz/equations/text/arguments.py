"""Lists of the variables after a name, as in u(x, y) and n^2(x). They are left out."""

from itertools import combinations

import numpy as np

from qtrefftz.equations.text.latex import BOLD, FRACTIONS
from qtrefftz.equations.text.tokens import Token
from qtrefftz.equations.text.vocabulary import TIME, Vocabulary
from qtrefftz.expressions import nodes


def without_arguments(tokens: list[Token], vocabulary: Vocabulary) -> list[Token]:
    """A list that may be a factor or another point stays, for the parser to refuse."""
    kept: list[Token] = []
    openings: list[int] = []
    partners: dict[int, int] = {}
    # Pairs of variables in the order of the earlier lists. u(y, x) after u(x, y) is another point.
    pairs: set[tuple[str, str]] = set()
    index, gap = 0, ""
    while index < len(tokens):
        token = tokens[index]
        end, listed, is_certain = _list_at(tokens, index, vocabulary)
        is_ordered = not pairs & set(combinations(listed[::-1], 2))
        name = _owner(kept, partners) if listed and is_ordered and not gap else ""
        if vocabulary.is_given(name) and _takes(name, set(listed), is_certain, vocabulary):
            pairs |= set(combinations(listed, 2))
            index, gap = end, " "
            continue
        if token.text == "(":
            openings.append(len(kept))
        elif token.text == ")" and openings:
            partners[len(kept)] = openings.pop()
        kept.append(token._replace(gap=token.gap or gap))
        index, gap = index + 1, ""
    return kept


def _list_at(
    tokens: list[Token], start: int, vocabulary: Vocabulary
) -> tuple[int, list[str], bool]:
    """Where the list ends, its variables, and whether it can be nothing but arguments."""
    # SymPy puts braces round the parentheses.
    depth = sum(token.text == "(" for token in tokens[start : start + 2])
    index, listed, is_certain = start + depth, list[str](), False
    while tokens[start].text == "(" and tokens[index].kind == "name":
        name = tokens[index].text
        if tokens[index].command in BOLD and name in "xr" and not vocabulary.is_given(name):
            listed, is_certain = [*listed, *(x for x in vocabulary.variables if x != TIME)], True
        elif name in vocabulary.variables:
            listed.append(name)
        else:
            break
        if [token.text for token in tokens[index + 1 : index + 1 + depth]] == [")"] * depth:
            is_distinct = len(set(listed)) == len(listed)
            return index + 1 + depth, listed * is_distinct, is_certain or depth == 2
        if tokens[index + 1].text != ",":
            break
        index += 2
    return start, [], False


def _owner(before: list[Token], partners: dict[int, int]) -> str:
    """The name that a list after these tokens would belong to, past its powers and derivatives."""
    index = len(before) - 1
    while index >= 0:
        token, start = before[index], partners.get(index, index)
        previous = before[start - 1].text if start else ""
        if token.kind in ("subscript", "superscript") or token.text == "'":
            index -= 1
        elif previous == "^" and token.kind != "name":
            index = start - 2
        elif previous == "/" and {index, start - 2} <= partners.keys():  # It may be ∂u/∂x.
            top = partners[start - 2]
            is_leibniz = before[top].command in FRACTIONS and before[top + 1].text in "∂d"
            is_leibniz &= before[start + 1].text == before[top + 1].text
            return before[start - 3].text if is_leibniz else ""
        else:
            return token.text if token.kind == "name" else ""
    return ""


def _takes(name: str, listed: set[str], is_certain: bool, vocabulary: Vocabulary) -> bool:
    if vocabulary.is_unknown(name):
        return listed == vocabulary.variables.keys()
    entries = np.ravel(vocabulary.declared[name])
    needed = {x for entry in entries for x in entry.varies} - {nodes.EVERY_VARIABLE}
    is_function = is_certain or not all(map(nodes.is_constant, entries))
    return is_function and needed <= {vocabulary.variables[x] for x in listed}
