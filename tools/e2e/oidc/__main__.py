"""Runs a built Keyward against a real OIDC provider, the npm package oidc-provider, on loopback.

Run tools/install.sh once, then: tools/.venv/bin/python -m tools.e2e.oidc target/debug/keyward
"""

import sys

from tools.e2e.oidc import refusals, rotation, rules
from tools.e2e.oidc.stage import set_stage
from tools.harness import Report, command_line

SUITES = {
    "rules": rules.check,
    "refusals": refusals.check,
    "rotation": rotation.check,
}


def main() -> int:
    arguments = command_line(__package__, __doc__, SUITES).parse_args()

    report = Report()
    for name in arguments.only or SUITES:
        with report.guard(f"{name}: set-up"), set_stage(arguments.binary) as stage:
            SUITES[name](report, stage)
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
