"""Groups of arrays that are kept in a chain's state under a common prefix."""

from collections.abc import Sequence
from dataclasses import Field, dataclass, fields
from typing import Any, Self

import numpy as np

from chainwright.core.arrays import Array


def key_of(column: Field[Any], prefix: str) -> str:
    """A field that was renamed keeps its released name in the files, as its `stored_as`."""
    return f"{prefix}_{column.metadata.get('stored_as', column.name)}"


@dataclass(eq=False)
class Table:
    """Arrays whose first axes have one length. Indexing takes rows of them all."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(getattr(self, one.name)[rows] for one in fields(self)))

    def __add__(self, other: Self) -> Self:
        return self.joined([self, other])

    @classmethod
    def joined(cls, tables: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(one, f.name) for one in tables]) for f in fields(cls)))

    def store(self, prefix: str) -> dict[str, Array]:
        # One memory layout, whether or not a state has been through a file: sums depend on it.
        return {key_of(f, prefix): np.ascontiguousarray(getattr(self, f.name)) for f in fields(self)}

    @classmethod
    def load(cls, arrays: dict[str, Array], prefix: str) -> Self:
        return cls(*(arrays[key_of(one, prefix)] for one in fields(cls)))
