"""Step through the tokens of either format, and read its arithmetic."""

from __future__ import annotations

import re
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple, NoReturn

from normotope.errors import InputError
from normotope.readers.expressions import Scope
from normotope.readers.expressions.characters import plain, quote
from normotope.readers.expressions.parser import parse_expression
from normotope.readers.foreign.recognition import without_comments
from normotope.readers.foreign.relations import bracketed, constant, decimal, names_of

COMPARISONS = ("<=", ">=", "<", ">", "==", "=")
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
      | (?P<name>[^\W\d][\w.]*)
      | (?P<sign>[<>=!:]=|&&|\|\||->|\S)""",
    re.VERBOSE,
)
_SPELLINGS = {"&&": "&", "||": "|", "’": "'", "′": "'", "·": "*", "×": "*"}


class Token(NamedTuple):
    kind: str
    text: str
    line: int


class Cursor:
    """`text` starts on `line`. `file` is named in messages, if it is not the main one."""

    def __init__(self, text: str, line: int = 1, file: str = "") -> None:
        self.file, self.position = file, 0
        self.tokens = [
            Token(str(found.lastgroup), _SPELLINGS.get(found[0], found[0]), number)
            for number, row in enumerate(without_comments(text).split("\n"), start=line)
            for found in _TOKEN.finditer(re.sub(r"(?<=[0-9])·(?=[0-9])", ",", plain(row)))
        ]
        self.tokens.append(Token("end", "", self.tokens[-1].line if self.tokens else line))
        #: The expression for a name, which ends in ' if it is primed; None if it is not declared.
        self.meaning: Callable[[str], str | None] = lambda name: None
        #: The expression for a value in a range, where one is allowed.
        self.any_of: Callable[[Fraction, Fraction], str] | None = None
        self.known: dict[str, Fraction] = {}
        self._in_interval = False

    @property
    def next(self) -> Token:
        return self.peek(0)

    @property
    def where(self) -> str:
        return f"{self.file}{', ' * bool(self.file)}line {self.next.line}"

    def peek(self, ahead: int) -> Token:
        return self.tokens[min(self.position + ahead, len(self.tokens) - 1)]

    def take(self) -> Token:
        token = self.next
        self.position += token.kind != "end"
        return token

    def accept(self, phrase: str) -> bool:
        """Take these words, in any letter case, if they come next."""
        words = phrase.split()
        found = all(self.peek(i).text.lower() == word for i, word in enumerate(words))
        self.position += found * len(words)
        return found

    def expect(self, phrase: str) -> None:
        if not self.accept(phrase):
            self.unexpected(repr(phrase))

    def name(self, what: str) -> str:
        if self.next.kind != "name":
            self.unexpected(what)
        return self.take().text

    def fail(self, reason: str) -> NoReturn:
        raise InputError(f"{self.where}: {reason}")

    def unexpected(self, wanted: str) -> NoReturn:
        text = self.next.text[:60]
        found = quote(text) if len(text) == 1 else repr(text) if text else "the end"
        advice = ""
        if text == "," and self.peek(-1).kind == self.peek(1).kind == "number":
            advice = "; use a decimal point, not a decimal comma"
        self.fail(f"expected {wanted}, but found {found}{advice}")

    def number(self) -> Fraction:
        """A constant expression."""
        where, text = self.where, self.expression()
        if (value := constant(text, self.known)) is None:
            raise InputError(f"{where}: expected a number, but found {text[:60]!r}")
        return value

    def interval(self) -> tuple[Fraction, Fraction]:
        """``[low, high]``."""
        self.expect("[")
        if self._in_interval:
            self.fail("intervals cannot be nested")
        self._in_interval = True
        low = self.number()
        self.expect(",")
        if low > (high := self.number()):
            self.fail(f"the interval [{decimal(low)}, {decimal(high)}] is reversed")
        self.expect("]")
        self._in_interval = False
        return low, high

    def expression(self) -> str:
        """The longest expression that starts here, in the syntax of a model file."""
        where, pieces, has_call = self.where, list[str](), False
        signs = [""]  # The last operator, outside and in each open bracket.
        while True:
            while self.next.text in ("+", "-", "(") or self._is_call():
                has_call |= self.next.kind == "name"
                signs += [""] * (self.next.text == "(")
                pieces.append(self.take().text)
            pieces.append(self.operand())
            while signs[1:] and self.accept(")"):
                signs.pop()
                pieces.append(")")
            if self.next.text not in ("+", "-", "*", "/", "^", *[","] * bool(signs[1:])):
                break
            if self.next.text == signs[-1] == "^":
                self.fail("tools differ on a^b^c; write (a^b)^c or a^(b^c)")
            signs[-1] = sign = self.take().text
            pieces.append(f" {sign} " if sign in "+-" else ", " if sign == "," else sign)
        if signs[1:]:
            self.unexpected("')'")
        text = "".join(pieces).replace(" + -", " - ")
        text = text[1:-1] if len(pieces) == 1 and text[0] == "(" else text
        try:
            tree = parse_expression(text)
            if has_call:  # An unknown function is refused here, with its line.
                Scope(sorted(names_of(text)), {}).build(tree)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        return text

    def operand(self) -> str:
        """A number, a name or an interval."""
        if self.next.kind == "number":
            return self.take().text
        if self.next.text == "[":
            low, high = self.interval()
            if low == high:
                return bracketed(decimal(low))
            if self.any_of is None:
                self.fail("an interval can only be a coefficient in a flow or a reset")
            return self.any_of(low, high)
        if self.next.kind != "name":
            self.unexpected("a number, a name or '('")
        written = self.next.text + "'" * (self.peek(1).text == "'")
        if (text := self.meaning(written)) is None:
            self.fail(f"{written[:60]!r} is not declared, or cannot be used here")
        self.position += 1 + written.endswith("'")
        return bracketed(text)

    def _is_call(self) -> bool:
        is_applied = self.next.kind == "name" and self.peek(1).text == "("
        return is_applied and self.meaning(self.next.text) is None
