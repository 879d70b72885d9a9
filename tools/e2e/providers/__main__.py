"""Checks what a built Keyward sends to model providers, and what it reads, against the providers' own SDKs.

Run tools/install.sh once, then: tools/.venv/bin/python -m tools.e2e.providers target/debug/keyward
"""

import sys

from tools.e2e.providers import addressing, conversation, wrong_requests
from tools.e2e.providers.fixture import start_fixture
from tools.harness import command_line, run_groups

GROUPS = {
    "conversation": conversation.check,
    "wrong-requests": wrong_requests.check,
    "addressing": addressing.check,
}


def main() -> int:
    arguments = command_line(__package__, __doc__, GROUPS).parse_args()
    return run_groups(GROUPS, arguments.only, start_fixture(arguments.binary))


if __name__ == "__main__":
    sys.exit(main())
