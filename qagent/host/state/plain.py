"""Dataclasses, named tuples and `Carried` attributes to JSON's types, and back by annotation.

Fields go by name. One that is missing takes its default, and one that is unknown is left out, so
a release can add or drop a field and still read what another wrote.
"""

import dataclasses
from collections import Counter, deque
from enum import Enum
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, TypeVar, Union, cast, get_args, get_origin, get_type_hints

from qagent.core.carried import MARK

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
    if fields := _fields(cast(type, type(value))):
        found = vars(value) if _is_carrier(type(value)) else None
        names = (each for each in fields.items() if found is None or each[1][0] in found)
        return {key: plain(getattr(value, name)) for key, (name, _) in names}
    if isinstance(value, dict):
        if all(isinstance(key, str | int) for key in value):
            return {str(plain(key)): plain(each) for key, each in value.items()}
        value = value.items()
    return [plain(each) for each in value]


def restored(kind: type[T], data: Any) -> T:
    """An object with `Carried` attributes comes back with only those, for `carry_over`."""
    return cast(T, _restored(kind, data))


def carry_over(handed: T, live: T) -> None:
    """Containers are filled and not replaced, so that they keep their limits and their defaults."""
    for name, value in vars(handed).items():
        present = getattr(live, name)
        if _is_carrier(type(value)):
            carry_over(value, present)
        elif isinstance(present, dict):
            dict.update(present, value)
        elif isinstance(present, deque):
            present.extend(value)
        else:
            setattr(live, name, value)


def _restored(kind: Any, data: Any) -> Any:
    origin, arguments = get_origin(kind), get_args(kind)
    if kind is Any:
        return data
    if origin in (Union, UnionType):
        (other,) = (each for each in arguments if each is not NoneType)
        return None if data is None else _restored(other, data)
    if origin in (dict, Counter):
        key, value = (*arguments, int)[:2]
        pairs = data.items() if isinstance(data, dict) else data
        items = {int(k) if key is int else _restored(key, k): _restored(value, v) for k, v in pairs}
        return origin(items)
    if origin is tuple and arguments[-1] is not ...:
        return tuple(_restored(*each) for each in zip(arguments, data, strict=True))
    if origin in (list, tuple, set, frozenset, deque):
        return origin(_restored(arguments[0], each) for each in data)
    if known := _fields(kind):
        values = {known[k][0]: _restored(known[k][1], v) for k, v in data.items() if k in known}
        if not _is_carrier(kind):
            return kind(**values)
        vars(handed := object.__new__(kind)).update(values)
        return handed
    if issubclass(kind, Enum):
        return kind(data)
    if kind is bytes:
        return data.encode("latin-1")
    if not isinstance(data, int | float if kind in (int, float) else kind):
        raise TypeError(f"{type(data).__name__} in place of {kind.__name__}")
    return data


def _is_carrier(kind: type) -> bool:
    return bool(_fields(kind)) and not (dataclasses.is_dataclass(kind) or issubclass(kind, tuple))


@cache
def _fields(kind: type) -> dict[str, tuple[str, Any]]:
    """Each attribute and its type, by its key. A dataclass leaves one out by `init=False`."""
    hints = get_type_hints(kind, include_extras=True)
    if dataclasses.is_dataclass(kind):
        hints = {each.name: hints[each.name] for each in dataclasses.fields(kind) if each.init}
    elif not issubclass(kind, tuple):
        marked = (each for each in hints.items() if get_origin(each[1]) is Annotated)
        hints = {name: hint.__origin__ for name, hint in marked if MARK in hint.__metadata__}
    return {name.lstrip("_"): (name, hint) for name, hint in hints.items()}
