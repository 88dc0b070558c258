"""Handing a finished run's compiled parts to the next run like it, which compiles nothing."""

import collections
import contextlib
import weakref
from collections.abc import Callable, Hashable
from typing import ParamSpec, TypeVar, cast

Part = TypeVar("Part")
Arguments = ParamSpec("Arguments")

_MOST_IDLE = 12  # each holds its compiled code, and perhaps a GP's matrices
idle: collections.deque[tuple[Hashable, object]] = collections.deque(maxlen=_MOST_IDLE)


class Loans:
    """The parts that one run has, until it calls `release` or is gone."""

    def __init__(self, shares: bool = True) -> None:
        """Parts that hold objects of the user's are not shared, since those may have changed."""
        self._parts: dict[Hashable, object] = {}
        self._shares = shares
        self.release = weakref.finalize(self, idle.extend, self._parts.items() if shares else ())

    def get(
        self, build: Callable[Arguments, Part], *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Part:
        """What `build` makes of these arguments, which must be hashable."""
        key = (build, args, tuple(kwargs.items()))
        for entry in list(idle) if self._shares and key not in self._parts else ():
            if entry[0] == key and key not in self._parts:
                with contextlib.suppress(ValueError):  # another thread was first
                    idle.remove(entry)
                    self._parts[key] = entry[1]
        if key not in self._parts:
            self._parts[key] = build(*args, **kwargs)
        return cast(Part, self._parts[key])
