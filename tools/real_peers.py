"""Runs a built Keyward against real mail, DNS, webhook and SMS software, all on loopback.

Run tools/install.sh once, then: tools/.venv/bin/python tools/real_peers.py target/debug/keyward
"""

import argparse
import logging
import signal
import sys
from pathlib import Path

from harness import Report
from peer_checks import mail_forms, mail_thread, mail_tls, sms, webhooks
from peer_checks.stage import set_stage

SUITES = {
    "mail-thread": mail_thread.check,
    "mail-tls": mail_tls.check,
    "mail-forms": mail_forms.check,
    "webhooks": webhooks.check,
    "sms": sms.check,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("binary", type=Path, help="the keyward binary")
    parser.add_argument("--only", choices=SUITES, action="append", help="run this suite alone; may be repeated")
    arguments = parser.parse_args()
    if not arguments.binary.is_file():
        parser.error(f"{arguments.binary} is not a file: build it with cargo build")

    # aiosmtpd logs a traceback for each handshake that is meant to fail.
    logging.getLogger("mail.log").setLevel(logging.CRITICAL)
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
