"""One side of a comparison: a server under a load. For Keyward, each run is also held against the audit trail."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace

from tools.bench.keyward import Keyward
from tools.bench.wrk import CONNECTIONS, Load, Run
from tools.harness import expect

# Long enough for the audit writer's last batch, if it has kept up.
SETTLE_SECONDS = 0.3
AUDIT_PATIENCE = 60


@dataclass
class Contender:
    name: str
    load: Load
    keyward: Keyward | None = None
    during: Callable[[], AbstractContextManager[object]] = nullcontext
    """What else goes on during each run."""
    runs: list[Run] = field(default_factory=list)

    def run(self, seconds: int, *, read_replies: bool = False) -> Run:
        with self.during():
            # Calls that an earlier run left in flight must not count for this one.
            time.sleep(SETTLE_SECONDS)
            start = time.time()
            run = self.load.run(seconds, read_replies=read_replies)
            if self.keyward is None:
                return run
            # A backlog of audit rows is work that was put off, so the time to write it counts.
            return replace(run, seconds=run.seconds + _await_audit(self.keyward, start, run.calls))


def _await_audit(keyward: Keyward, start: float, calls: int) -> float:
    """Checks that each call has one row, and gives the seconds by which the rows were late."""
    time.sleep(SETTLE_SECONDS)
    due, late = time.monotonic(), 0.0
    while (counts := keyward.audited_since(start))[0] < calls and late < AUDIT_PATIENCE:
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
