"""The Keyward under test: all checks enabled, and one agent whose configuration is a 1 KB reply."""

import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from tools.bench.calls import GET_CONFIG, Call, exchange
from tools.bench.ids import time_digits
from tools.bench.wrk import Load
from tools.harness import Server, expect_equal
from tools.harness.postgres import Postgres

# Never reached. The remaining count always has nine digits, so every reply has the same size.
RATE_LIMIT = 900_000_000
INSTRUCTIONS = "Answer briefly and truthfully. Say so when you do not know. Pass questions on refunds to a person."


@dataclass(frozen=True)
class Keyward:
    server: Server
    postgres: Postgres | None

    @property
    def agent_id(self) -> str:
        return str(self.server.bootstrap["agentId"])

    @property
    def key(self) -> str:
        return str(self.server.bootstrap["agentKey"])

    @property
    def database(self) -> Path:
        return Path(self.server.env["KEYWARD_DATA_DIR"]) / "keyward.db"

    def request(self, call: Call, agent_id: str | None = None, key: str | None = None) -> bytes:
        return call.request(f"{self.server.url}/v1/agents/{agent_id or self.agent_id}/mcp", key or self.key)

    def load(self, call: Call = GET_CONFIG, keys: Mapping[str, str] | None = None) -> Load:
        """`keys` maps each agent's id to its key."""
        keys_by_agent = keys or {self.agent_id: self.key}
        return Load(
            self.server.url, call, [self.request(call, *agent_and_key) for agent_and_key in keys_by_agent.items()]
        )

    def audited_since(self, start: float) -> tuple[int, int]:
        """How many MCP calls have an audit row, and how many of those succeeded."""
        query = f"""
            SELECT count(*), count(CASE WHEN decision = 'allow' AND reason IS NULL THEN 1 END) FROM audit
            WHERE id >= 'audit_{time_digits(int(start * 1000))}' AND transport = 'mcp'"""
        if self.postgres:
            rows, succeeded = self.postgres.sql(query, self.server.env["KEYWARD_DATABASE_URL"])[0]
        else:
            with closing(sqlite3.connect(f"{self.database.as_uri()}?mode=ro", uri=True)) as database:
                rows, succeeded = database.execute(query).fetchone()
        return int(rows), int(succeeded)

    def peak_mb(self) -> float:
        return self.resident_mb("VmHWM")

    def resident_mb(self, measure: str = "VmRSS") -> float:
        """Includes the child processes that evaluate policies."""
        total = 0
        for status in Path("/proc").glob("[0-9]*/status"):
            try:
                fields = dict(line.split(":", 1) for line in status.read_text(errors="replace").splitlines())
            except OSError:
                continue
            if self.server.process.pid in (int(fields["Pid"]), int(fields["PPid"])):
                total += int(fields.get(measure, "0 kB").split()[0])
        return total * 1024 / 1e6


@contextmanager
def keyward(binary: Path, env: Mapping[str, str] | None = None, postgres: Postgres | None = None) -> Iterator[Keyward]:
    with Server(binary, {"KEYWARD_RATE_LIMIT_PER_MINUTE": str(RATE_LIMIT), **(env or {})}) as server:
        server.sign_in().patch(f"/v1/agents/{server.bootstrap['agentId']}", {"instructions": INSTRUCTIONS})
        # Restarts to free the memory used for password hashing, which API key requests never need.
        server.restart()
        measured = Keyward(server, postgres)
        _expect_checks_on(measured)
        yield measured


def _expect_checks_on(keyward: Keyward) -> None:
    url = keyward.server.url
    expect_equal(exchange(url, keyward.request(GET_CONFIG, key=keyward.key[:-1]), 401).remaining_calls, None)
    expect_equal(exchange(url, keyward.request(GET_CONFIG)).remaining_calls, str(RATE_LIMIT - 1))
