"""Handing a finished run's compiled parts to the next run like it, which compiles nothing."""

import collections
import contextlib
import weakref
from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

Part = TypeVar("Part")
Arguments = ParamSpec("Arguments")

_MOST_IDLE = 12  # each holds its compiled code, and perhaps a GP's matrices
idle: collections.deque[tuple[object, object]] = collections.deque(maxlen=_MOST_IDLE)


class Loans:
    """The parts that one run has, until it calls `release` or is gone."""

    def __init__(self, shares: bool = True) -> None:
        """Parts that hold objects of the user's are not shared, since those may have changed."""
        self._parts: list[tuple[object, object]] = []
        self._shares = shares
        self.release = weakref.finalize(self, idle.extend, self._parts if shares else ())

    def get(
        self, build: Callable[Arguments, Part], *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Part:
        """What `build` makes of these arguments."""
        key = (build, args, kwargs)
        if mine := [part for its_key, part in self._parts if its_key == key]:
            return cast(Part, mine[0])
        for entry in [entry for entry in list(idle) if self._shares and entry[0] == key]:
            with contextlib.suppress(ValueError):  # another thread was first
                idle.remove(entry)
                break
        else:
            entry = key, build(*args, **kwargs)
        self._parts.append(entry)
        return cast(Part, entry[1])
