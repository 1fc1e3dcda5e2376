"""The value that a PHP configuration file returns, worked out without running it.

Literals, arrays, operators, variables, `if` and the functions that the caller supplies are
understood. Anything else is an `Undetermined` in its place, and spoils only what is made from it.
"""

import operator
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from qagent.cli.application.php_tokens import Token, split, statements, tokenize
from qagent.cli.application.values import MAX_VALUE_LENGTH, Undetermined, joined
from qagent.config.problems import Where

Functions = Mapping[str, Callable[..., Any]]

_CONSTANTS = {"true": True, "false": False, "null": None, "directory_separator": "/"}
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r", "\\": "\\", "$": "$", '"': '"'}
_IN_QUOTES = re.compile(r"\\(.)|\{(\$\w+)\}|(\$[A-Za-z_]\w*)(?![\w\[]|->)|\{?\$[A-Za-z_{]", re.S)
_MAX_ITEMS = 2000


def text_of(value: Any) -> str:
    if isinstance(value, Undetermined):
        raise value
    if isinstance(value, dict):
        raise TypeError
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        if value and not 1e-4 <= abs(value) < 1e14:  # where PHP writes an exponent
            raise TypeError
        return f"{value:.14g}"
    return "" if value is None or value is False else str(int(value) if value is True else value)


def is_true(value: Any) -> bool:
    if isinstance(value, Undetermined):
        raise value
    return bool(value) and value != "0"


def _integer(value: Any) -> int:
    digits = re.match(r"\s*([-+]?\d{1,18})([.\d]*[eE][-+]?\d|\d)?", text_of(value))
    if digits and digits[2]:
        raise ValueError
    return int(digits[1]) if digits else 0


def _number(value: Any) -> float:
    if not re.fullmatch(r"-?\d{1,15}(\.\d+)?", written := text_of(value)) or value is True:
        raise ValueError
    return value if isinstance(value, float) else float(written) if "." in written else int(written)


def _equal(left: Any, right: Any) -> bool:
    if isinstance(left, bool) or isinstance(right, bool):
        return is_true(left) == is_true(right)
    texts = text_of(left), text_of(right)
    is_text = all(each is None or isinstance(each, str) for each in (left, right))
    if is_text and not all(re.match(r"\s*[-+.\d]", each) for each in texts):
        return texts[0] == texts[1]
    return _number(left) == _number(right)


def _identical(left: Any, right: Any) -> bool:
    kinds = {str if isinstance(each, str) else type(each) for each in (left, right)}
    return text_of(left) == text_of(right) and len(kinds) == 1


def _arithmetic(function: Callable[[float, float], float]) -> Callable[[Any, Any], float]:
    return lambda left, right: function(_number(left), _number(right))


# From the loosest to the tightest.
_OPERATORS: tuple[Functions, ...] = (
    {"??": lambda left, right: right if left is None else left},
    {"||": lambda left, right: is_true(left) or is_true(right)},
    {"&&": lambda left, right: is_true(left) and is_true(right)},
    {"==": _equal, "!=": lambda left, right: not _equal(left, right)}
    | {"===": _identical, "!==": lambda left, right: not _identical(left, right)},
    {"<": _arithmetic(operator.lt), ">": _arithmetic(operator.gt)},
    {".": lambda left, right: joined(text_of(left), text_of(right))},
    {"+": _arithmetic(operator.add), "-": _arithmetic(operator.sub)},
    {"*": _arithmetic(operator.mul)},
)
_CASTS: Functions = {"string": text_of, "int": _integer, "bool": is_true}


def _merge(*arrays: dict[Any, Any]) -> dict[Any, Any]:
    merged: dict[Any, Any] = {}
    for array in arrays:
        for key, value in array.items():
            merged[len(merged) if isinstance(key, int) else key] = value
    return merged


_BUILT_IN: Functions = {
    "array_merge": _merge,
    "array_keys": lambda array: dict(enumerate(array.keys())),
    "array_filter": lambda array: {
        key: value
        for key, value in array.items()
        if isinstance(value, Undetermined) or is_true(value)
    },
    "explode": lambda mark, text: dict(enumerate(text_of(text).split(mark))),
    "count": len,
    "dirname": lambda path: os.path.dirname(text_of(path)),
    "intval": _integer,
    "max": lambda first, *rest: max(first, *rest, key=_number),
    "min": lambda first, *rest: min(first, *rest, key=_number),
    "strtolower": lambda text: text_of(text).lower(),
    "trim": lambda text: text_of(text).strip(),
    # Stock files guard a driver's options with it, and the application needs that driver.
    "extension_loaded": lambda name: True,
}


