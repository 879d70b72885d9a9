"""Runs a built Keyward against real mail, DNS, webhook and SMS software, all on loopback.

Run tools/install.sh once, then: tools/.venv/bin/python -m tools.e2e.messaging target/debug/keyward
"""

import logging
import sys

from tools.e2e.messaging import mail_forms, mail_thread, mail_tls, sms, webhooks
from tools.e2e.messaging.stage import set_stage
from tools.harness import Report, command_line

SUITES = {
    "mail-thread": mail_thread.check,
    "mail-tls": mail_tls.check,
    "mail-forms": mail_forms.check,
    "webhooks": webhooks.check,
    "sms": sms.check,
}


def main() -> int:
    arguments = command_line(__package__, __doc__, SUITES).parse_args()

    # aiosmtpd logs a traceback for each handshake that is meant to fail.
    logging.getLogger("mail.log").setLevel(logging.CRITICAL)
    report = Report()
    with report.guard("set-up"), set_stage(arguments.binary) as stage:
        for name in arguments.only or SUITES:
            with report.guard(f"{name}: set-up"):
                SUITES[name](report, stage)
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
