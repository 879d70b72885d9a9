"""A server under load. For Keyward, each run's call count is also checked against the audit log."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace

from tools.bench.keyward import Keyward
from tools.bench.wrk import CONNECTIONS, Load, Run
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
    runs: list[Run] = field(default_factory=list)

    def run(self, seconds: int, *, read_replies: bool = False) -> Run:
        with self.during():
            # Waits for calls still in flight from the previous run, which must not count for this run.
            time.sleep(SETTLE_SECONDS)
            start = time.time()
            run = self.load.run(seconds, read_replies=read_replies)
            if self.keyward is None:
                return run
            # Adds the time needed to write any backlog of audit rows, since that is deferred work.
            return replace(run, seconds=run.seconds + _await_audit(self.keyward, start, run.calls))


def _await_audit(keyward: Keyward, start: float, calls: int) -> float:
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
    # wrk does not count the calls that are in flight when it stops.
    expect(
        calls <= succeeded <= rows <= calls + CONNECTIONS,
        f"{calls} calls were answered, but there are {rows} audit rows, {succeeded} of them for a success",
    )
    return late
