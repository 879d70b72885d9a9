"""Fills a stopped server's SQLite database with agents, keys and a month of calls.

Each row is a copy of one that Keyward wrote, with some columns changed, so a new column needs no change here.
"""

import hashlib
import math
import os
import random
import sqlite3
import string
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from tools.bench.ids import time_digits

DAY = 86_400_000
# Fits in the 30 days that a key's usage report covers, even if midnight passes during the benchmark.
HISTORY = 28 * DAY
ROWS_PER_INSTANT = 1000
BUCKET_RATIO = 1.08
_BASE62 = string.digits + string.ascii_uppercase + string.ascii_lowercase
_NUMBERS = "WITH RECURSIVE numbers (n) AS (SELECT :first UNION ALL SELECT n + 1 FROM numbers WHERE n < :last)"


@dataclass(frozen=True)
class Seeded:
    keys_in_use: dict[str, str]
    """Maps each agent's id to the secret of one of its keys."""
    busy_key_id: str
    """The key that made a tenth of all calls, so its history grows with the database."""
    busy_key_calls: int
    light_key_id: str
    """A key in use that made no more calls than the others."""


def seed(file: Path, agents: int, keys_per_agent: int, audit_rows: int) -> Seeded:
    """The database must hold one agent, whose only key has called get_agent_config."""
    start = int(time.time() * 1000) - HISTORY
    secrets = [_secret() for _ in range(agents * keys_per_agent)]
    time_prefix = time_digits(start)

    def id_of(kind: str, number: str) -> str:
        # Hexadecimal digits are valid ULID digits.
        return f"printf('{kind}_{time_prefix}%016X', {number})"

    with closing(sqlite3.connect(file)) as database:
        database.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = -500000")
        database.create_function("hash_of", 1, lambda n: hashlib.sha256(secrets[n].encode()).hexdigest())
        database.create_function("bucket_of", 1, _bucket_of, deterministic=True)

        columns = {"id": id_of("agent", "n"), "name": "printf('Bot %05d', n)"}
        database.execute(_copy_statement(database, "agents", "TRUE", columns), {"first": 0, "last": agents - 1})
        every_key = {"first": 0, "last": len(secrets) - 1}
        columns = {
            "id": id_of("key", "n"),
            "agent_id": id_of("agent", f"n / {keys_per_agent}"),
            "name": "printf('Key %06d', n)",
            "secret_hash": "hash_of(n)",
        }
        database.execute(_copy_statement(database, "api_keys", "agent_id IS NOT NULL", columns), every_key)
        columns = {"key_id": id_of("key", "n"), "last_used_at": "NULL", "last_used_ip": "NULL"}
        database.execute(_copy_statement(database, "key_meters", "TRUE", columns), every_key)

        agent = f"(CASE WHEN n % 10 = 0 THEN 0 ELSE n / 10 * 9 + n % 10 END % {agents})"
        key_id = id_of("key", f"{agent} * {keys_per_agent}")
        with _without_indexes(database, "audit"):
            _add_calls(database, start, audit_rows, id_of("agent", agent), key_id)
        with _without_indexes(database, "key_calls"):
            _roll_up(database, key_prefix=f"key_{time_prefix}")
        busy_key_id = f"key_{time_prefix}{0:016X}"
        (calls,) = database.execute("SELECT count(*) FROM audit WHERE key_id = ?", [busy_key_id]).fetchone()
        database.commit()
        database.execute("PRAGMA journal_mode = WAL")
    # Flushes the file now. Otherwise the kernel would still be writing it during the first runs.
    with file.open("rb") as written:
        os.fsync(written.fileno())
    in_use = {f"agent_{time_prefix}{number:016X}": secrets[number * keys_per_agent] for number in range(agents)}
    return Seeded(in_use, busy_key_id, calls, light_key_id=f"key_{time_prefix}{keys_per_agent:016X}")


