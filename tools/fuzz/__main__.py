"""Runs schemathesis against a built Keyward's /openapi.json: no 5xx, and no reply that the document does not allow.

Run tools/install.sh once, then: tools/.venv/bin/python -m tools.fuzz target/debug/keyward
Needs Linux, since it runs in a network namespace that has only loopback.
"""

import sys

from tools.fuzz.isolation import is_isolated, run_isolated
from tools.harness import Report, command_line

PHASES = ["coverage", "fuzzing"]


def main() -> int:
    parser = command_line(__package__, __doc__, PHASES)
    parser.add_argument("--short", action="store_true", help="a few random cases for each operation, for CI")
    parser.add_argument("--seed", type=int, default=1, help="another seed gives other cases")
    parser.add_argument("--operation", default="", help="only operations whose `METHOD /path` matches this pattern")
    arguments = parser.parse_args()
    if not is_isolated():
        return run_isolated()

    # Imports only inside the namespace, because importing schemathesis reads the environment and takes a second.
    from tools.fuzz.campaign import Plan, fuzz
    from tools.fuzz.fixture import start_fixture

    phases = arguments.only or (["fuzzing"] if arguments.short else PHASES)
    plan = Plan(phases, 6 if arguments.short else 60, arguments.seed, arguments.operation)
    report = Report()
    with report.guard("set-up"), start_fixture(arguments.binary) as fixture:
        fuzz(report, fixture, plan)
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
