"""Tries each of a built Keyward's limits just below and far above, and floods it, under caps on memory and time.

Run tools/install.sh once, then: tools/.venv/bin/python -m tools.limits target/release/keyward
It needs Linux. Each suite has a server of its own on loopback.
"""

import resource
import sys
from concurrent.futures import ThreadPoolExecutor

from tools.harness import Report, command_line
from tools.limits import (
    bad_keys,
    bodies,
    counts,
    crowds,
    hanging,
    idle,
    policies,
    runs,
    search,
    sign_ins,
    slow,
    texts,
)
from tools.limits.stage import Drill

# The longest come first, so that the lanes of a short run end together.
SUITES = {
    "slow": slow.check,
    "idle": idle.check,
    "crowds": crowds.check,
    "sign-ins": sign_ins.check,
    "bodies": bodies.check,
    "texts": texts.check,
    "counts": counts.check,
    "search": search.check,
    "runs": runs.check,
    "policies": policies.check,
    "hanging": hanging.check,
    "bad-keys": bad_keys.check,
}
# One for the suite that waits out the time limits, and one for each of two cores.
SHORT_LANES = 3


def main() -> int:
    parser = command_line(__package__, __doc__, SUITES)
    parser.add_argument("--short", action="store_true", help="smaller floods, several suites at once, for CI")
    arguments = parser.parse_args()
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))

    def run(name: str) -> Report:
        drill = Drill(name, arguments.binary, is_short=arguments.short)
        with drill.guard("set-up"):
            SUITES[name](drill)
        return drill

    total = Report()
    with ThreadPoolExecutor(SHORT_LANES if arguments.short else 1) as lanes:
        for report in lanes.map(run, arguments.only or SUITES):
            total.passed += report.passed
            total.failed += report.failed
    return total.finish()


if __name__ == "__main__":
    sys.exit(main())
