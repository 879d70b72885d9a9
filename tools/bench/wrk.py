"""Runs wrk, and checks that the replies it counted were successful results.

For a fast call, only the warm-up reads replies in Lua, because that slows wrk most for the server with the most
headers. A timed run is checked by its byte count instead: successful replies all have one size, and an error another.

An exact load is for slower calls, whose replies may vary in size. It reads every reply, and lets the calls in flight
finish. So its count is exact, and no server is left with work that would fall into the next run.
"""

import copy
import json
import os
import signal
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

from tools.bench.calls import Call, exchange
from tools.harness import Background, Json, expect, run

CONNECTIONS = 32
TIMEOUT_SECONDS = 30
SCRIPT = Path(__file__).with_name("load.lua")


@dataclass(frozen=True)
class Run:
    calls: int
    seconds: float
    median_ms: float
    p99_ms: float
    drain_seconds: float | None = None
    """From the end of the load until Keyward had merged its usage counts, if it defers that."""

    @property
    def rate(self) -> float:
        return self.calls / self.seconds


class Load:
    """Requests for one server, which wrk sends in turn. The first is sent at once, to see the reply."""

    def __init__(self, url: str, call: Call, requests: Sequence[bytes], *, exact: bool = False) -> None:
        self.sample = exchange(url, requests[0])
        body = self.sample.body
        expect(call.marker in body and '"isError":true' not in body, f"not a successful result: {body[:500]}")
        self._url = url
        self.call = call
        self.requests = requests
        self.connections = CONNECTIONS
        self._exact = exact

    @cached_property
    def result(self) -> Json:
        return self.sample.result_of(self.call)

    @property
    def uncounted(self) -> int:
        """How many calls may be in flight when a run ends. wrk does not count those."""
        return 0 if self._exact else self.connections

    def on_one_connection(self) -> Self:
        alone = copy.copy(self)
        alone.connections = 1
        return alone

    @contextmanager
    def command(self, seconds: int) -> Iterator[list[str]]:
        with tempfile.NamedTemporaryFile(prefix="keyward-requests-") as file:
            file.write(b"\0".join(self.requests))
            file.flush()
            # One thread is enough for the fastest baseline, and a second would take a core from the server.
            options = ["-t1", f"-c{self.connections}", f"-d{seconds}s", f"--timeout={TIMEOUT_SECONDS}s", "--latency"]
            yield ["wrk", *options, "-s", str(SCRIPT), self._url, "--", file.name]

    def run(self, seconds: int, *, read_replies: bool = False) -> Run:
        output = self._run_to_last_reply(seconds) if self._exact else self._run_for(seconds, read_replies)
        totals = json.loads(output.splitlines()[-1])
        failures = totals["socket_errors"] + totals["timeouts"] + totals["bad_statuses"] + totals["without_marker"]
        expect(not failures, f"{self._url} did not answer every call with a result: {totals}")
        expect(totals["calls"] or read_replies, f"{self._url} answered no call in {seconds} s")
        if not self._exact:
            # Each connection may have read a part of one more reply.
            size = self.sample.wire_bytes
            surplus = totals["bytes"] - totals["calls"] * size
            expect(0 <= surplus < self.connections * size, f"not all replies of {self._url} had {size} bytes: {totals}")
        return Run(totals["calls"], totals["micros"] / 1e6, totals["median_micros"] / 1e3, totals["p99_micros"] / 1e3)

    def _run_for(self, seconds: int, read_replies: bool) -> str:
        with self.command(seconds) as command:
            marked = [*command, self.call.marker] if read_replies else command
            return run(marked, env={"PATH": os.environ["PATH"]}, cwd=SCRIPT.parent, timeout=seconds + 60)

    def _run_to_last_reply(self, seconds: int) -> str:
        limit = seconds + TIMEOUT_SECONDS
        with self.command(limit + 1) as command:
            marked = [*command, self.call.marker, str(seconds)]
            with Background(marked, env={"PATH": os.environ["PATH"]}, cwd=SCRIPT.parent) as wrk:
                wrk.wait_for_log("finished", timeout=limit)
                # A script cannot end wrk early, but this signal does, and wrk still reports.
                os.kill(wrk.pid, signal.SIGINT)
                wrk.wait(TIMEOUT_SECONDS)
                return wrk.stdout
