"""For clients that are given a set-up of `keyward connect` exactly as printed, and that would call home."""

import json
import os
import signal
import socket
import subprocess
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tools.e2e.clients.sandbox import sandbox
from tools.e2e.clients.stage import Endpoint, Stage
from tools.harness import Json, Report, expect_in, run
from tools.harness.checks import CheckError

CLIENT_INFO = {"name": "real_clients", "version": "1"}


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
def _desk(stage: Stage, endpoint: Endpoint) -> Iterator[Desk]:
    # These clients look for updates and send statistics. A proxy that never listens keeps that on loopback.
    with sandbox() as box, socket.socket() as dead_end:
        dead_end.bind(("127.0.0.1", 0))
        proxy = f"http://127.0.0.1:{dead_end.getsockname()[1]}"
        env = {
            **box.env,
            **dict.fromkeys(["HTTPS_PROXY", "https_proxy"], proxy),
            **dict.fromkeys(["NO_PROXY", "no_proxy"], "127.0.0.1"),
        }
        yield Desk(stage, endpoint, stage.new_key(endpoint), box.home, box.project, env)


def check_each_endpoint(report: Report, stage: Stage, client: str, claim: str, body: Callable[[Desk], None]) -> None:
    for endpoint in stage.endpoints:
        with report.check(f"{client}, {endpoint.kind}: {claim}"), _desk(stage, endpoint) as desk:
            body(desk)
