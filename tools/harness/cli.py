"""The command line that the suites share: the binary to test, the groups of checks to run, and cleanup on SIGTERM."""

import argparse
import shutil
import signal
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TypeVar

from tools.harness.checks import Report

Fixture = TypeVar("Fixture")


def command_line(package: str | None, description: str | None, groups: Iterable[str]) -> argparse.ArgumentParser:
    """Returns a parser with `binary` and `--only`. A suite may add more arguments."""
    parser = new_parser(package, description)
    parser.add_argument("binary", type=built_binary, help="the keyward binary")
    parser.add_argument(
        "--only", choices=list(groups), action="append", help="run only this group of checks; repeatable"
    )
    unwind_on_sigterm()
    return parser


def find_chromium(parser: argparse.ArgumentParser) -> str:
    """Exits with a usage error if Chromium is not installed."""
    return shutil.which("chromium") or parser.error("chromium is not on the PATH: apt-get install chromium")


def run_groups(
    groups: Mapping[str, Callable[[Report, Fixture], None]],
    only: list[str] | None,
    fixture: AbstractContextManager[Fixture],
) -> int:
    """Runs the groups in `only`, or else all of them, against one shared fixture. Returns the exit status."""
    report = Report()
    with report.guard("set-up"), fixture as started:
        for name in only or groups:
            with report.guard(f"{name}: set-up"):
                groups[name](report, started)
    return report.finish()


def new_parser(module: str | None, description: str | None) -> argparse.ArgumentParser:
    """A parser whose usage line shows `python -m MODULE` instead of `__main__.py`."""
    return argparse.ArgumentParser(
        f"python -m {module}", description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )


def built_binary(text: str) -> Path:
    if not Path(text).is_file():
        raise argparse.ArgumentTypeError(f"{text} is not a file: build it with cargo build")
    return Path(text)


def unwind_on_sigterm() -> None:
    """Turns SIGTERM into SystemExit, so that `with` blocks still stop their child processes."""
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
