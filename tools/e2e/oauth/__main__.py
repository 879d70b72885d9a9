"""Takes the official TypeScript and Python SDKs through a built Keyward's OAuth, with consent in headless Chromium.

Needs `chromium` on the PATH. Run tools/install.sh once, then:
tools/.venv/bin/python -m tools.e2e.oauth target/debug/keyward
"""

import shutil
import sys
from pathlib import Path

from tools.e2e.oauth import changes, identities, life, pages
from tools.e2e.oauth.stage import set_stage
from tools.harness import Report, command_line, expect_equal

SUITES = {"life": life.check, "identities": identities.check, "changes": changes.check, "pages": pages.check}


def main() -> int:
    parser = command_line(__package__, __doc__, SUITES)
    parser.add_argument("--screenshots", type=Path, metavar="DIR", help="save the pages: light, dark, wide and phone")
    arguments = parser.parse_args()
    if not (chromium := shutil.which("chromium")):
        parser.error("chromium is not on the PATH: apt-get install chromium")

    report = Report()
    with report.guard("set-up"), set_stage(arguments.binary, chromium, arguments.screenshots) as stage:
        for name in arguments.only or SUITES:
            with report.guard(f"{name}: set-up"):
                SUITES[name](report, stage)
        with report.check("the browser logged no error"):
            expect_equal(stage.person.ask("take_errors"), [])
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
