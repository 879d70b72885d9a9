"""Runs real MCP clients and the examples against both endpoints of a built Keyward, and the Inkbox SDK against REST.

Run tools/install.sh once, then: tools/.venv/bin/python tools/real_clients.py target/debug/keyward
"""

import argparse
import signal
import sys
from pathlib import Path

from client_checks import claude_code, conformance, examples, inkbox_sdk, inspector, python_sdk
from client_checks.sandbox import NODE_MODULES
from client_checks.stage import set_stage
from harness import Report

SUITES = {
    "claude-code": claude_code.check,
    "inspector": inspector.check,
    "python-sdk": python_sdk.check,
    "conformance": conformance.check,
    "examples": examples.check,
    "inkbox": inkbox_sdk.check,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("binary", type=Path, help="the keyward binary")
    parser.add_argument("--only", choices=SUITES, action="append", help="run this suite alone; may be repeated")
    arguments = parser.parse_args()
    if not arguments.binary.is_file():
        parser.error(f"{arguments.binary} is not a file: build it with cargo build")
    if not NODE_MODULES.is_dir():
        parser.error("the clients are not installed: run tools/install.sh")

    # By default SIGTERM skips the `with` blocks that stop the children.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    report = Report()
    with report.guard("set-up"), set_stage(arguments.binary) as stage:
        for name in arguments.only or SUITES:
            with report.guard(f"{name}: set-up"):
                SUITES[name](report, stage)
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
