"""What every case receives: the binary, the sizes, and a way to compare servers in interleaved rounds."""

import shlex
import signal
import sys
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from tools.bench.table import Table
from tools.bench.target import Target


@dataclass(frozen=True)
class Sizes:
    rounds: int
    seconds: int
    edits_seconds: int
    large_seconds: int
    """Long enough for the audit's queue to fill, and for several checkpoints."""
    warm_up_seconds: int
    slow_warm_up_seconds: int
    soak_seconds: int
    agents: int
    audit_rows: int
    waiting_runs: int


FULL = Sizes(
    rounds=3,
    seconds=5,
    edits_seconds=10,
    large_seconds=20,
    warm_up_seconds=2,
    slow_warm_up_seconds=10,
    soak_seconds=120,
    agents=10_000,
    audit_rows=5_000_000,
    waiting_runs=1_000,
)
SHORT = Sizes(
    rounds=2,
    seconds=1,
    edits_seconds=1,
    large_seconds=1,
    warm_up_seconds=1,
    slow_warm_up_seconds=1,
    soak_seconds=5,
    agents=100,
    audit_rows=50_000,
    waiting_runs=20,
)


@dataclass(frozen=True)
class Fixture:
    case: str
    binary: Path
    sizes: Sizes
    table: Table
    hold: bool

    def log(self, progress: str) -> None:
        print(f"{self.case}: {progress}", file=sys.stderr, flush=True)

    def compare(self, *targets: Target, seconds: int | None = None) -> None:
        """Measures the targets in interleaved rounds, and appends the results to each target's `runs`."""
        if self.hold:
            self._hold(*targets)
        for target in targets:
            target.warm_up(self.sizes.slow_warm_up_seconds if target.warms_slowly else self.sizes.warm_up_seconds)
        for number in range(self.sizes.rounds):
            # Alternates the order, so that drift in the machine's speed favours no server.
            for target in targets[:: -1 if number % 2 else 1]:
                run = target.run(seconds or self.sizes.seconds)
                target.runs.append(run)
                self.log(f"round {number + 1}, {target.name}: {run.rate:,.0f} calls/s, p99 {run.p99_ms:.1f} ms")
        for target in targets:
            self.table.rates(self.case, target)

    def _hold(self, *targets: Target) -> None:
        with ExitStack() as stack:
            for target in targets:
                stack.enter_context(target.during())
                command = stack.enter_context(target.load.command(self.sizes.seconds))
                process = f", process {target.keyward.server.process.pid}" if target.keyward else ""
                print(f"# {target.name}{process}\n{shlex.join(command)}", flush=True)
            self.log("holding until Ctrl-C")
            while True:
                signal.pause()
