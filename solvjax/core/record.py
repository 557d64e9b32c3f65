"""Immutable pytrees declared like dataclasses."""

import dataclasses
from typing import Any, Self, dataclass_transform

import jax


def static(*, default: Any = dataclasses.MISSING, kw_only: bool = False) -> Any:
    """Declare a hashable field that JAX treats as structure instead of data."""
    return dataclasses.field(default=default, kw_only=kw_only, metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
class Record:
    """Base class whose subclasses are frozen dataclasses and pytrees."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        fixed = [field.name for field in fields if field.metadata.get("static")]
        leaves = [field.name for field in fields if not field.metadata.get("static")]

        def flatten(record: Record) -> tuple[list[Any], tuple[Any, ...]]:
            return [getattr(record, name) for name in leaves], tuple(getattr(record, name) for name in fixed)

        def unflatten(structure: tuple[Any, ...], values: Any) -> Record:
            return cls.unchecked(**dict(zip(fixed + leaves, (*structure, *values), strict=True)))

        jax.tree_util.register_pytree_node(cls, flatten, unflatten)

    def __repr__(self) -> str:
        fields = (f"{field.name}={getattr(self, field.name)!r}" for field in dataclasses.fields(self))  # type: ignore[arg-type]
        return f"{type(self).__name__}({', '.join(fields)})"

    @classmethod
    def unchecked(cls, **fields: Any) -> Self:
        """Build without validation: JAX fills pytrees with gradients and placeholders too."""
        record = object.__new__(cls)
        vars(record).update(fields)
        return record

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]
