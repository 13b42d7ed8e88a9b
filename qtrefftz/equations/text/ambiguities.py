"""The checks that refuse text with two readings."""

import re

from qtrefftz.equations.text.cursor import DEPTHS, Cursor, has_unknown
from qtrefftz.equations.text.latex import BOLD, FRACTIONS
from qtrefftz.equations.text.tokens import Token
from qtrefftz.equations.text.vocabulary import Value
from qtrefftz.expressions import vectors

ARGUMENTS = "(…) is ambiguous here; write *(…) for a factor, or leave out the arguments"
_NO_LABEL = "this is ambiguous; leave out a label, or write a number without brackets"
# A label looks like (3), (2.1a), [4] or (3-12). After a wide gap, so do (a) and (ii).
_LABEL = re.compile(r"(?P<number>([A-Z]\.?)?[0-9]+([-.][0-9]+)*[a-f']?)|[a-h]|[iv]+")
_LABEL_TOKENS = 6


def require_factor(cursor: Cursor, left: Value) -> None:
    """What follows without an operator must be a factor, and nothing else."""
    token, last, vocabulary = cursor.next, cursor.last, cursor.vocabulary
    require_no_final_label(cursor)
    if cursor.on_new_line:
        raise cursor.error("an operator is missing, or a ';' between equations")
    if token.kind == "number":
        raise cursor.error("an operator is missing")
    if token.text == "j" and last.kind == "number" and "j" not in vocabulary.declared:
        raise cursor.error("write an imaginary number without a space, as 2j")
    if token.command == "div":
        raise cursor.error(r"\div is ambiguous after a factor; write / or *\div")
    if token.command in FRACTIONS:
        if last.kind == cursor.ahead(1).kind == cursor.ahead(5).kind == "number" and (
            cursor.tokens[cursor.index - 2].text != "^" and cursor.ahead(3).text == "/"
        ):
            raise cursor.error("a number before a fraction is ambiguous; write + or *")
    elif (has_unknown(left) or vocabulary.is_given(last.text)) and _sees_point(cursor):
        raise cursor.error(ARGUMENTS)
    pair = cursor.text[last.position : token.position + 1]
    is_variable = token.text in vocabulary.variables and pair.isascii() and pair.isalpha()
    if is_variable and vocabulary.is_unknown(last.text):
        fix = f"write {last.text}_{token.text} or {token.text} {last.text}"
        raise cursor.error(f"{pair} is ambiguous; {fix}", last)


def require_no_arguments(cursor: Cursor, name: Token) -> None:
    """After a power of a given name, as in n^2(2x)."""
    vocabulary = cursor.vocabulary
    if (
        not (vocabulary.is_given(name.text) and cursor.sees("("))
        or cursor.next.command in FRACTIONS
    ):
        return
    inside = cursor.tokens[cursor.index : cursor.index + cursor.bracket_length()]
    is_function = vectors.varies(vocabulary.declared[name.text]) and cursor.touching
    if _sees_point(cursor) or (
        is_function and not any(vocabulary.is_unknown(x.text) for x in inside)
    ):
        raise cursor.error(ARGUMENTS)


def require_beyond_reach(cursor: Cursor, symbol: Token, factor: Token, is_leibniz: bool) -> None:
    """A factor that varies follows a derivative, as in d/dx u sin x. `symbol` joins them."""
    is_adjacent = symbol is factor
    is_derivative = factor.text in ("∂", "∇", "Δ")
    if (is_adjacent and not is_derivative) or (is_leibniz and (is_adjacent or symbol.text == "*")):
        raise cursor.error(
            "it is ambiguous how far this derivative reaches; add parentheses", factor
        )


def require_no_component(cursor: Cursor, variables: list[str]) -> None:
    """The subscript that was just passed might pick an entry of a vector or a matrix."""
    name, vocabulary = cursor.tokens[cursor.index - 2].text, cursor.vocabulary
    space = vocabulary.calculus.space
    if not (vocabulary.is_given(name) and len(space) > 1 and set(variables) <= set(space)):
        return
    # u_t + A u_x is clear. Who writes derivatives in another way may mean a component.
    has_others = any(token.text in ("∂", "d", "diff") for token in cursor.tokens)
    is_fitting = vocabulary.declared[name].shape == (len(space),) * len(variables)
    if is_fitting and (has_others or not vocabulary.is_unknown(name)):
        fix = f"write {name}[0] or diff({name}, {variables[0]})"
        raise cursor.error(f"this may be a component or a derivative; {fix}", cursor.last)