@dataclass
class PhpFile:
    path: str
    functions: Functions = field(default_factory=dict)  # by lower-case name, without a namespace
    _variables: dict[str, Any] = field(default_factory=dict)

    def value(self) -> Any:
        """Raises ConfigError if the file is not PHP."""
        returned = self._follow(tokenize(self.path))
        return returned[0] if returned else Undetermined(f"{self.path} returns nothing")

    def _follow(self, tokens: list[Token]) -> list[Any]:
        """What these statements return, if they do."""
        for statement in statements(tokens):
            texts = [each.text.lower() for each in statement[:2]]
            if texts[0] == "return":
                return [self._expression(statement[1:])]
            if texts[1:] == ["="]:
                self._variables[statement[0].text] = self._expression(statement[2:])
            elif texts[0] == "if" and (branch := self._branch(statement)) is not None:
                if returned := self._follow(branch):
                    return returned
            elif self._forget(statement):
                return [self._undetermined(statement[0])]
        return []

    def _branch(self, tokens: list[Token]) -> list[Token] | None:
        """The body that an `if` takes, or None if that is not known."""
        if any(token.text not in ("if", "elseif", "else", "(", "{") for token in tokens):
            return None
        taken = True
        for token in tokens:
            if token.text == "(":
                if isinstance(value := self._expression(token.inside), Undetermined):
                    return None
                taken = is_true(value)
            elif token.text == "{":
                if taken:
                    return token.inside
                taken = True  # as an else is
        return []

    def _forget(self, tokens: list[Token]) -> bool:
        """Code that is not followed may change any variable it names. Tells if it may return."""
        returns = False
        for token in tokens:
            if token.text == "function":
                break
            if token.text.startswith("$"):
                self._variables[token.text] = self._undetermined(token)
            returns |= any(list(map(self._forget, statements(token.inside))))
            returns |= token.text == "return"
        return returns

    def _undetermined(self, token: Token) -> Undetermined:
        return Undetermined(f"only PHP can work out {Where(self.path, token.line)}")

    def _expression(self, tokens: list[Token]) -> Any:
        if not tokens:
            return None
        try:
            value = self._conditional(tokens)
            most = _MAX_ITEMS if isinstance(value, dict) else MAX_VALUE_LENGTH
            if not isinstance(value, str | dict) or len(value) <= most:
                return value
        except Undetermined as cause:
            return cause
        except (TypeError, ValueError, LookupError, AttributeError, RecursionError):
            pass  # it is more PHP than is understood here
        return self._undetermined(tokens[0])

    def _conditional(self, tokens: list[Token]) -> Any:
        texts = [token.text for token in tokens]
        if "?" not in texts:
            return self._operation(tokens, 0)
        mark, colon = texts.index("?"), texts.index(":")
        if is_true(condition := self._operation(tokens[:mark], 0)):
            return condition if colon == mark + 1 else self._expression(tokens[mark + 1 : colon])
        return self._expression(tokens[colon + 1 :])

    def _operation(self, tokens: list[Token], level: int) -> Any:
        if level == len(_OPERATORS) or len(tokens) == 1:
            return self._operand(tokens)
        operators = _OPERATORS[level]
        marks = [token.text for token in tokens if token.text in operators]
        first, *rest = (self._operation(part, level + 1) for part in split(tokens, *operators))
        for mark, operand in zip(marks, rest, strict=True):
            first = operators[mark](first, operand)
            if isinstance(first, str) and len(first) > MAX_VALUE_LENGTH:
                raise ValueError
        return first

    def _operand(self, tokens: list[Token]) -> Any:
        first, *rest = tokens
        name = first.text.lower().rpartition("\\")[2]
        if first.text == "!":
            return not is_true(self._operand(rest))
        if first.text == "(" and rest and len(first.inside) == 1 and rest[0].text != "[":
            return _CASTS[first.inside[0].text](self._operand(rest))
        if not rest:
            return self._single(first, name)
        if rest[-1].text == "[":
            array = self._operand(tokens[:-1])
            if isinstance(array, Undetermined):
                return array
            key = self._expression(rest[-1].inside)
            return key if isinstance(key, Undetermined) else array.get(key)
        if [token.text for token in rest] != ["("]:
            return self._undetermined(first)
        if name == "array":
            return self._array(rest[0])
        if not (function := self.functions.get(name) or _BUILT_IN.get(name)):
            return self._undetermined(first)
        return function(*(self._expression(part) for part in split(rest[0].inside, ",") if part))

    def _single(self, token: Token, name: str) -> Any:
        text = token.text
        if text == "(":
            return self._expression(token.inside)
        if text == "[":
            return self._array(token)
        if text[0] == "'":
            return re.sub(r"\\([\\'])", r"\1", text[1:-1])
        if text[0] == '"':
            return self._quoted(text[1:-1])
        if text[0].isdigit():
            return float(text) if "." in text else int(text, 0)  # which refuses 010, PHP's 8
        if name == "__dir__":
            return self.path.rpartition("/")[0]
        known = self._variables if text[0] == "$" else _CONSTANTS
        return known.get(text if text[0] == "$" else name, self._undetermined(token))

    def _quoted(self, text: str) -> str:
        if text.count("$") > 100:
            raise ValueError

        def fill(match: re.Match[str]) -> str:
            if match[1]:
                return _ESCAPES.get(match[1], match[0])
            return text_of(self._variables[match[2] or match[3]])

        return _IN_QUOTES.sub(fill, text)

    def _array(self, brackets: Token) -> Any:
        array: dict[Any, Any] = {}
        for item in filter(None, split(brackets.inside, ",")):
            texts = [token.text for token in item]
            if texts[0] == "...":
                if isinstance(more := self._expression(item[1:]), Undetermined):
                    return more
                if len(array := _merge(array, more)) > _MAX_ITEMS:
                    raise ValueError
            elif "=>" in texts and texts[0] != "fn":
                key, value = item[: (at := texts.index("=>"))], item[at + 1 :]
                # A class constant, as PDO's options are, is known by its name.
                name = key[0].text if len(key) == 1 and "::" in key[0].text else None
                array[name or self._expression(key)] = self._expression(value)
            else:
                array[len(array)] = self._expression(item)
        return array
