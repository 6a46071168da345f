"""The declaration of a record that is never compared or printed, such as one of arrays."""

from dataclasses import dataclass, field
from typing import TypeVar, dataclass_transform

_Class = TypeVar("_Class", bound=type)


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(field,))
def lean_record(cls: _Class) -> _Class:
    """A dataclass that has only its `__init__` generated, and that the type checker keeps frozen.

    Python compiles each generated method at import. For the fifty such records, the others would add a tenth to the
    start, and a frozen record is also slower to build.
    """
    dataclass(eq=False, repr=False)(cls)
    return cls