def _sees_point(cursor: Cursor) -> bool:
    """Whether something like (x, y) or (0) comes next."""
    if not cursor.sees("("):
        return False
    offset, listed = 1, (",", *cursor.vocabulary.variables)
    while cursor.ahead(offset).kind == "number" or cursor.ahead(offset).text in listed:
        offset += 1
    return cursor.ahead(offset).text == ")"


def require_no_first_label(cursor: Cursor) -> None:
    label, after = _label(cursor, 0)
    if label and after.kind != "end":
        may_start = after.kind != "symbol" or after.text in "-([∇Δ∂√"
        is_labelled = label["number"] and after.gap and may_start and "=" in cursor.text
        if is_labelled or (_is_wide(after.gap) and after.text != "*"):
            raise cursor.error(_NO_LABEL)


def require_no_final_label(cursor: Cursor) -> None:
    """The number of an equation may follow it after a gap, or after a line of dashes."""
    dashes = 0
    while cursor.ahead(dashes).text == "-" and not (dashes and cursor.ahead(dashes).gap):
        dashes += 1
    if cursor.nesting or dashes == 1 or not (dashes or cursor.next.gap):
        return
    label, after = _label(cursor, dashes)
    is_last = after.kind == "end" or after.text in (",", ";") or "\n" in after.gap
    if label and is_last and (label["number"] or dashes or _is_wide(cursor.next.gap)):
        raise cursor.error(_NO_LABEL, cursor.ahead(dashes))


def _label(cursor: Cursor, offset: int) -> tuple[re.Match[str] | None, Token]:
    """What may be a label in the brackets this far ahead, and the token after them."""
    opening, inside = cursor.ahead(offset), ""
    if opening.text in ("(", "[") and cursor.text[opening.position] != "{":
        for k in range(offset + 1, offset + 1 + _LABEL_TOKENS):
            token = cursor.ahead(k)
            if token.text in (")", "]"):
                return _LABEL.fullmatch(inside.strip()), cursor.ahead(k + 1)
            inside += token.gap + token.text
    return None, opening


def require_one_reading(cursor: Cursor, token: Token) -> None:
    """Refuse the name that was just passed, if its neighbours suggest another meaning."""
    name, vocabulary = token.text, cursor.vocabulary
    is_given, is_unknown = vocabulary.is_given(name), vocabulary.is_unknown(name)
    is_called = is_given and cursor.sees("(") and cursor.touching
    if is_called and (is_unknown or not _sees_sum_of_unknowns(cursor)):
        raise cursor.error(f"{name}(…) is ambiguous; write {name}*(…) or leave out the arguments")
    if vocabulary.hides_derivative(name):
        raise cursor.error(f"{name} is both a derivative and a given name; rename it", token)
    if (cursor.next.kind == "subscript" or cursor.sees("'")) and vocabulary.may_be_stem(name):
        fix = f"give it as a parameter, or write diff({name}, …) for the derivative"
        raise cursor.error(f"this may be another name, not a derivative of {name}; {fix}", token)
    if name == "E" and not is_unknown:
        # Next to Young's modulus, I is the second moment of area.
        factor = cursor.ahead(cursor.sees("*", "·", ".*"))
        if factor.text == "I" and "I" not in vocabulary.declared:
            fix = "give I as a parameter, or write i for the imaginary unit"
            raise cursor.error(f"E*I is ambiguous; {fix}", factor)
    if token.command in BOLD and not is_given:
        raise cursor.error(f"a bold {name} is ambiguous; write a vector as [x, y]", token)


def _sees_sum_of_unknowns(cursor: Cursor) -> bool:
    """Whether brackets like (u_xx + u_yy) come next, which are no function's arguments."""
    depth, is_sum, found = 0, False, False
    for token in cursor.tokens[cursor.index : cursor.index + cursor.bracket_length()]:
        depth += DEPTHS.get(token.text, 0)
        is_sum |= depth == 1 and token.text in ("+", "-")
        found |= token.kind == "name" and cursor.vocabulary.is_unknown(token.text)
    return is_sum and found


def _is_wide(gap: str) -> bool:
    return len(gap) > 1 or gap in ("\t", "\n")
