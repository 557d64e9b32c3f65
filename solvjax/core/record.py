"""Immutable pytrees declared like dataclasses."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Hashable, Iterable
from typing import Any, ClassVar, Self, dataclass_transform

import jax


def static(*, default: object = dataclasses.MISSING, kw_only: bool = False) -> Any:
    """Declare a hashable field that JAX treats as structure instead of data."""
    return dataclasses.field(default=default, kw_only=kw_only, metadata={"static": True})


def _make_dataclass(cls: type) -> None:
    """Make a frozen dataclass, whose fields may have the names of inherited methods, as ``mean`` may."""
    own = [name for name in inspect.get_annotations(cls) if name not in getattr(cls, "__dataclass_fields__", ())]
    hiding = [name for name in own if any(hasattr(base, name) for base in cls.__bases__)]
    for name in hiding:
        if name not in vars(cls):
            setattr(cls, name, dataclasses.field())  # or else the inherited method would become its default
    dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
    for name in hiding:
        if name not in vars(cls):
            setattr(cls, name, None)  # or else an inherited property would win over the instance's value


def _stored(record: object, name: str) -> Any:
    """A field as it is kept, or its default in a record that was pickled before it had the field."""
    return object.__getattribute__(record, name)


@dataclass_transform(frozen_default=True, field_specifiers=(static, dataclasses.field))
class Record:
    """Base class whose subclasses are frozen dataclasses and pytrees."""

    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[object]]]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        _make_dataclass(cls)
        fixed = [field.name for field in dataclasses.fields(cls) if field.metadata.get("static")]
        leaves = [field.name for field in dataclasses.fields(cls) if not field.metadata.get("static")]

        def flatten(record: Record) -> tuple[list[object], tuple[Hashable, ...]]:
            return [_stored(record, name) for name in leaves], tuple(getattr(record, name) for name in fixed)

        def unflatten(structure: tuple[Hashable, ...], values: Iterable[object]) -> Record:
            return cls.unchecked(**dict(zip(fixed + leaves, (*structure, *values), strict=True)))

        jax.tree_util.register_pytree_node(cls, flatten, unflatten)

    def __repr__(self) -> str:
        shown = (field.name for field in dataclasses.fields(self) if field.repr)
        return f"{type(self).__name__}({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    @classmethod
    def unchecked(cls, **fields: object) -> Self:
        """An instance built without validation: JAX fills pytrees with gradients and placeholders too."""
        record = object.__new__(cls)
        vars(record).update(fields)
        return record

    def replace(self, **changes: object) -> Self:
        """A copy with some fields changed, validated as a new instance is.

        Args:
            **changes: New values, by the names of the fields.

        Returns:
            An instance of the same class.
        """
        own = {field.name: _stored(self, field.name) for field in dataclasses.fields(self) if field.init}
        return type(self)(**own | changes)

    def replace_unchecked(self, **changes: object) -> Self:
        """A copy with some fields changed, without validation."""
        fields = {field.name: _stored(self, field.name) for field in dataclasses.fields(self)}
        return self.unchecked(**fields | changes)
