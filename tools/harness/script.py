"""How every script in tools/ starts: the binary to try, the suites to run, and a clean end on SIGTERM."""

import argparse
import signal
import sys
from collections.abc import Iterable
from pathlib import Path


def command_line(package: str | None, description: str | None, suites: Iterable[str]) -> argparse.ArgumentParser:
    """Gives `binary` and `only`, to which a script may add."""
    parser = new_parser(package, description)
    parser.add_argument("binary", type=built_binary, help="the keyward binary")
    parser.add_argument("--only", choices=list(suites), action="append", help="run this suite alone; may be repeated")
    unwind_on_sigterm()
    return parser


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
    """By default SIGTERM skips the `with` blocks that stop the children."""
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
