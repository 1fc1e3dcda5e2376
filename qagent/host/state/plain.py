"""Dataclasses and named tuples to JSON's types and back, by their annotations.

Fields go by name. One that is missing takes its default, and one that is unknown is left out, so
a release can add or drop a field and still read what another wrote.
"""

import dataclasses
from collections import Counter, defaultdict, deque
from enum import Enum
from functools import cache
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, cast, get_args, get_origin, get_type_hints

T = TypeVar("T")

# What `restored` raises for data of another shape.
MALFORMED = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError)


def plain(value: Any) -> Any:
    """A copy."""
    if isinstance(value, Enum):
        return value.value
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, bytes):
        return value.decode("latin-1")
    if _is_record(kind := cast(type, type(value))):
        return {name: plain(getattr(value, name)) for name in _fields(kind)}
    if isinstance(value, dict):
        if all(isinstance(key, str | int) for key in value):
            return {str(plain(key)): plain(each) for key, each in value.items()}
        value = value.items()
    return [plain(each) for each in value]


def restored(kind: type[T], data: Any) -> T:
    return cast(T, _restored(kind, data))


def _restored(kind: Any, data: Any) -> Any:
    origin, arguments = get_origin(kind), get_args(kind)
    if kind is Any:
        return data
    if origin in (Union, UnionType):
        (other,) = (each for each in arguments if each is not NoneType)
        return None if data is None else _restored(other, data)
    if origin in (dict, Counter, defaultdict):
        key, value = (*arguments, int)[:2]
        pairs = data.items() if isinstance(data, dict) else data
        items = {int(k) if key is int else _restored(key, k): _restored(value, v) for k, v in pairs}
        return defaultdict(value, items) if origin is defaultdict else origin(items)
    if origin is tuple and arguments[-1] is not ...:
        return tuple(_restored(*each) for each in zip(arguments, data, strict=True))
    if origin in (list, tuple, set, frozenset, deque):
        return origin(_restored(arguments[0], each) for each in data)
    if _is_record(kind):
        known = _fields(kind)
        return kind(**{k: _restored(known[k], v) for k, v in data.items() if k in known})
    if issubclass(kind, Enum):
        return kind(data)
    if kind is bytes:
        return data.encode("latin-1")
    if not isinstance(data, int | float if kind in (int, float) else kind):
        raise TypeError(f"{type(data).__name__} in place of {kind.__name__}")
    return data


def _is_record(kind: type) -> bool:
    return dataclasses.is_dataclass(kind) or hasattr(kind, "_fields")


@cache
def _fields(kind: type) -> dict[str, Any]:
    hints = get_type_hints(kind)
    if dataclasses.is_dataclass(kind):
        return {each.name: hints[each.name] for each in dataclasses.fields(kind) if each.init}
    return hints
