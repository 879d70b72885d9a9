"""Checks that print one line each and are counted. They avoid `assert`, which `python -O` removes."""

import sys
import time
import traceback
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")


class CheckError(Exception):
    """A failed expectation. The report prints its message without a traceback."""


def expect(condition: object, message: str) -> None:
    if not condition:
        raise CheckError(message)


def expect_equal(actual: object, expected: object) -> None:
    expect(actual == expected, f"expected {expected!r}, got {actual!r}")


def expect_in(part: str, whole: Container[str]) -> None:
    expect(part in whole, f"expected {part!r} in {whole!r}")


def eventually(what: str, poll: Callable[[], T], timeout: float = 8) -> T:
    deadline = time.monotonic() + timeout
    while not (found := poll()):
        expect(time.monotonic() < deadline, f"waited {timeout} s for {what}")
        time.sleep(0.05)
    return found


class Report:
    def __init__(self) -> None:
        self.passed = 0
        self.failed = 0

    @contextmanager
    def check(self, name: str) -> Iterator[None]:
        """Passes unless the block raises. A failure does not stop later checks."""
        failed_before = self.failed
        with self.guard(name):
            yield
        if self.failed == failed_before:
            self.passed += 1
            print(f"ok    {name}", flush=True)

    @contextmanager
    def guard(self, name: str) -> Iterator[None]:
        """Wraps set-up code: an exception counts as a failed check, and success is not counted."""
        try:
            yield
        except Exception as error:
            self.failed += 1
            print(f"FAIL  {name}: {' '.join(str(error).split())}", flush=True)
            if not isinstance(error, CheckError):
                traceback.print_exc(file=sys.stderr)

    def skip(self, name: str, reason: str) -> None:
        print(f"skip  {name}: {reason}", flush=True)

    def finish(self) -> int:
        """Prints the totals and returns the exit status. A run that checked nothing has not passed."""
        print(f"{self.passed} passed, {self.failed} failed")
        return 0 if self.passed and not self.failed else 1
