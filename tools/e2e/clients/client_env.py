"""Runs a client with the unedited output of `keyward connect`, and blocks the client's update checks and telemetry."""

import json
import os
import signal
import subprocess
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tools.e2e.clients.fixture import Endpoint, Fixture
from tools.e2e.clients.sandbox import closed_proxy, sandbox
from tools.harness import Json, Report, expect_in, run
from tools.harness.checks import CheckError

CLIENT_INFO = {"name": "keyward-e2e", "version": "1"}


@dataclass(frozen=True)
class ClientEnv:
    """A client's environment: an empty home folder, and a key for one endpoint."""

    fixture: Fixture
    endpoint: Endpoint
    key: Json
    home: Path
    project: Path
    env: Mapping[str, str]

    def setup(self, client: str) -> Json:
        return self.fixture.server.command("connect", client, "--key", self.key["key"], *self.endpoint.connect_flags)

    def run_shell(self, line: str) -> str:
        return run(["sh", "-c", f"{line} 2>&1"], env=self.env, cwd=self.project, timeout=90)

    def revoke(self) -> None:
        self.fixture.owner.post(f"/v1/api_keys/{self.key['id']}/deactivate")

    def json_rpc(self, command: Sequence[str], messages: Sequence[Json], env: Mapping[str, str]) -> Json:
        """Starts `command`, sends it one JSON-RPC message per line, and returns the last request's result."""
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
def _client_env(fixture: Fixture, endpoint: Endpoint) -> Iterator[ClientEnv]:
    with sandbox() as box, closed_proxy() as proxy:
        env = box.env | proxy
        yield ClientEnv(fixture, endpoint, fixture.new_key(endpoint), box.home, box.project, env)


def check_each_endpoint(
    report: Report, fixture: Fixture, client: str, check_name: str, body: Callable[[ClientEnv], None]
) -> None:
    for endpoint in fixture.endpoints:
        with report.check(f"{client}, {endpoint.kind}: {check_name}"), _client_env(fixture, endpoint) as client_env:
            body(client_env)
