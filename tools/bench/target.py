"""A server under load. For Keyward, each run's call count is also checked against the audit log."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace

from tools.bench import usage
from tools.bench.keyward import Keyward
from tools.bench.wrk import Load, Run
from tools.harness import expect

# Long enough for the audit writer to flush its last batch, unless it has a backlog.
SETTLE_SECONDS = 0.3
AUDIT_TIMEOUT_SECONDS = 60


@dataclass
class Target:
    name: str
    load: Load
    keyward: Keyward | None = None
    during: Callable[[], AbstractContextManager[object]] = nullcontext
    """Background activity to keep up during each run."""
    check: Callable[[int], None] | None = None
    """Checks the effects of each run, given its number of calls."""
    warms_slowly: bool = False
    """Node takes some seconds to compile its hot paths, and Python servers import and connect on first use."""
    runs: list[Run] = field(default_factory=list)

    def on_one_connection(self) -> "Target":
        return replace(self, name=f"{self.name}, one connection", load=self.load.on_one_connection(), runs=[])

    def warm_up(self, seconds: int) -> None:
        """Takes longer if need be, so that every key has called once."""
        while self.run(seconds, read_replies=True).calls < len(self.load.requests):
            expect(seconds < 30, f"{self.name} did not answer each request once in {seconds} s")
            seconds *= 2

    def run(self, seconds: int, *, read_replies: bool = False) -> Run:
        with self.during():
            # Waits for calls still in flight from the previous run, which must not count for this run.
            time.sleep(SETTLE_SECONDS)
            start = time.time()
            run = self.load.run(seconds, read_replies=read_replies)
            ended = time.monotonic()
            if self.keyward:
                # Adds the time needed to write any backlog of audit rows, since that is deferred work.
                late = _await_audit(self.keyward, start, run.calls, self.load.uncounted)
                run = replace(run, seconds=run.seconds + late)
        if self.keyward and usage.is_deferred(self.keyward):
            # The merge would otherwise slow the next target.
            usage.await_merge(self.keyward)
            run = replace(run, drain_seconds=time.monotonic() - ended)
        if self.check:
            self.check(run.calls)
        return run


def _await_audit(keyward: Keyward, start: float, calls: int, uncounted: int) -> float:
    """Checks that each call has one audit row, and returns how many seconds late the rows were."""
    time.sleep(SETTLE_SECONDS)
    due, late = time.monotonic(), 0.0
    while (counts := keyward.audited_since(start))[0] < calls and late < AUDIT_TIMEOUT_SECONDS:
        time.sleep(0.05)
        late = time.monotonic() - due
    if late:
        time.sleep(SETTLE_SECONDS)
        counts = keyward.audited_since(start)
    rows, succeeded = counts
    expect(
        calls <= succeeded <= rows <= calls + uncounted,
        f"{calls} calls were answered, but there are {rows} audit rows, {succeeded} of them for a success",
    )
    return late
