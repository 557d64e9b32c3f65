"""Checks a TOML table against a ``TypedDict`` with pydantic, and words any fault for the file's author."""

import dataclasses
import datetime
import difflib
import functools
import inspect
import types
import typing
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NotRequired, TypeVar, cast

from typing_extensions import TypedDict

from solvjax.core.errors import InputError
from solvjax.core.record import Record
from solvjax.core.types import Document

if TYPE_CHECKING:
    import pydantic

Keys = TypeVar("Keys")
Kind = Any
"""A type annotation, which may be a union."""

_WORDS: dict[Kind, tuple[str, str]] = {
    float: ("a number", "numbers"),
    int: ("a whole number", "whole numbers"),
    str: ("text in quotes", "texts in quotes"),
    bool: ("true or false", "true or false"),
    datetime.date: ("a date", "dates"),
    dict: ("a table", "tables"),
    list: ("a list", "lists"),
}


class Schema(TypedDict):
    """The base of a table's keys. An unknown key is refused, and no text is taken for a number."""


def suggestion(name: str, known: Collection[str]) -> str:
    """The likeliest intended name, or all of them."""
    close = difflib.get_close_matches(name, list(known), 1)
    return f"Did you mean {close[0]!r}?" if close else f"The choices are: {', '.join(known)}."


def _alternatives(kind: Kind) -> list[Kind]:
    is_union = typing.get_origin(kind) in (typing.Union, types.UnionType)
    return [each for each in (typing.get_args(kind) if is_union else [kind]) if each is not types.NoneType]


def _in_words(kind: Kind) -> str:
    def one(each: Kind) -> str:
        outer = typing.get_origin(each) or each
        if outer is list and (inner := typing.get_args(each)) and inner[0] in _WORDS:
            return f"a list of {_WORDS[inner[0]][1]}"
        return _WORDS[outer][0]

    return " or ".join(dict.fromkeys(map(one, _alternatives(kind))))


@functools.lru_cache(256)
def _adapter(schema: Kind) -> "pydantic.TypeAdapter[object]":
    import pydantic

    return pydantic.TypeAdapter(pydantic.with_config(pydantic.ConfigDict(extra="forbid", strict=True))(schema))


def validated(schema: type[Keys], table: object, where: str) -> Keys:
    """The table, if it fits the schema. Whole numbers that stand for floats become floats."""
    import pydantic  # which a command that reads no TOML never waits for

    if not isinstance(table, dict):
        raise InputError(f"{where} must be a table of keys and values.")
    try:
        return cast(Keys, _adapter(cast(Hashable, schema)).validate_python(table))
    except pydantic.ValidationError as error:
        faults = {fault["loc"][0]: fault["type"] for fault in error.errors()}
    kinds = typing.get_type_hints(schema)
    # A misspelt key is missing too, so the keys that are present come first.
    for key in (key for key in table if key in faults):
        if key not in kinds:
            raise InputError(f"{where} has an unknown key, {key!r}. {suggestion(str(key), kinds)}")
        raise InputError(f"{key} in {where} is {table[key]!r}, but must be {_in_words(kinds[key])}.")
    raise InputError(f"{where} lacks {', '.join(map(str, faults))}. Add {'it' if len(faults) == 1 else 'them'}.")


@functools.lru_cache(256)
def _schema(kinds: tuple[tuple[str, Kind], ...], required: frozenset[str]) -> type[Document]:
    keys = {key: kind if key in required else NotRequired[kind] for key, kind in kinds}
    return TypedDict("Keys", keys)  # type: ignore[operator]


def schema_from(kinds: Mapping[str, Kind], required: Collection[str] = ()) -> type[Document]:
    """A schema whose keys are known only when the file is read."""
    return _schema(tuple(kinds.items()), frozenset(required))


def _resolved(record: type[Record], field: dataclasses.Field[object]) -> Kind:
    """A field's annotation, which its module may have left as text. One that cannot be found there is a number's."""
    owner = next(base for base in record.__mro__ if field.name in inspect.get_annotations(base))
    holder = types.SimpleNamespace(__annotations__={field.name: field.type})
    try:
        return typing.get_type_hints(holder, getattr(inspect.getmodule(owner), "__dict__", {}))[field.name]
    except NameError:
        return float


def field_kinds(record: type[Record]) -> dict[str, Kind]:
    """What TOML may give for each field of a class. The class itself checks what is inside a list."""

    def kind_of(field: dataclasses.Field[object]) -> Kind:
        if "data" in field.metadata:
            return list
        declared = _resolved(record, field)
        if "static" in field.metadata and declared in (bool, int, str):
            return declared
        outers = {typing.get_origin(each) or each for each in _alternatives(declared)}
        if outers & {list, Sequence}:
            return float | list if float in outers else list
        return float

    return {field.name: kind_of(field) for field in dataclasses.fields(record)}


def required_fields(record: type[Record]) -> list[str]:
    """The fields of a class that have no default."""
    fields = dataclasses.fields(record)
    return [field.name for field in fields if field.default is field.default_factory is dataclasses.MISSING]
