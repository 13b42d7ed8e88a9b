"""The checks that refuse text with two readings."""

import re
from typing import Any

from qtrefftz.equations.text.cursor import DEPTHS, Cursor, has_unknown
from qtrefftz.equations.text.latex.commands import BOLD, FRACTIONS
from qtrefftz.equations.text.tokens import Token
from qtrefftz.equations.text.vocabulary import Vocabulary

ARGUMENTS = "(…) is ambiguous here; write *(…) for a factor, or leave out the arguments"
_NO_LABEL = "this is ambiguous; leave out a label, or write a number without brackets"
# Such as (3), (2.1a), [4] or (3-12). (a) and (ii) need a wide gap to count as labels.
_LABEL = re.compile(r"(?P<number>([A-Z]\.?)?[0-9]+([-.][0-9]+)*[a-f']?)|[a-h]|[iv]+")
_LABEL_TOKENS = 6


class Checks(Cursor):
    """A cursor that knows where a reader might understand something else than the parser."""

    def __init__(self, text: str, vocabulary: Vocabulary) -> None:
        super().__init__(text, vocabulary)
        # By token index, the roots, exponents and arguments that the factor there might belong to.
        self.open_ends: dict[int, str] = {}
        self.faces: dict[str, tuple[bool, bool]] = {}

    def note_open_end(self, what: str, despite_space: bool = False) -> None:
        """In √2x, e^2x and e^i x, some mean the x to be inside."""
        if self.last.text != ")" and (self.touching or despite_space):
            self.open_ends[self.index] = what

    def require_closed_end(self, index: int, factor: Any) -> None:
        """A factor with an unknown can be in no root, exponent or argument."""
        if index in self.open_ends and not has_unknown(factor):
            reason = f"it is ambiguous where {self.open_ends[index]} ends; add parentheses"
            raise self.error(reason, self.tokens[index])

    def require_factor(self, left: Any) -> None:
        """What follows without an operator must be a factor, and nothing else."""
        token, last, vocabulary = self.next, self.last, self.vocabulary
        self.require_no_final_label()
        if self.on_new_line:
            raise self.error("an operator is missing, or a ';' between equations")
        if token.kind == "number":
            raise self.error("an operator is missing")
        if token.text == "j" and last.kind == "number" and "j" not in vocabulary.declared:
            raise self.error("write an imaginary number without a space, as 2j")
        if token.command == "div":
            raise self.error(r"\div is ambiguous after a factor; write / or *\div")
        if token.command in FRACTIONS:
            if last.kind == self.ahead(1).kind == self.ahead(5).kind == "number" and (
                self.tokens[self.index - 2].text != "^" and self.ahead(3).text == "/"
            ):
                raise self.error("a number before a fraction is ambiguous; write + or *")
        elif (has_unknown(left) or vocabulary.is_given(last.text)) and self.sees_point():
            raise self.error(ARGUMENTS)
        pair = self.text[last.position : token.position + 1]
        is_variable = token.text in vocabulary.variables and pair.isascii() and pair.isalpha()
        if is_variable and has_unknown(vocabulary.declared.get(last.text)):
            fix = f"write {last.text}_{token.text} or {token.text} {last.text}"
            raise self.error(f"{pair} is ambiguous; {fix}", last)

    def sees_point(self) -> bool:
        """Whether something like (x, y) or (0) comes next."""
        if not self.sees("("):
            return False
        offset, listed = 1, (",", *self.vocabulary.variables)
        while (token := self.ahead(offset)).kind == "number" or token.text in listed:
            offset += 1
        return token.text == ")"

    def require_no_first_label(self) -> None:
        label, after = self.label(0)
        if label and after.kind != "end":
            may_start = after.kind != "symbol" or after.text in "-([∇Δ∂√"
            is_labelled = label["number"] and after.gap and may_start and "=" in self.text
            if is_labelled or (_is_wide(after.gap) and after.text != "*"):
                raise self.error(_NO_LABEL)

    def require_no_final_label(self) -> None:
        """It stands after a gap, or after a line of dashes."""
        dashes = 0
        while self.ahead(dashes).text == "-" and not (dashes and self.ahead(dashes).gap):
            dashes += 1
        if self.nesting or dashes == 1 or not (dashes or self.next.gap):
            return
        label, after = self.label(dashes)
        is_last = after.kind == "end" or after.text in (",", ";") or "\n" in after.gap
        if label and is_last and (label["number"] or dashes or _is_wide(self.next.gap)):
            raise self.error(_NO_LABEL, self.ahead(dashes))

    def label(self, offset: int) -> tuple[re.Match[str] | None, Token]:
        """What may be a label in the brackets this far ahead, and the token after them."""
        opening, inside = self.ahead(offset), ""
        if opening.text in ("(", "[") and self.text[opening.position] != "{":
            for k in range(offset + 1, offset + 1 + _LABEL_TOKENS):
                if (token := self.ahead(k)).text in (")", "]"):
                    return _LABEL.fullmatch(inside.strip()), self.ahead(k + 1)
                inside += token.gap + token.text
        return None, opening

    def require_one_reading(self, token: Token) -> None:
        """Of a name with a value, which has just been passed."""
        name, vocabulary = token.text, self.vocabulary
        is_given, is_unknown = vocabulary.is_given(name), has_unknown(vocabulary.declared.get(name))
        is_called = is_given and self.sees("(") and self.touching
        if is_called and (is_unknown or not self.sees_sum_of_unknowns()):
            raise self.error(f"{name}(…) is ambiguous; write {name}*(…) or leave out the arguments")
        if vocabulary.hides_derivative(name):
            raise self.error(f"{name} is both a derivative and a given name; rename it", token)
        if (self.next.kind == "subscript" or self.sees("'")) and vocabulary.may_be_stem(name):
            fix = f"give it as a parameter, or write diff({name}, …) for the derivative"
            raise self.error(f"this may be another name, not a derivative of {name}; {fix}", token)
        if name == "E" and not is_unknown:
            # Next to Young's modulus, I is the second moment of area.
            factor = self.ahead(self.sees("*", "·", ".*"))
            if factor.text == "I" and "I" not in vocabulary.declared:
                fix = "give I as a parameter, or write i for the imaginary unit"
                raise self.error(f"E*I is ambiguous; {fix}", factor)
        face = token.command in BOLD, token.command.startswith("var")
        if self.faces.setdefault(name, face) != face:
            raise self.error(f"{name} is written in two ways, which is ambiguous; use one", token)
        if face[0] and not is_given:
            raise self.error(f"a bold {name} is ambiguous; write a vector as [x, y]", token)

    def sees_sum_of_unknowns(self) -> bool:
        """Whether brackets like (u_xx + u_yy) come next, which are no function's arguments."""
        depth, is_sum, found = 0, False, False
        for token in self.tokens[self.index : self.index + self.bracket_length()]:
            depth += DEPTHS.get(token.text, 0)
            is_sum |= depth == 1 and token.text in ("+", "-")
            found |= token.kind == "name" and has_unknown(self.vocabulary.declared.get(token.text))
        return is_sum and found


def _is_wide(gap: str) -> bool:
    return len(gap) > 1 or gap in ("\t", "\n")
