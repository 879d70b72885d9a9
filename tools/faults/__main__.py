"""Injects faults into a built Keyward under load: kills, network partitions and a full disk, all on loopback.

Needs PostgreSQL and nginx installed, and starts a private instance of each.
Run tools/install.sh once, then: tools/.venv/bin/python -m tools.faults target/release/keyward
"""

import sys
import time

from tools.faults import (
    backup,
    bill,
    bill_crash,
    bootstrap,
    cap,
    crash,
    disk,
    drain,
    outage,
    partition,
    revocation,
    rolling,
    stall,
)
from tools.faults.fixture import Fixture, note
from tools.harness import Report, command_line
from tools.harness.postgres import Postgres

GROUPS = {
    "bootstrap": bootstrap.check,
    "revocation": revocation.check,
    "partition": partition.check,
    "stall": stall.check,
    "cap": cap.check,
    "bill": bill.check,
    "crash": crash.check,
    "bill-crash": bill_crash.check,
    "outage": outage.check,
    "drain": drain.check,
    "rolling": rolling.check,
    "disk": disk.check,
    "backup": backup.check,
}


def main() -> int:
    parser = command_line(__package__, __doc__, GROUPS)
    parser.add_argument(
        "--short", action="store_true", help="small sizes, which take under two minutes with a debug build"
    )
    arguments = parser.parse_args()

    report = Report()
    with report.guard("set-up"), Postgres() as postgres:
        fixture = Fixture(arguments.binary, postgres, arguments.short)
        for name in arguments.only or GROUPS:
            started = time.monotonic()
            with report.guard(f"{name}: set-up"):
                GROUPS[name](report, fixture)
            note(f"{name} took {time.monotonic() - started:.1f} s")
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
