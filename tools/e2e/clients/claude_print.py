"""Runs `claude -p`, alone or with a user who allows what it asks for."""

import json
import os
import signal
import subprocess
import threading
from collections.abc import Mapping
from contextlib import suppress

from tools.e2e.clients.sandbox import Sandbox
from tools.harness import Json
from tools.harness.checks import CheckError

PROMPT = "Ask the agent."
TIMEOUT_SECONDS = 60


def run_alone(box: Sandbox, variables: Mapping[str, str], allowed_tool: str) -> Json:
    """Returns the final message, which has `result` and `permission_denials`."""
    flags = ["--output-format", "json", "--allowedTools", allowed_tool]
    return json.loads(box.run("claude", "-p", PROMPT, *flags, **variables))


def run_with_user(box: Sandbox, variables: Mapping[str, str], allowed_tool: str) -> tuple[Json, list[str]]:
    """Answers permission prompts over standard input. Returns the final message, and the tools asked about."""
    streams = ["--input-format", "stream-json", "--output-format", "stream-json", "--verbose"]
    with subprocess.Popen(
        ["claude", "-p", *streams, "--permission-prompt-tool", "stdio", "--allowedTools", allowed_tool],
        env={**box.env, **variables},
        cwd=box.project,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        watchdog = threading.Timer(TIMEOUT_SECONDS, os.killpg, [process.pid, signal.SIGKILL])
        watchdog.start()
        try:
            return _converse(process)
        finally:
            watchdog.cancel()
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def _converse(process: subprocess.Popen[str]) -> tuple[Json, list[str]]:
    def send(message: Json) -> None:
        print(json.dumps(message), file=process.stdin, flush=True)

    asked: list[str] = []
    send({"type": "user", "message": {"role": "user", "content": PROMPT}})
    for event in map(json.loads, process.stdout or []):
        if event["type"] == "result":
            return event, asked
        if event["type"] == "control_request":
            asked.append(event["request"]["tool_name"])
            allow = {"behavior": "allow", "updatedInput": event["request"]["input"]}
            response = {"subtype": "success", "request_id": event["request_id"], "response": allow}
            send({"type": "control_response", "response": response})
    raise CheckError("Claude Code ended without a result")
