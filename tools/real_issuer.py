"""Runs a built Keyward against a real OIDC provider, the npm package oidc-provider, on loopback.

Run tools/install.sh once, then: tools/.venv/bin/python tools/real_issuer.py target/debug/keyward
"""

import argparse
import signal
import sys
from pathlib import Path

from harness import Report
from issuer_checks import refusals, rotation, rules
from issuer_checks.stage import set_stage

SUITES = {
    "rules": rules.check,
    "refusals": refusals.check,
    "rotation": rotation.check,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("binary", type=Path, help="the keyward binary")
    parser.add_argument("--only", choices=SUITES, action="append", help="run this suite alone; may be repeated")
    arguments = parser.parse_args()
    if not arguments.binary.is_file():
        parser.error(f"{arguments.binary} is not a file: build it with cargo build")

    # By default SIGTERM skips the `with` blocks that stop the children.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    report = Report()
    for name in arguments.only or SUITES:
        with report.guard(f"{name}: set-up"), set_stage(arguments.binary) as stage:
            SUITES[name](report, stage)
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
