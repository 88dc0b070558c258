"""An external program as the objective."""

import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from evogo_keras.evaluation import printed
from evogo_keras.evaluation.template import Template
from evogo_keras.space import Space
from evogo_keras.space.goals import Goals
from evogo_keras.space.variables import is_number

Finished = subprocess.CompletedProcess[str]

_PLACEHOLDER = re.compile(r"\{\{|\}\}|\{([^{}]*)\}")
_SHOWN_CHARACTERS = 1000
_SEEDS = 2**29  # some solvers refuse 0, and some a seed of ten digits


@dataclass(frozen=True)
class Command:
    """A program as the objective of `minimize`. It prints its value last, or outcomes by name.

    Args:
        line: The program and its arguments. It is split first, and then each `{name}` of a
            variable, `{id}` and `{seed}` are filled in. No shell is involved, and `{{` and `}}`
            stand for braces. If no variable is named here or in the template, all are added as
            further arguments, in order. An inactive variable is an empty text.
        template: A folder. Each evaluation runs in its own copy under `evogo-runs/`, with the
            same names filled in within its text files. The copy of a failed one is kept.
    """

    line: str
    template: str | os.PathLike[str] | None = None


class Job(NamedTuple):
    """A point, with what a program may know of its place in the run."""

    point: Mapping[str, object]
    id: int
    run_seed: int


class ProgramError(RuntimeError):
    def __init__(self, returncode: int, message: str) -> None:
        super().__init__(message)
        self.returncode = returncode


def split(line: str, is_windows: bool) -> list[str]:
    """As a shell would. On Windows, a backslash and an apostrophe are parts of a path."""
    lexer = shlex.shlex(line, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if is_windows:
        lexer.escape, lexer.quotes = "", '"'
    return list(lexer)


class Program:
    """A `Command` that has been checked against a run's variables, and evaluates its jobs."""

    def __init__(self, command: Command, space: Space, goals: Goals) -> None:
        self._space, self._outcomes = space, [*goals.scalars, *goals.curves] if goals.named else []
        folder, names, known = command.template, space.names, [*space.names, "id", "seed"]
        self._template = None if folder is None else Template(Path(folder), known)
        try:
            program, *rest = split(command.line, is_windows=os.name == "nt") or [""]
        except ValueError as error:
            raise ValueError(f"Cannot split the command ({error}). Check its quotes.") from None
        self._arguments, self._start = [program, *rest], Path.cwd()
        path = Path(folder or "", program).absolute() if self._has(program) else program
        if not _PLACEHOLDER.search(program) and shutil.which(path) is None:
            raise ValueError(
                f"The program {program!r} is not found or not executable. "
                "Give its path, as in ./simulate, and check its permissions."
            )
        found = (match[1] for part in self._arguments for match in _PLACEHOLDER.finditer(part))
        used = {name for name in found if name is not None}
        if unknown := sorted(used - {*known}):
            raise ValueError(
                f"The command has {{{unknown[0]}}}, and the variables are {', '.join(names)}. "
                "Correct the name, or write {{ and }} for plain braces."
            )
        used |= self._template.used if self._template else set()
        self._appended = names if used.isdisjoint(names) else []
        unused = [name for name in names if name not in used]
        if self._template and unused and not self._appended:
            raise ValueError(
                f"Neither the command nor a text file in {folder} has {{{unused[0]}}}, "
                "so the program would never see that variable. Add it, or check its spelling."
            )

    def __call__(self, job: Job) -> float | Mapping[str, object]:
        seed = np.random.SeedSequence([job.run_seed, job.id]).generate_state(1)[0] % _SEEDS + 1
        values = {"id": job.id, "seed": seed, **job.point}
        words = {name: _word(value) for name, value in values.items()}
        if self._space.conditions:
            (is_active,) = self._space.is_active(self._space.to_rows(job.point))
            words |= dict.fromkeys(np.compress(~is_active, self._space.names).tolist(), "")

        def filled(match: re.Match[str]) -> str:
            return match[0][0] if match[1] is None else words[match[1]]

        arguments = [_PLACEHOLDER.sub(filled, argument) for argument in self._arguments]
        arguments += [words[name] for name in self._appended]
        if self._template is None:
            done = subprocess.run(
                arguments, stdin=subprocess.DEVNULL, capture_output=True, errors="replace"
            )
            return self._result(done, shlex.join(arguments))
        folder = self._template.copy(job.id, words)
        what = f"{shlex.join(arguments)} (its files and output are kept in {folder})"
        if self._has(arguments[0]) or os.path.dirname(arguments[0]):
            arguments[0] = str((folder if self._has(arguments[0]) else self._start) / arguments[0])
        found = self._result(_run_in(folder, arguments), what)
        measured = [found] if isinstance(found, float) else map(found.get, self._outcomes)
        if all(is_number(v) or (isinstance(v, list) and any(map(is_number, v))) for v in measured):
            shutil.rmtree(folder, ignore_errors=True)
        return found

    def _has(self, program: str) -> bool:
        """Whether it is a file of the template."""
        return self._template is not None and Path(program) in self._template.files

    def _result(self, done: Finished, what: str) -> float | Mapping[str, object]:
        if done.returncode:
            said = (done.stderr.strip() or done.stdout.strip())[-_SHOWN_CHARACTERS:]
            raise ProgramError(done.returncode, f"{what} ended with code {done.returncode}: {said}")
        try:
            return printed.result(done.stdout, self._outcomes)
        except ValueError as error:
            raise ProgramError(0, f"{what}: {error}") from None


def _word(value: object) -> str:
    """With no exponent: argparse takes -5e-05 for a flag, and YAML takes it for text."""
    return np.format_float_positional(value, trim="0") if isinstance(value, float) else str(value)


def _run_in(folder: Path, arguments: list[str]) -> Finished:
    """The output goes to files, so that it is there after a timeout too."""
    with (
        open(folder / "evogo.stdout", "a+", errors="replace") as out,
        open(folder / "evogo.stderr", "a+", errors="replace") as err,
    ):
        env = os.environ | {"PWD": str(folder)}
        code = subprocess.call(
            arguments, stdin=subprocess.DEVNULL, stdout=out, stderr=err, cwd=folder, env=env
        )
        out.seek(0)
        err.seek(0)
        return Finished(arguments, code, out.read(), err.read())
