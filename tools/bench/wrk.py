"""Runs wrk, and checks that the replies it counted were successful results.

Only the warm-up reads replies in Lua, because that slows wrk most for the server with the most headers. A timed run
is checked by its byte count instead: a server's successful replies all have one size, and an error has another.
"""

import json
import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tools.bench.calls import Call, exchange
from tools.harness import expect, run

CONNECTIONS = 32
SCRIPT = Path(__file__).with_name("load.lua")


@dataclass(frozen=True)
class Run:
    calls: int
    seconds: float
    p99_ms: float

    @property
    def rate(self) -> float:
        return self.calls / self.seconds


class Load:
    """Requests for one server, which wrk sends in turn. The first is sent at once, to learn the reply's size."""

    def __init__(self, url: str, call: Call, requests: Sequence[bytes]) -> None:
        self.sample = exchange(url, requests[0])
        self.result = self.sample.result_of(call)
        self._url = url
        self.call = call
        self._requests = requests

    @contextmanager
    def command(self, seconds: int) -> Iterator[list[str]]:
        with tempfile.NamedTemporaryFile(prefix="keyward-requests-") as file:
            file.write(b"\0".join(self._requests))
            file.flush()
            # One thread is enough for the fastest baseline, and a second would take a core from the server.
            options = ["-t1", f"-c{CONNECTIONS}", f"-d{seconds}s", "--timeout=30s", "--latency"]
            yield ["wrk", *options, "-s", str(SCRIPT), self._url, "--", file.name]

    def run(self, seconds: int, *, read_replies: bool = False) -> Run:
        with self.command(seconds) as command:
            marked = [*command, self.call.marker] if read_replies else command
            output = run(marked, env={"PATH": os.environ["PATH"]}, cwd=SCRIPT.parent, timeout=seconds + 60)
        totals = json.loads(output.splitlines()[-1])
        failures = totals["socket_errors"] + totals["timeouts"] + totals["bad_statuses"] + totals["without_marker"]
        expect(not failures, f"{self._url} did not answer every call with a result: {totals}")
        expect(totals["calls"] or read_replies, f"{self._url} answered no call in {seconds} s")
        # Each connection may have read a part of one more reply.
        size = self.sample.wire_bytes
        surplus = totals["bytes"] - totals["calls"] * size
        expect(0 <= surplus < CONNECTIONS * size, f"not all replies of {self._url} had {size} bytes: {totals}")
        return Run(totals["calls"], totals["micros"] / 1e6, totals["p99_micros"] / 1e3)
