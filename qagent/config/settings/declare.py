"""How a setting is declared, beside its typed field, and a section that holds such settings."""

from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any, Generic, TypeVar, cast

from qagent.config.problems import Where
from qagent.config.syntax.ini import RawSection
from qagent.config.syntax.kinds import Kind

T = TypeVar("T")
S = TypeVar("S", covariant=True)


@dataclass(frozen=True)
class Declaration:
    kind: Kind[Any]
    default: str  # as the reference shows it
    doc: str
    required: bool = False


def setting(kind: Kind[T], default: str, doc: str) -> T:
    """A setting whose default is written as it would be in the file."""
    return cast(T, _field(kind.read(default), Declaration(kind, default, doc)))


def unset(kind: Kind[T], doc: str, *, means: str = "none") -> T | None:
    """A setting that is None until it is given; `means` says what holds then."""
    return cast(T | None, _field(None, Declaration(kind, means, doc)))


def selector(kind: Kind[T], doc: str, *, means: str = "none") -> T | None:
    """Like `unset`, for a setting that only says which lanes there are and what they watch.

    Comparisons leave it out, so that adding a queue to a section does not change its other lanes.
    """
    return cast(T | None, _field(None, Declaration(kind, means, doc), compare=False))


def required(kind: Kind[T], doc: str, empty: T) -> T:
    """It is `empty` only in a section that has an error."""
    return cast(T, _field(empty, Declaration(kind, "required", doc, required=True)))


def _field(default: object, declaration: Declaration, compare: bool = True) -> object:
    return field(default=default, compare=compare, metadata={"declaration": declaration})


@cache
def declarations(section: type) -> dict[str, Declaration]:
    return {each.name: each.metadata["declaration"] for each in fields(section)}


@dataclass(frozen=True)
class Section(Generic[S]):
    raw: RawSection
    settings: S
    given: frozenset[str]  # keys with a value, even a wrong one
    broken: frozenset[str]  # keys whose value was refused, and holds its default

    def __str__(self) -> str:
        return str(self.raw)

    @property
    def name(self) -> str:
        return self.raw.name

    def where(self, key: str = "") -> Where:
        entry = self.raw.entries.get(key)
        return entry.where if entry else self.raw.where

    def path(self, key: str, value: str) -> str:
        return self.where(key).beside(value)
