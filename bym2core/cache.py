"""Caches that threads can share."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class BoundedCache(Generic[Value]):
    """Keeps the `size` most recently used values. Callers that want the same key at once share the work."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._lock = threading.Lock()
        self._slots: OrderedDict[Hashable, tuple[threading.Lock, list[Value]]] = OrderedDict()

    def get(self, key: Hashable, build: Callable[[], Value]) -> Value:
        with self._lock:
            building, slot = self._slots.setdefault(key, (threading.Lock(), []))
            self._slots.move_to_end(key)
        with building:
            try:
                if not slot:
                    slot.append(build())
            finally:
                self._settle(key, building, slot)
            return slot[0]

    def _settle(self, key: Hashable, building: threading.Lock, slot: list[Value]) -> None:
        """Only a finished value makes room for itself, so failed or cancelled work pushes nothing out."""
        with self._lock:
            if slot:
                self._slots.setdefault(key, (building, slot))
            elif key in self._slots and self._slots[key][1] is slot:
                del self._slots[key]
            for old in [name for name, (_, held) in self._slots.items() if held][: -self._size]:
                del self._slots[old]

    def clear(self) -> None:
        with self._lock:
            self._slots.clear()

    def peek(self, key: Hashable) -> Value | None:
        """The value if it is there already."""
        with self._lock:
            slot = self._slots[key][1] if key in self._slots else []
        return slot[0] if slot else None

    def values(self) -> list[Value]:
        with self._lock:
            return [slot[0] for _, slot in self._slots.values() if slot]

    def put(self, key: Hashable, value: Value) -> None:
        with self._lock:
            self._slots.pop(key, None)
        self.get(key, lambda: value)


class cached(Generic[Value]):
    """`functools.cached_property` without the lock that, on Python 3.11, all instances of a class share.

    That lock would make one visitor wait for another's fit. Threads that ask at once each do the work, and get the
    value of the first to finish.
    """

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: object, owner: type | None = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        return vars(instance).setdefault(self._compute.__name__, self._compute(instance))
