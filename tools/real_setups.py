"""Gives the set-ups of `keyward connect` to Codex, Gemini CLI and Claude Desktop's bridge, exactly as printed.

real_clients.py does the same for Claude Code and the Inspector.
Run tools/install.sh once, then: tools/.venv/bin/python tools/real_setups.py target/debug/keyward
"""

import argparse
import json
import os
import re
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from client_checks.sandbox import NODE_MODULES, STAY_OFFLINE, sandbox
from client_checks.stage import Endpoint, Stage, expect_tools, set_stage
from harness import Json, Report, expect, expect_equal, expect_in, run
from harness.checks import CheckError


@dataclass(frozen=True)
class Desk:
    """One person's machine: an empty home, and a key for one endpoint."""

    stage: Stage
    endpoint: Endpoint
    key: Json
    home: Path
    project: Path
    env: Mapping[str, str]

    def setup(self, client: str) -> Json:
        return self.stage.server.command("connect", client, "--key", self.key["key"], *self.endpoint.connect_flags)

    def paste(self, line: str) -> str:
        return run(["sh", "-c", f"{line} 2>&1"], env=self.env, cwd=self.project, timeout=90)

    def revoke(self) -> None:
        self.stage.owner.post(f"/v1/api_keys/{self.key['id']}/deactivate")

    def converse(self, command: Sequence[str], messages: Sequence[Json], env: Mapping[str, str]) -> Json:
        """Speaks JSON-RPC, a message a line, and gives the result of the last request."""
        with subprocess.Popen(
            command,
            env={**self.env, **env},
            cwd=self.project,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            start_new_session=True,
        ) as process:
            watchdog = threading.Timer(60, os.killpg, [process.pid, signal.SIGKILL])
            watchdog.start()
            try:
                return [_exchange(process, message) for message in messages][-1]
            finally:
                watchdog.cancel()
                os.killpg(process.pid, signal.SIGKILL)


def _exchange(process: subprocess.Popen[str], message: Json) -> Json:
    print(json.dumps({"jsonrpc": "2.0", **message}), file=process.stdin, flush=True)
    if "id" not in message:
        return None
    for reply in map(json.loads, process.stdout or []):
        if reply.get("id") == message["id"] and "method" not in reply:
            expect_in("result", reply)
            return reply["result"]
    raise CheckError(f"no answer to {message['method']}")


@contextmanager
def desk(stage: Stage, endpoint: Endpoint) -> Iterator[Desk]:
    # These clients look for updates and send statistics. A proxy that never listens keeps that on loopback.
    with sandbox() as box, socket.socket() as dead_end:
        dead_end.bind(("127.0.0.1", 0))
        proxy = f"http://127.0.0.1:{dead_end.getsockname()[1]}"
        env = {
            **STAY_OFFLINE,
            **dict.fromkeys(["HTTPS_PROXY", "https_proxy"], proxy),
            **dict.fromkeys(["NO_PROXY", "no_proxy"], "127.0.0.1"),
            "HOME": str(box.home),
            "PATH": box.paste('printf %s "$PATH"'),
        }
        yield Desk(stage, endpoint, stage.new_key(endpoint), box.home, box.project, env)


CLIENT_INFO = {"name": "real_setups", "version": "1"}


def codex(desk: Desk) -> None:
    def tools() -> list[str]:
        # `codex mcp list` only reads the file. The server behind its IDE extension connects, and needs no login.
        messages = [
            {"id": 1, "method": "initialize", "params": {"clientInfo": CLIENT_INFO}},
            {"method": "initialized"},
            {"id": 2, "method": "mcpServerStatus/list", "params": {}},
        ]
        [server] = desk.converse(["codex", "app-server"], messages, {})["data"]
        return sorted(server["tools"])

    setup = desk.setup("codex")
    expect_in("~/.codex/config.toml", setup["instructions"])
    (desk.home / ".codex").mkdir()
    (desk.home / ".codex/config.toml").write_text(setup["snippet"])
    expect_equal(tools(), sorted(desk.endpoint.tools))
    desk.revoke()
    expect_equal(tools(), [])


def gemini(desk: Desk) -> None:
    def status() -> list[str]:
        listing = desk.paste("gemini mcp list")
        return re.findall(rf"{re.escape(desk.endpoint.url)} \(http\) - (\w+)", listing) or [listing]

    # Gemini CLI connects only in a folder that its user trusts; this file is the answer "yes".
    (desk.home / ".gemini").mkdir()
    (desk.home / ".gemini/trustedFolders.json").write_text(json.dumps({str(desk.project): "TRUST_FOLDER"}))
    desk.paste(desk.setup("gemini-cli")["snippet"])
    expect_equal(status(), ["Connected"])
    desk.revoke()
    expect_equal(status(), ["Disconnected"])


def claude_desktop(desk: Desk) -> None:
    [server] = json.loads(desk.setup("claude-desktop")["snippet"])["mcpServers"].values()
    # npx prefers a project's own copy, so the command runs offline and on the pinned version.
    (desk.project / "node_modules").symlink_to(NODE_MODULES)
    greeting = {"protocolVersion": "2025-06-18", "capabilities": {}, "clientInfo": CLIENT_INFO}
    messages = [
        {"id": 1, "method": "initialize", "params": greeting},
        {"method": "notifications/initialized"},
        {"id": 2, "method": "tools/list"},
    ]
    expect(not any(" " in word for word in server["args"]), "on Windows, Claude Desktop splits arguments at spaces")
    expect_tools(desk.converse([server["command"], *server["args"]], messages, server["env"]), desk.endpoint)


CHECKS: dict[str, Callable[[Desk], None]] = {
    "Codex lists the key's tools, and none once it is revoked": codex,
    "Gemini CLI is Connected, and not once the key is revoked": gemini,
    "Claude Desktop's command lists the key's tools": claude_desktop,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("binary", type=Path, help="the keyward binary")
    arguments = parser.parse_args()
    if not arguments.binary.is_file():
        parser.error(f"{arguments.binary} is not a file: build it with cargo build")

    # By default SIGTERM skips the `with` blocks that stop the children.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    report = Report()
    with report.guard("set-up"), set_stage(arguments.binary) as stage:
        for endpoint in stage.endpoints:
            for name, check in CHECKS.items():
                with report.check(f"{endpoint.kind}: {name}"), desk(stage, endpoint) as machine:
                    check(machine)
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
