"""Runs agents of a built Keyward on the tools of real MCP servers, and approves calls in Chromium and for real clients.

Needs `chromium` on the PATH. Run tools/install.sh once, then:
tools/.venv/bin/python -m tools.e2e.agent_tools target/debug/keyward
"""

import sys
from pathlib import Path

from tools.e2e.agent_tools import console, existing_agent, key_approval, servers
from tools.e2e.agent_tools.fixture import start_fixture
from tools.harness import command_line, find_chromium, run_groups

GROUPS = {
    "servers": servers.check,
    "console": console.check,
    "key-approval": key_approval.check,
    "existing-agent": existing_agent.check,
}


def main() -> int:
    parser = command_line(__package__, __doc__, GROUPS)
    parser.add_argument("--screenshots", type=Path, metavar="DIR", help="save the pages that the checks visit")
    arguments = parser.parse_args()
    chromium = find_chromium(parser)
    return run_groups(GROUPS, arguments.only, start_fixture(arguments.binary, chromium, arguments.screenshots))


if __name__ == "__main__":
    sys.exit(main())
