"""Calls whose failure is a result to count, and threads that keep making them."""

import json
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPException
from typing import Self
from urllib.parse import urlsplit

from tools.harness import Json, expect

# Twice the longest that a server waits for its database. Past it, a call has hung.
PATIENCE = 30
# Statuses for calls that got none.
BROKEN, HUNG = 0, -1


@dataclass(frozen=True)
class Answer:
    status: int
    text: str
    started: float
    ended: float
    upstream: str

    @property
    def ok(self) -> bool:
        return 200 <= self.status < 300

    @property
    def json(self) -> Json:
        return json.loads(self.text)


class Line:
    """A connection that stays open between calls, for one thread."""

    def __init__(self, url: str) -> None:
        self._connection = HTTPConnection(urlsplit(url).netloc, timeout=PATIENCE)
        self._started = 0.0
        self._failure: OSError | None = None

    def connect(self) -> Self:
        """Otherwise the first call connects."""
        self._connection.connect()
        return self

    def call(self, token: str, method: str, path: str, body: Json = None) -> Answer:
        self.send(token, method, path, body)
        return self.receive()

    def send(self, token: str, method: str, path: str, body: Json = None) -> None:
        self._started, self._failure = time.monotonic(), None
        headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
        try:
            self._connection.request(method, path, None if body is None else json.dumps(body).encode(), headers)
        except OSError as error:
            self._failure = error

    def receive(self) -> Answer:
        try:
            if self._failure:
                raise self._failure
            response = self._connection.getresponse()
            status, text, upstream = response.status, response.read().decode(), response.getheader("X-Upstream", "")
        except (OSError, HTTPException) as error:
            self.close()
            status, text, upstream = HUNG if isinstance(error, TimeoutError) else BROKEN, repr(error), ""
        return Answer(status, text, self._started, time.monotonic(), upstream)

    def close(self) -> None:
        self._connection.close()


def call(url: str, token: str, method: str, path: str, body: Json = None) -> Answer:
    with closing(Line(url)) as line:
        return line.call(token, method, path, body)


@contextmanager
def repeating(steps: Iterable[Callable[[], object]]) -> Iterator[None]:
    """Repeats each step in a thread of its own until the block ends. What a step raises is raised here."""
    stop, steps = threading.Event(), list(steps)

    def repeat(step: Callable[[], object]) -> None:
        while not stop.is_set():
            step()

    with ThreadPoolExecutor(len(steps)) as pool:
        try:
            threads = [pool.submit(repeat, step) for step in steps]
            yield
        finally:
            stop.set()
    for thread in threads:
        thread.result()


def wait_until(what: str, condition: Callable[[], object], timeout: float = PATIENCE, pause: float = 0.02) -> float:
    """Gives the seconds that it took."""
    started = time.monotonic()
    while not condition():
        expect(time.monotonic() - started < timeout, f"waited {timeout} s for {what}")
        time.sleep(pause)
    return time.monotonic() - started


def tally(answers: Iterable[Answer]) -> str:
    names = {BROKEN: "broken", HUNG: f"no answer in {PATIENCE} s"}
    counts = Counter(answer.status for answer in answers)
    return ", ".join(f"{count} x {names.get(status, status)}" for status, count in sorted(counts.items()))


def expect_only(answers: Iterable[Answer], *statuses: int) -> None:
    answers = list(answers)
    expect(answers, "no call was made")
    others = [answer for answer in answers if answer.status not in statuses]
    expect(not others, f"of {len(answers)} calls, {tally(others)}; the first: {others and others[0].text}")
