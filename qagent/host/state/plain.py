"""Dataclasses, named tuples and `Carried` attributes to JSON's types, and back by annotation.

Fields go by name. One that is missing takes its default, and one that is unknown is left out, so
a release can add or drop a field and still read what another wrote.
"""

import dataclasses
from collections import Counter, deque
from collections.abc import Callable
from enum import Enum
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, TypeVar, Union, cast, get_args, get_origin, get_type_hints

from qagent.core.carried import MARK

T = TypeVar("T")

# What `restored` raises for data of another shape.
MALFORMED = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError)
_SCALARS = frozenset({str, int, float, bool, NoneType})

# An upgrade converts half a million values while no worker starts. So what a type needs is worked
# out once, as a function.
Convert = Callable[[Any], Any]


def plain(value: Any) -> Any:
    """A copy."""
    kind: Any = type(value)
    return value if kind in _SCALARS else _writer(kind)(value)


def restored(kind: type[T], data: Any) -> T:
    """An object with `Carried` attributes comes back with only those, for `carry_over`."""
    return cast(T, _reader(cast(type, kind))(data))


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


@cache
def _writer(kind: type) -> Convert:
    if issubclass(kind, Enum):
        return lambda member: member.value
    if issubclass(kind, str | int | float):
        return lambda value: value
    if issubclass(kind, bytes):
        return lambda value: value.decode("latin-1")
    names = [(key, name) for key, (name, _) in _fields(cast(type, kind)).items()]
    if _is_carrier(kind):
        return lambda value: {k: plain(getattr(value, n)) for k, n in names if n in vars(value)}
    if names:
        return lambda value: {
            key: each if type(each := getattr(value, name)) in _SCALARS else plain(each)
            for key, name in names
        }
    return _plain_dict if issubclass(kind, dict) else lambda value: list(map(plain, value))


def _plain_dict(value: dict[Any, Any]) -> Any:
    if all(isinstance(key, str | int) for key in value):
        return {str(plain(key)): plain(each) for key, each in value.items()}
    return list(map(plain, value.items()))


@cache
def _reader(kind: Any) -> Convert:
    origin, arguments = get_origin(kind), get_args(kind)
    if kind is Any:
        return lambda data: data
    if origin in (Union, UnionType):
        (read,) = (_reader(each) for each in arguments if each is not NoneType)
        return lambda data: None if data is None else read(data)
    if origin in (dict, Counter):
        key, value = (*arguments, int)[:2]
        read_key, read = int if key is int else _reader(key), _reader(value)
        return lambda data: origin(
            {read_key(k): read(v) for k, v in (data.items() if isinstance(data, dict) else data)}
        )
    if origin is tuple and arguments[-1] is not ...:
        readers = list(map(_reader, arguments))
        return lambda data: tuple(read(each) for read, each in zip(readers, data, strict=True))
    if origin in (list, tuple, set, frozenset, deque):
        read = _reader(arguments[0])
        return lambda data: origin(map(read, data))
    if _fields(kind):
        return _object_reader(kind)
    if issubclass(kind, Enum):
        return cast(Convert, kind)
    if kind is bytes:
        return lambda data: data.encode("latin-1")
    accepted = (int, float) if kind in (int, float) else kind

    def checked(data: Any) -> Any:
        if not isinstance(data, accepted):
            raise TypeError(f"{type(data).__name__} in place of {kind.__name__}")
        return data

    return checked


def _object_reader(kind: type) -> Convert:
    names = {key: name for key, (name, _) in _fields(kind).items()}
    readers = {key: _reader(hint) for key, (_, hint) in _fields(kind).items()}
    is_carrier = _is_carrier(kind)

    def read(data: Any) -> Any:
        values = {names[key]: readers[key](each) for key, each in data.items() if key in names}
        if not is_carrier:
            return kind(**values)
        handed: object = object.__new__(kind)
        vars(handed).update(values)
        return handed

    return read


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
