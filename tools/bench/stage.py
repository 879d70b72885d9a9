"""What every case is given: the binary, the sizes, and a way to compare servers in interleaved rounds."""

import shlex
import signal
import sys
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from tools.bench.contender import Contender
from tools.bench.table import Table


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
class Stage:
    case: str
    binary: Path
    sizes: Sizes
    table: Table
    hold: bool

    def say(self, progress: str) -> None:
        print(f"{self.case}: {progress}", file=sys.stderr, flush=True)

    def compare(self, *contenders: Contender) -> None:
        """Fills in each contender's `runs`."""
        if self.hold:
            self._hold(*contenders)
        for contender in contenders:
            contender.run(self.sizes.warm_up_seconds, read_replies=True)
        for number in range(self.sizes.rounds):
            # In both directions, so that drift favours nobody.
            for contender in contenders[:: -1 if number % 2 else 1]:
                run = contender.run(self.sizes.seconds)
                contender.runs.append(run)
                self.say(f"round {number + 1}, {contender.name}: {run.rate:,.0f} calls/s, p99 {run.p99_ms:.1f} ms")
        for contender in contenders:
            self.table.rates(self.case, contender)

    def _hold(self, *contenders: Contender) -> None:
        with ExitStack() as stack:
            for contender in contenders:
                stack.enter_context(contender.during())
                command = stack.enter_context(contender.load.command(self.sizes.seconds))
                process = f", process {contender.keyward.server.process.pid}" if contender.keyward else ""
                print(f"# {contender.name}{process}\n{shlex.join(command)}", flush=True)
            self.say("holding until Ctrl-C")
            while True:
                signal.pause()
