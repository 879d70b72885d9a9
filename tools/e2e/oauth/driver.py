"""Controls a child program with one JSON command per line, so that one flow can span an SDK and the browser."""

import json
import os
import signal
import subprocess
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from tools.e2e.clients.sandbox import sandbox
from tools.harness import Json, expect
from tools.harness.checks import CheckError

TIMEOUT_SECONDS = 60


@dataclass(frozen=True)
class Driver:
    process: subprocess.Popen[str]
    log: IO[bytes]

    def request(self, command: str, **arguments: Json) -> Json:
        watchdog = threading.Timer(TIMEOUT_SECONDS, self.kill)
        watchdog.start()
        try:
            print(json.dumps({"command": command, "arguments": arguments}), file=self.process.stdin, flush=True)
            line = self.process.stdout and self.process.stdout.readline()
        finally:
            watchdog.cancel()
        if not line:
            self.log.seek(0)
            raise CheckError(f"no answer to {command}: {self.log.read().decode(errors='replace')}")
        reply = json.loads(line)
        expect("failure" not in reply, f"{command} failed: {reply.get('failure')}")
        return reply.get("answer")

    def kill(self) -> None:
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)


@contextmanager
def start_driver(*command: str | Path, **variables: str) -> Iterator[Driver]:
    with sandbox() as box, tempfile.TemporaryFile() as log:
        process = subprocess.Popen(
            command,
            env=box.env | variables,
            cwd=box.project,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
            start_new_session=True,
        )
        child = Driver(process, log)
        try:
            yield child
        finally:
            # Lets the child exit first and close Chromium, which is in a separate process group that `kill` misses.
            try:
                process.communicate(timeout=10)
            except subprocess.TimeoutExpired:
                child.kill()
                process.wait()
