"""Runs a built Keyward against a real OIDC provider, the npm package oidc-provider, on loopback.

Run tools/install.sh once, then: tools/.venv/bin/python -m tools.e2e.oidc target/debug/keyward
"""

import sys

from tools.e2e.oidc import refusals, rotation, rules
from tools.e2e.oidc.fixture import start_fixture
from tools.harness import Report, command_line

GROUPS = {
    "rules": rules.check,
    "refusals": refusals.check,
    "rotation": rotation.check,
}


def main() -> int:
    arguments = command_line(__package__, __doc__, GROUPS).parse_args()

    report = Report()
    for name in arguments.only or GROUPS:
        with report.guard(f"{name}: set-up"), start_fixture(arguments.binary) as fixture:
            GROUPS[name](report, fixture)
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
