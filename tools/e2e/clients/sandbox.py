"""Runs third-party clients with an empty home folder and none of the user's environment variables."""

import os
import shutil
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tools.harness import run

TOOLS = Path(__file__).resolve().parents[2]
EXAMPLES = TOOLS.parent / "examples"
NODE_MODULES = TOOLS / "node_modules"

OFFLINE_ENV = {
    "CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC": "1",
    "DISABLE_AUTOUPDATER": "1",
    "DISABLE_ERROR_REPORTING": "1",
    "DISABLE_TELEMETRY": "1",
    "DO_NOT_TRACK": "1",
    "ENABLE_CLAUDEAI_MCP_SERVERS": "false",
    "MCP_AUTO_OPEN_ENABLED": "false",
    "OTEL_SDK_DISABLED": "true",
    "npm_config_offline": "true",
    "npm_config_update_notifier": "false",
}


@dataclass(frozen=True)
class Sandbox:
    home: Path
    project: Path

    @property
    def env(self) -> dict[str, str]:
        return {"HOME": str(self.home), "TMPDIR": str(self.home.parent), "PATH": _search_path(), **OFFLINE_ENV}

    def run(self, *command: str | Path, **variables: str) -> str:
        return run(command, env=self.env | variables, cwd=self.project)

    def run_shell(self, line: str) -> str:
        """Runs a line through a shell, so that its quoting is tested too."""
        return self.run("sh", "-c", line)


@contextmanager
def sandbox() -> Iterator[Sandbox]:
    with tempfile.TemporaryDirectory(prefix="keyward-client-") as folder:
        root = Path(folder).resolve()
        box = Sandbox(root / "home", root / "project")
        box.home.mkdir()
        box.project.mkdir()
        yield box


@contextmanager
def closed_proxy() -> Iterator[dict[str, str]]:
    """Variables that point HTTPS_PROXY at a closed loopback port, so that updates and telemetry go nowhere."""
    with socket.socket() as closed_port:
        closed_port.bind(("127.0.0.1", 0))
        proxy = f"http://127.0.0.1:{closed_port.getsockname()[1]}"
        yield {"HTTPS_PROXY": proxy, "https_proxy": proxy, "NO_PROXY": "127.0.0.1", "no_proxy": "127.0.0.1"}


def _search_path() -> str:
    # The pinned clients and Node 22 come first; npx and curl are the machine's own.
    system = [str(Path(found).parent) for name in ("npx", "curl") if (found := shutil.which(name))]
    return os.pathsep.join([str(NODE_MODULES / ".bin"), *system, os.defpath])
