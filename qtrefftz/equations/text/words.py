"""Where one name ends and the next begins, and the several ways to spell each."""

import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

from qtrefftz.equations.text import functions
from qtrefftz.equations.text.tokens import Kind, spell_out

_LOWERED = "ₓᵧₜᵣₛ"
_SUBSCRIPTS = str.maketrans(_LOWERED, "xytrs")
_SUBSCRIPT = re.compile(rf"[{_LOWERED}]+|_\{{.*|_[^_]*")
# A run of ASCII, or one other letter with its digits.
_UNKNOWN_NAME = re.compile(r"[A-Za-z0-9]+[₀-₉]*|.[0-9₀-₉]*")
_NAME_LENGTH = 100


class Word(NamedTuple):
    """Letters, digits and subscripts without a space, such as ωu_t, dxdy or LaTeX's ik_0u."""

    text: str
    declared: Collection[str]
    is_typeset: bool
    """Whether the text is LaTeX, where letters in a row are a product."""
    starts_with_command: bool
    r"""As in \mathrm{Re}, which is one name even so."""

    def parts(self) -> Iterator[tuple[Kind, str, int]]:
        """Each token with its offset. A declared name is never taken apart."""
        start = 0
        while start < len(self.text):
            # Names are short, which keeps this linear in the length of the text.
            head = self.text[start : start + _NAME_LENGTH]
            kind: Kind = "name"
            if subscript := _SUBSCRIPT.match(head):
                kind, written = "subscript", [subscript[0]]
            elif end := self.known_length(head):
                written = [head[:end]]
            elif head[0] == "Δ":
                kind, written = "symbol", ["Δ"]
            else:
                is_command = self.starts_with_command and not start
                written = self.names(head, may_be_product=self.is_typeset and not is_command)
            for part in written:
                yield kind, self.spelled(kind, part), start
                start += len(part)

    def spelled(self, kind: Kind, part: str) -> str:
        if kind == "subscript":
            return spell_out(part.translate(_SUBSCRIPTS)).strip("_{}")
        return part if kind == "symbol" else self.known(part) or spell_out(part)

    def known(self, written: str) -> str | None:
        """The declared name that this stands for. k₀, k_0 and k_{0} may be k0 or k_0."""
        name = re.sub("[{}]", "", spell_out(written))
        if name in self.declared:
            return name
        lowered = spell_out(re.sub("(?<=[^_₀-ₜᵢ-ᵪ])(?=[₀-ₜᵢ-ᵪ])", "_", written))
        joined = re.sub(r"_(?=\d)", "", name)
        return next((other for other in (lowered, joined) if other in self.declared), None)

    def known_length(self, head: str, before: str = "") -> int:
        """The length of the longest declared name at the start, before a subscript."""
        ends = [match.start() for match in re.finditer(f"[_{_LOWERED}{before}]|$", head)]
        if self.is_typeset:  # There a subscript without braces may end after one character.
            ends += [match.end() for match in re.finditer("_[^{]", head)]
        return max((end for end in ends if self.known(head[:end])), default=0)

    def names(self, head: str, may_be_product: bool) -> list[str]:
        """The first name or names, where none is declared as it stands."""
        run = _UNKNOWN_NAME.match(head)[0]  # type: ignore[index]
        if run in functions.NAMES or run in ("pi", "eye", "where") or self.known(run):
            return [run]
        is_differential = head[0] == "d" and "d" not in self.declared
        if is_differential and (end := self.known_length(head[1:], before="dΑ-ω")):
            return ["d", head[1 : 1 + end]]
        letters = run.rstrip("0123456789")
        return list(letters[:-1]) if may_be_product and self.is_product(head, letters) else [run]

    def is_product(self, head: str, letters: str) -> bool:
        """Whether these are two or more names of one letter, and can be read in no other way."""
        are_names = [letter in self.declared or letter in "ie" for letter in letters]
        if len(letters) < 2 or not all(are_names[:-1]):
            return False
        runs = (letters[a:b] for b in range(len(letters) + 1) for a in range(b - 1))
        is_last_a_name = are_names[-1] or self.known_length(head[len(letters) - 1 :]) > 0
        return is_last_a_name and not any(run in self.declared for run in runs)
