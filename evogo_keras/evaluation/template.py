"""A folder of input files, of which each evaluation of a program gets its own copy."""

import os
import re
import secrets
import shutil
import stat
from collections.abc import Collection, Mapping
from pathlib import Path

_PLACEHOLDER = re.compile(rb"(?<!\$)\{([^{}\n]+)\}")  # ${name} is a shell's or OpenFOAM's


class Template:
    """Only a `{name}` of `names` is filled in. All other bytes are copied as they are."""

    def __init__(self, folder: Path, names: Collection[str]) -> None:
        self._folder, self._copies = folder.resolve(), Path.cwd() / "evogo-runs"
        if not folder.is_dir() or self._copies.is_relative_to(self._folder):
            raise ValueError(
                f"The template {folder} must be a folder that does not hold the current one, "
                "where its copies are made. Check its path, and start the run from outside it."
            )
        self._folders: list[Path] = []
        self.files: list[Path] = []
        for parent, _, files in os.walk(self._folder, followlinks=True):
            self._folders.append(Path(parent).relative_to(self._folder))
            self.files += [self._folders[-1] / name for name in files]
        self.used: set[str] = set()
        self._texts: dict[Path, bytes] = {}
        for path in self.files:
            content = (folder / path).read_bytes()
            found = [] if b"\0" in content else _PLACEHOLDER.findall(content)
            if used := {name for name in names if name.encode() in found}:
                self._texts[path] = content
                self.used |= used

    def copy(self, point_id: int, words: Mapping[str, str]) -> Path:
        """A new folder. What a link leads to is copied too, so that nothing writes through it."""
        # A retry has the same id, and so has another run.
        folder = self._copies / f"{point_id}-{secrets.token_hex(4)}"
        for path in self._folders:
            (folder / path).mkdir(parents=True)
        filling = {name.encode(): word.encode() for name, word in words.items()}
        for path in self.files:
            target = folder / path
            shutil.copy2(self._folder / path, target)
            target.chmod(target.stat().st_mode | stat.S_IWUSR)
            if text := self._texts.get(path):
                target.write_bytes(_PLACEHOLDER.sub(lambda at: filling.get(at[1], at[0]), text))
        return folder
