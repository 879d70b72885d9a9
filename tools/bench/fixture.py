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
    seconds: int
    rounds: int
    warm_up_seconds: int
    soak_seconds: int
    agents: int
    audit_rows: int
    waiting_runs: int


# Node takes some seconds to compile its hot paths.
FULL = Sizes(10, 5, warm_up_seconds=10, soak_seconds=600, agents=10_000, audit_rows=5_000_000, waiting_runs=1_000)
SHORT = Sizes(1, 2, warm_up_seconds=1, soak_seconds=5, agents=100, audit_rows=50_000, waiting_runs=20)


@dataclass(frozen=True)
class Fixture:
    case: str
    binary: Path
    sizes: Sizes
    table: Table
    hold: bool

    def log(self, progress: str) -> None:
        print(f"{self.case}: {progress}", file=sys.stderr, flush=True)

    def compare(self, *targets: Target) -> None:
        """Measures the targets in interleaved rounds, and appends the results to each target's `runs`."""
        if self.hold:
            self._hold(*targets)
        for target in targets:
            target.run(self.sizes.warm_up_seconds, read_replies=True)
        for number in range(self.sizes.rounds):
            # Alternates the order, so that drift in the machine's speed favours no server.
            for target in targets[:: -1 if number % 2 else 1]:
                run = target.run(self.sizes.seconds)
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
