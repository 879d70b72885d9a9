"""The Keyward under test: all checks enabled, and one agent whose configuration is a 1 KB reply."""

import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from tools.bench import processes
from tools.bench.calls import GET_CONFIG, Call, exchange
from tools.bench.ids import first_audit_id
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
        requests = [self.request(call, *agent_and_key) for agent_and_key in (keys or {self.agent_id: self.key}).items()]
        return Load(self.server.url, call, requests)

    def rows(self, query: str) -> Sequence[Sequence[str | int]]:
        if self.postgres:
            return self.postgres.sql(query, self.server.env["KEYWARD_DATABASE_URL"])
        with closing(sqlite3.connect(f"{self.database.as_uri()}?mode=ro", uri=True)) as database:
            return database.execute(query).fetchall()

    def numbers(self, query: str) -> list[int]:
        """The one row of a query for counts or sums."""
        (row,) = self.rows(query)
        return [int(value) for value in row]

    def audited_since(self, start: float) -> tuple[int, int]:
        """How many MCP calls have an audit row, and how many of those succeeded."""
        rows, succeeded = self.numbers(
            f"""SELECT count(*), count(CASE WHEN decision = 'allow' AND reason IS NULL THEN 1 END) FROM audit
                WHERE id >= '{first_audit_id(start)}' AND transport = 'mcp'"""
        )
        return rows, succeeded

    def peak_mb(self) -> float:
        """Includes the child processes that evaluate policies."""
        return processes.peak_mb(self.server.process.pid)

    def resident_mb(self) -> float:
        return processes.resident_mb(self.server.process.pid)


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
