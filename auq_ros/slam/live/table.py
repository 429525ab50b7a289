"""Columns of numpy arrays that grow by a row at a time."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


class Table:
    """`table["name"]` is a writable view, valid until the next row is added."""

    def __init__(self, **row_types: DTypeLike) -> None:
        self._columns = {name: np.zeros(64, dtype=kind) for name, kind in row_types.items()}
        self._length = 0

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._columns[name][: self._length]

    def append(self, **values: Any) -> int:
        """Add a row, zero where no value is given, and return its index."""
        row = self._length
        for name, column in self._columns.items():
            if row == len(column):
                self._columns[name] = np.concatenate([column, np.zeros_like(column[: row // 2])])
            self._columns[name][row] = values.get(name, 0)
        self._length += 1
        return row

    def truncate(self, length: int) -> None:
        """Forget the rows from `length` on."""
        self._length = length
