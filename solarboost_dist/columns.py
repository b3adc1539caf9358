"""Small tables whose columns are named NumPy arrays."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cache
from typing import Any, Self

import numpy as np


@dataclass(frozen=True, eq=False)
class Columns:
    """A record whose fields all have one row for each item. A field is an array, or other `Columns`.

    >>> @dataclass(frozen=True)
    ... class Meter(Columns):
    ...     hour: np.ndarray
    ...     power: np.ndarray
    >>> meter = Meter(np.array([11, 12]), np.array([5.0, 7.0]))
    >>> Meter.concatenate([meter, meter[meter.hour == 12]]).power
    array([5., 7., 7.])
    """

    @classmethod
    @cache
    def _names(cls) -> list[str]:
        return [column.name for column in fields(cls)]

    def _columns(self) -> list[Any]:
        return [getattr(self, name) for name in self._names()]

    def __len__(self) -> int:
        return len(getattr(self, self._names()[0]))

    def __getitem__(self, rows: slice | np.ndarray) -> Self:
        """The rows that a slice, a mask or an array of positions chooses."""
        return type(self)(*(column[rows] for column in self._columns()))

    def __sizeof__(self) -> int:
        """Bytes in all columns. Dask accounts for a worker's memory by this."""
        return sum(c.__sizeof__() if isinstance(c, Columns) else c.nbytes for c in self._columns())

    @classmethod
    def concatenate(cls, tables: Iterable[Self]) -> Self:
        """The rows of one or more tables, in order."""
        joined = [
            parts[0].concatenate(parts) if isinstance(parts[0], Columns) else np.concatenate(parts)
            for parts in zip(*(table._columns() for table in tables))
        ]
        return cls(*joined)


@dataclass(frozen=True, eq=False)
class FloatColumns(Columns):
    """One-dimensional columns in double precision. A model's file holds them as a matrix, in field order."""

    def __post_init__(self) -> None:
        for name in self._names():
            self.__dict__[name] = np.asarray(self.__dict__[name], np.float64)

    @classmethod
    def zeros(cls, rows: int) -> Self:
        return cls.from_matrix(np.zeros((rows, len(fields(cls)))))

    @classmethod
    def empty(cls) -> Self:
        return cls.zeros(0)

    @classmethod
    def from_matrix(cls, matrix: np.ndarray) -> Self:
        return cls(*matrix.T)

    def matrix(self) -> np.ndarray:
        return np.column_stack(self._columns())