def _add_calls(database: sqlite3.Connection, start: int, rows: int, agent_id: str, key_id: str) -> None:
    columns = {
        "id": "printf('audit_%s%016X', :digits, n)",
        "request_id": "printf('req_%s%016X', :digits, n)",
        "created_at": ":at",
        "actor": key_id,
        "key_id": key_id,
        "agent_id": agent_id,
        # The template's shards are those of its own key and agent.
        "key_shard": "NULL",
        "agent_shard": "NULL",
        "decision": "CASE WHEN n % 101 = 0 THEN 'deny' ELSE 'allow' END",
        "reason": "CASE WHEN n % 101 = 0 THEN 'policy_denied' END",
        "latency_micros": "200 + n * 7919 % 797",
    }
    statement = _copy_statement(database, "audit", "route = 'get_agent_config'", columns)
    for first in range(0, rows, ROWS_PER_INSTANT):
        at = start + HISTORY * first // rows
        last = min(first + ROWS_PER_INSTANT, rows) - 1
        database.execute(statement, {"first": first, "last": last, "at": at, "digits": time_digits(at)})


def _roll_up(database: sqlite3.Connection, key_prefix: str) -> None:
    """Aggregates the seeded calls into usage rows, as the server's audit rollup does."""
    (scopes,) = database.execute("SELECT scopes_used FROM key_calls WHERE route = 'get_agent_config'").fetchone()
    database.execute(
        f"""INSERT INTO key_calls (key_id, day, route, latency_bucket, requests, denied, scopes_used)
            SELECT key_id, created_at / {DAY} * {DAY}, route, bucket_of(latency_micros),
                   count(*), sum(decision = 'deny'), max(decision = 'allow') * {scopes}
            FROM audit NOT INDEXED WHERE key_id GLOB '{key_prefix}*' GROUP BY 1, 2, 3, 4"""
    )
    database.execute(
        f"""UPDATE key_meters SET last_used_at = used.at, last_used_ip = used.ip
            FROM (SELECT key_id, max(created_at) AS at, ip FROM audit NOT INDEXED
                  WHERE key_id GLOB '{key_prefix}*' GROUP BY 1) AS used
            WHERE key_meters.key_id = used.key_id"""
    )


def _copy_statement(database: sqlite3.Connection, table: str, condition: str, changed: Mapping[str, str]) -> str:
    """A statement that copies a row matching `condition`, once for each `n` from `:first` to `:last`."""
    database.execute(f"CREATE TEMP TABLE template_of_{table} AS SELECT * FROM {table} WHERE {condition} LIMIT 1")
    names = [name for (name,) in database.execute("SELECT name FROM pragma_table_info(?)", [table])]
    values = ", ".join(changed.get(name, name) for name in names)
    return f"INSERT INTO {table} {_NUMBERS} SELECT {values} FROM numbers, template_of_{table}"


@contextmanager
def _without_indexes(database: sqlite3.Connection, table: str) -> Iterator[None]:
    """Drops the table's indexes during the block. Rebuilding them is much faster than updating them for each row."""
    query = "SELECT name, sql FROM sqlite_schema WHERE type = 'index' AND tbl_name = ? AND sql IS NOT NULL"
    indexes = database.execute(query, [table]).fetchall()
    # Dropping an index drops the fixed statistics that the migrations give it.
    statistics = database.execute("SELECT * FROM sqlite_stat1 WHERE tbl = ?", [table]).fetchall()
    for name, _ in indexes:
        database.execute(f"DROP INDEX {name}")
    yield
    for _, definition in indexes:
        database.execute(definition)
    database.execute("DELETE FROM sqlite_stat1 WHERE tbl = ?", [table])
    database.executemany("INSERT INTO sqlite_stat1 VALUES (?, ?, ?)", statistics)


@cache
def _bucket_of(micros: int) -> int:
    return int(math.log(micros, BUCKET_RATIO))


def _secret() -> str:
    start = "ca_agt_" + "".join(random.choices(_BASE62, k=43))
    checksum = zlib.crc32(start.encode())
    return start + "".join(_BASE62[checksum // 62**place % 62] for place in range(5, -1, -1))
