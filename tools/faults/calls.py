"""HTTP calls that record failures instead of raising, and threads that repeat such calls."""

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

# Twice the longest that a server waits for its database. A slower call counts as hung.
TIMEOUT_SECONDS = 30
# Placeholder statuses for calls that got no HTTP response.
BROKEN, HUNG = 0, -1


@dataclass(frozen=True)
class Response:
    status: int
    text: str
    started: float
    ended: float
    upstream: str
    retry_after: str

    @property
    def ok(self) -> bool:
        return 200 <= self.status < 300

    @property
    def json(self) -> Json:
        return json.loads(self.text)


class Connection:
    """A connection that stays open between calls, for one thread."""

    def __init__(self, url: str) -> None:
        self._connection = HTTPConnection(urlsplit(url).netloc, timeout=TIMEOUT_SECONDS)
        self._started = 0.0
        self._failure: OSError | None = None

    def connect(self) -> Self:
        """Connects now instead of on the first call."""
        self._connection.connect()
        return self

    def call(self, token: str, method: str, path: str, body: Json = None) -> Response:
        self.send(token, method, path, body)
        return self.receive()

    def send(self, token: str, method: str, path: str, body: Json = None) -> None:
        self._started, self._failure = time.monotonic(), None
        headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
        try:
            self._connection.request(method, path, None if body is None else json.dumps(body).encode(), headers)
        except OSError as error:
            self._failure = error

    def receive(self) -> Response:
        try:
            if self._failure:
                raise self._failure
            response = self._connection.getresponse()
            status, text = response.status, response.read().decode()
            upstream, retry_after = response.getheader("X-Upstream", ""), response.getheader("Retry-After", "")
        except (OSError, HTTPException) as error:
            self.close()
            status, text = HUNG if isinstance(error, TimeoutError) else BROKEN, repr(error)
            upstream = retry_after = ""
        return Response(status, text, self._started, time.monotonic(), upstream, retry_after)

    def close(self) -> None:
        self._connection.close()


def call(url: str, token: str, method: str, path: str, body: Json = None) -> Response:
    with closing(Connection(url)) as connection:
        return connection.call(token, method, path, body)


@contextmanager
def repeating(steps: Iterable[Callable[[], object]]) -> Iterator[None]:
    """Repeats each step in a thread of its own until the block ends. Re-raises any exception from a step."""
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


def wait_until(
    what: str, condition: Callable[[], object], timeout: float = TIMEOUT_SECONDS, pause: float = 0.02
) -> float:
    """Polls until `condition` holds, and returns the seconds waited."""
    started = time.monotonic()
    while not condition():
        expect(time.monotonic() - started < timeout, f"waited {timeout} s for {what}")
        time.sleep(pause)
    return time.monotonic() - started


def tally(responses: Iterable[Response]) -> str:
    names = {BROKEN: "broken", HUNG: f"no answer in {TIMEOUT_SECONDS} s"}
    counts = Counter(response.status for response in responses)
    return ", ".join(f"{count} x {names.get(status, status)}" for status, count in sorted(counts.items()))


def expect_only(responses: Iterable[Response], *statuses: int) -> None:
    responses = list(responses)
    expect(responses, "no call was made")
    others = [response for response in responses if response.status not in statuses]
    expect(not others, f"of {len(responses)} calls, {tally(others)}; the first: {others and others[0].text}")
