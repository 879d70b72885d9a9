"""Writes audit rows straight into a server's SQLite file, because calls cannot make old rows."""

import sqlite3
import time
from contextlib import closing

from tools.limits.fixture import Fixture

ULID_DIGITS = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"


def add_rows(fixture: Fixture, count: int, *, days_old: int) -> str:
    """Returns the start that the rows' ids share. An id starts with its row's time."""
    millis = int((time.time() - days_old * 24 * 3600) * 1000)
    prefix = "audit_" + "".join(ULID_DIGITS[millis >> shift & 31] for shift in range(45, -1, -5))
    with _database(fixture) as database:
        key_id = database.execute("SELECT id FROM api_keys").fetchone()[0]
        database.execute(
            """WITH RECURSIVE numbers (number) AS (SELECT 1 UNION ALL SELECT number + 1 FROM numbers LIMIT ?1)
               INSERT INTO audit (id, organization_id, actor, key_id, agent_id, action, decision, transport,
                                  latency_micros, request_id, created_at)
               SELECT printf('%s%016d', ?2, number), ?3, ?4, ?4, ?5, 'agent.read', 'allow', 'rest',
                      100, printf('req_%026d', number), ?6
               FROM numbers""",
            [count, prefix, fixture.server.bootstrap["organizationId"], key_id, fixture.agent_id, millis],
        )
    return prefix


def count_rows(fixture: Fixture, prefix: str) -> int:
    with _database(fixture) as database:
        query = "SELECT COUNT(*) FROM audit WHERE id BETWEEN ? AND ?"
        return int(database.execute(query, [prefix, f"{prefix}~"]).fetchone()[0])


def _database(fixture: Fixture) -> closing[sqlite3.Connection]:
    return closing(sqlite3.connect(fixture.server.folder / "data" / "keyward.db", isolation_level=None))
