"""Puts a built Keyward through load and faults: several nodes, kills, cuts and a full disk, all on loopback.

It needs PostgreSQL and nginx installed, and starts its own of each.
Run tools/install.sh once, then: tools/.venv/bin/python -m tools.faults target/release/keyward
"""

import sys
import time

from tools.faults import absence, backup, cap, crash, disk, drain, founding, outage, revocation, rolling, stall
from tools.faults.stage import Stage, note
from tools.harness import Report, command_line
from tools.harness.postgres import Postgres

SUITES = {
    "founding": founding.check,
    "revocation": revocation.check,
    "absence": absence.check,
    "stall": stall.check,
    "cap": cap.check,
    "crash": crash.check,
    "outage": outage.check,
    "drain": drain.check,
    "rolling": rolling.check,
    "disk": disk.check,
    "backup": backup.check,
}


def main() -> int:
    parser = command_line(__package__, __doc__, SUITES)
    parser.add_argument("--short", action="store_true", help="small sizes, which take a minute with a debug build")
    arguments = parser.parse_args()

    report = Report()
    with report.guard("set-up"), Postgres() as postgres:
        stage = Stage(arguments.binary, postgres, arguments.short)
        for name in arguments.only or SUITES:
            started = time.monotonic()
            with report.guard(f"{name}: set-up"):
                SUITES[name](report, stage)
            note(f"{name} took {time.monotonic() - started:.1f} s")
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
