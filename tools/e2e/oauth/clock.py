"""Moves a server's wall clock forward, so that its tokens really expire. Needs a dynamically linked binary."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tools.harness import run

SOURCE = Path(__file__).resolve().with_suffix(".c")


@dataclass(frozen=True)
class Clock:
    library: Path
    offset_file: Path

    @property
    def env(self) -> dict[str, str]:
        """The variables that make a process follow this clock."""
        return {"LD_PRELOAD": str(self.library), "CLOCK_OFFSET_FILE": str(self.offset_file)}

    def advance(self, seconds: int) -> None:
        os.truncate(self.offset_file, self.offset_file.stat().st_size + seconds)


@contextmanager
def movable_clock() -> Iterator[Clock]:
    with tempfile.TemporaryDirectory(prefix="keyward-clock-") as name:
        folder = Path(name)
        clock = Clock(folder / "clock.so", folder / "offset")
        clock.offset_file.touch()
        run(["cc", "-shared", "-fPIC", "-o", clock.library, SOURCE], env={"PATH": os.environ["PATH"]}, cwd=folder)
        yield clock
