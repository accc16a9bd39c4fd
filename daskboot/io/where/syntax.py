"""Reading the text of a condition, in the spellings of SQL, SAS, R and Python."""

import re
import unicodedata
from collections.abc import Callable, Hashable
from contextlib import suppress
from datetime import datetime
from itertools import pairwise
from typing import Literal, NamedTuple

from daskboot.errors import DaskbootError, brief
from daskboot.io.where.comparing import Value
from daskboot.io.where.condition import (
    Column,
    Compare,
    Condition,
    IsMissing,
    Join,
    Not,
    any_of,
)

_TOKEN = re.compile(
    r"""\s*(?:
      (?P<name>`[^`]+`|'[^']+'[nN]\b|"[^"]+"[nN]\b)
    | (?P<sas_date>(?:'[^']+'|"[^"]+")(?i:dt?)\b)
    | (?P<special_missing>\.[A-Za-z_]\b)
    | (?P<text>'(?:[^']|'')*')
    | (?P<double>"(?:[^"]|"")*")
    | (?P<date>\d{4}-\d\d-\d\d(?:T[\d:.]+(?:Z|[-+]\d\d:\d\d)?)?)
    | (?P<number>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.]))
    | (?P<word>\w[\w.]*)
    | (?P<sign>[=!^~<>]=|<>|&&|\|\||%in%|\S)
    )""",
    re.VERBOSE,
)
_SPELLINGS = {
    "=": ("==", "eq"),
    "!=": ("<>", "^=", "~=", "ne"),
    "<": ("lt",),
    "<=": ("le",),
    ">": ("gt",),
    ">=": ("ge",),
    "and": ("&", "&&"),
    "or": ("|", "||"),
    "not": ("!", "~", "^"),
    "in": ("%in%",),
    "null": ("missing", "none", "."),
    "(": ("[",),
    ")": ("]",),
}
_MEANING = {other: word for word, others in _SPELLINGS.items() for other in others}
_MIRROR = {"=": "=", "!=": "!=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
_DEEPEST = 50

Operand = Column | Value | None


class _Token(NamedTuple):
    kind: str
    text: str

    @property
    def meaning(self) -> str:
        word = self.text.lower() if self.kind in ("word", "sign") else ""
        return _MEANING.get(word, word)


def parse(text: object, require: Callable[[Hashable], Hashable]) -> Condition:
    """The condition that `text` states. `require` gives a column's own name, or raises."""
    if not isinstance(text, str) or not text.strip():
        raise DaskbootError(f'where must be a condition such as "price > 0", not {brief(text)}.')
    parser = _Parser(text, require)
    condition = parser.joined("or", 0)
    if parser.next.kind != "end":
        raise parser.expected('"and", "or" or the end')
    return condition


class _Parser:
    def __init__(self, text: str, require: Callable[[Hashable], Hashable]) -> None:
        self.text, self.require, self.at = text, require, 0
        found = _TOKEN.finditer(text)
        self.tokens = [_Token(str(token.lastgroup), token[0].strip()) for token in found]
        self.tokens += [_Token("end", "")] * 2

    @property
    def next(self) -> _Token:
        return self.tokens[self.at]

    def take(self, *meanings: str) -> str | None:
        meaning = self.next.meaning
        if meaning not in meanings:
            return None
        self.at += 1
        return meaning

    def need(self, meaning: str) -> None:
        if not self.take(meaning):
            raise self.expected(f'"{meaning}"')

    def expected(self, what: str) -> DaskbootError:
        found = "it ends" if self.next.kind == "end" else f"it has {self.next.text}"
        return self.fault(f"{found} where {what} should be")

    def fault(self, cause: str) -> DaskbootError:
        return DaskbootError(
            f"Cannot read the where condition {self.text!r}: {cause}. A condition compares "
            "columns with values, without arithmetic or functions, as in "
            "price > 0 and `sales region` in ('north', 'south')."
        )

    def joined(self, word: Literal["and", "or"], depth: int) -> Condition:
        parts: list[Condition] = []
        while not parts or self.take(word):
            parts.append(self.joined("and", depth) if word == "or" else self.single(depth))
        return parts[0] if len(parts) == 1 else Join(word, tuple(parts))

    def single(self, depth: int) -> Condition:
        if depth > _DEEPEST:
            raise self.fault("it is nested too deeply")
        if self.take("not"):
            return Not(self.single(depth + 1))
        if self.take("("):
            inner = self.joined("or", depth + 1)
            self.need(")")
            return inner
        if self.next.text.lower() == "missing" and self.tokens[self.at + 1].text == "(":
            self.at += 2
            column = self.operand(first=True)
            self.need(")")
            return self.compare(column, "=", None)
        return self.test(self.operand(first=True))

    def test(self, left: Operand) -> Condition:
        """What follows the first operand."""
        if self.take("is"):
            operator = "!=" if self.take("not") else "="
            if self.next.meaning not in ("null", "true", "false"):
                raise self.expected('"null"')
            return self.compare(left, operator, self.operand())
        if self.next.meaning == "not":
            self.at += 1
            if self.next.meaning not in ("in", "between"):
                raise self.expected('"in" or "between"')
            return Not(self.test(left))
        if self.take("in"):
            return any_of([self.compare(left, "=", value) for value in self.listed()])
        if self.take("between"):
            low = self.compare(left, ">=", self.operand())
            self.need("and")
            return Join("and", (low, self.compare(left, "<=", self.operand())))
        operands, operators = [left], []
        while found := self.take(*_MIRROR):
            operators.append(found)
            operands.append(self.operand())
        if not operators:
            if self.next.kind != "end" and self.next.meaning not in ("and", "or", ")"):
                raise self.expected("a comparison")
            # As in SAS, R and Python, any number but zero is true.
            return Join("or", (self.compare(left, "<", 0), self.compare(left, ">", 0)))
        pairs = zip(pairwise(operands), operators, strict=True)
        return Join("and", tuple(self.compare(a, operator, b) for (a, b), operator in pairs))

    def listed(self) -> list[Operand]:
        self.need("(")
        values = [self.operand()]
        while self.take(",") or self.next.meaning != ")":
            if self.next.meaning != ")":
                values.append(self.operand())
        self.need(")")
        return values

    def compare(self, left: Operand, operator: str, right: Operand) -> Condition:
        if not isinstance(left, Column):
            left, operator, right = right, _MIRROR[operator], left
        if not isinstance(left, Column):
            raise self.fault("a comparison names no column")
        # SAS sorts a missing value first, so `x > .` is how it asks for the others.
        if operator == "!=" or (operator == ">" and right is None):
            return Not(self.compare(left, "=", right))
        if right is None or (right == "" and operator == "="):
            if operator != "=":
                raise self.fault('a missing value has no order, so write "is not null"')
            return IsMissing(left.name)
        return Compare(left.name, operator, right)

    def operand(self, first: bool = False) -> Operand:
        kind, text = token = self.next
        if kind == "end" or (kind == "sign" and text != "."):
            raise self.expected("a column or a value")
        self.at += 1
        if kind == "word" and self.next.text == "(":
            raise self.fault(f"it calls {text}()")
        if kind == "number":
            return int(text) if re.fullmatch(r"[-+]?\d{1,30}", text) else float(text)
        if kind == "date":
            return text
        if kind == "sas_date":
            return self.sas_date(text)
        if kind == "special_missing":
            raise self.fault(f'{text} is read as missing like any other, so write "is missing"')
        if kind == "name":
            return Column(self.require(text[1:-1] if text[0] == "`" else text[1:-2]))
        if kind in ("text", "double"):
            inner = unicodedata.normalize("NFC", text[1:-1].replace(text[0] * 2, text[0]))
            # Double quotes hold a name in SQL and text elsewhere, so their place decides.
            return self.quoted_first(inner) if first and kind == "double" else inner
        if token.meaning in ("true", "false"):
            return token.meaning == "true"
        if text == "." or (token.meaning == "null" and not first):
            return None
        try:
            return Column(self.require(text))
        except DaskbootError as error:
            if first:
                raise
            raise DaskbootError(f"{error} If it is text, put it in quotes: '{text}'.") from None

    def sas_date(self, text: str) -> str:
        for time in ("", ":%H:%M", ":%H:%M:%S"):
            with suppress(ValueError):
                return datetime.strptime(text.rstrip("dDtT")[1:-1], f"%d%b%Y{time}").isoformat()
        raise self.fault(f"{text} is not a date like '31JAN2024'd or '31JAN2024:14:30'dt")

    def quoted_first(self, name: str) -> Operand:
        try:
            return Column(self.require(name))
        except DaskbootError:
            if self.tokens[self.at + 1].kind in ("word", "name"):
                return name
            raise
