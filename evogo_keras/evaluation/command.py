"""An external program as the objective."""

import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from evogo_keras.evaluation import printed

_PLACEHOLDER = re.compile(r"\{\{|\}\}|\{([^{}]*)\}")
_SHOWN_CHARACTERS = 1000


class ProgramError(RuntimeError):
    def __init__(self, returncode: int, message: str) -> None:
        super().__init__(message)
        self.returncode = returncode


def split(template: str, is_windows: bool) -> list[str]:
    """As a shell would. On Windows, a backslash and an apostrophe are parts of a path."""
    lexer = shlex.shlex(template, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if is_windows:
        lexer.escape, lexer.quotes = "", '"'
    return list(lexer)


class Command:
    """Runs a program, which prints its value last. No shell is involved.

    The template is split into arguments first, and then each `{name}` in them is replaced, so a
    value is never split or interpreted. `{{` and `}}` stand for braces. A template that names no
    variable gets all of them as further arguments, in order. With `outcomes`, the program prints
    a JSON object last, or `name=value` pairs anywhere.
    """

    def __init__(self, template: str, names: Collection[str], outcomes: Sequence[str] = ()) -> None:
        self.outcomes = outcomes
        try:
            self.arguments = split(template, is_windows=os.name == "nt")
        except ValueError as error:
            raise ValueError(f"Cannot split the command ({error}). Check its quotes.") from None
        program = self.arguments[0] if self.arguments else ""
        if not _PLACEHOLDER.search(program) and shutil.which(program) is None:
            raise ValueError(
                f"The program {program!r} is not found or not executable. "
                "Give its path, as in ./simulate, and check its permissions."
            )
        found = (match[1] for part in self.arguments for match in _PLACEHOLDER.finditer(part))
        used = [name for name in found if name is not None]
        for name in used:
            if name not in names:
                raise ValueError(
                    f"The command has {{{name}}}, and the variables are {', '.join(names)}. "
                    "Correct the name, or write {{ and }} for plain braces."
                )
        self._appended = [] if used else list(names)

    def __call__(self, point: Mapping[str, Any]) -> Any:
        def filled(match: re.Match[str]) -> str:
            return match[0][0] if match[1] is None else str(point[match[1]])

        arguments = [_PLACEHOLDER.sub(filled, argument) for argument in self.arguments]
        arguments += [str(point[name]) for name in self._appended]
        done = subprocess.run(
            arguments, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace"
        )
        if done.returncode:
            raise ProgramError(
                done.returncode,
                f"{shlex.join(arguments)} ended with code {done.returncode}: "
                f"{done.stderr.strip()[-_SHOWN_CHARACTERS:]}",
            )
        if found := printed.outcomes(done.stdout, self.outcomes):
            return found
        if len(self.outcomes) <= 1 and (value := printed.last_number(done.stdout)) is not None:
            return value
        wanted = f"{', '.join(self.outcomes)} as name=value or as JSON" if self.outcomes else ""
        raise RuntimeError(
            f"{shlex.join(arguments)} must print {wanted or 'a number last'}, and its output ends "
            f"with {done.stdout[-100:]!r}."
        )
