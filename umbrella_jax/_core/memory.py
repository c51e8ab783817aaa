"""A bounded memory, for results whose key is not simply the arguments of a function."""

from __future__ import annotations

import threading
from collections.abc import Hashable
from typing import Generic, TypeVar

_Value = TypeVar("_Value")


class Memory(Generic[_Value]):
    """It forgets what was used longest ago."""

    def __init__(self, capacity: int) -> None:
        self._capacity, self._values, self._lock = capacity, dict[Hashable, _Value](), threading.Lock()

    def get(self, key: Hashable) -> _Value | None:
        with self._lock:
            if (value := self._values.pop(key, None)) is not None:
                self._values[key] = value
        return value

    def keep(self, key: Hashable, value: _Value) -> _Value:
        with self._lock:
            self._values[key] = value
            if len(self._values) > self._capacity:
                del self._values[next(iter(self._values))]
        return value

    def clear(self) -> None:
        with self._lock:
            self._values.clear()
