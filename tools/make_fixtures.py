"""Saves a small SQLite and a small PostgreSQL database from this build. Later releases must open both without loss.

Run this once for each release that adds a migration. Never change an earlier release's files.
tools/.venv/bin/python -m tools.make_fixtures target/debug/keyward tests/fixtures/0.1.0
"""

import json
import secrets
import sqlite3
from collections.abc import Callable, Sequence
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

from tools.e2e.console.fixture import Fixture, start_fixture
from tools.e2e.console.seed import seed
from tools.harness import Json, eventually
from tools.harness.cli import built_binary, new_parser
from tools.harness.postgres import Postgres

Sql = Callable[[str], Sequence[Sequence[Json]]]

# The secret that the fake provider in the Rust tests expects.
PROVIDER_SECRET = "sk-provider-secret-0123456789"
COLLECTIONS = (
    "agents api_keys contacts conversations domains drafts inboxes integrations notes oidc_issuers policies team"
)
# Reply fields whose values change with the date.
VOLATILE_FIELDS = {"spentCredits"}


def main() -> None:
    parser = new_parser("tools.make_fixtures", __doc__)
    parser.add_argument("binary", type=built_binary)
    parser.add_argument("folder", type=Path, help="a new folder, named after the release")
    arguments = parser.parse_args()
    if arguments.folder.exists():
        parser.error(f"{arguments.folder} exists, and a release's fixtures never change")
    save_sqlite(arguments.binary, arguments.folder.resolve() / "sqlite")
    save_postgres(arguments.binary, arguments.folder.resolve() / "postgres")


def save_sqlite(binary: Path, folder: Path) -> None:
    with (
        start_fixture(binary, KEYWARD_SECRET_KEY=secrets.token_hex(32)) as fixture,
        closing(sqlite3.connect(fixture.server.folder / "data/keyward.db")) as database,
    ):
        tables = "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite%'"
        fill(fixture, lambda query: database.execute(query).fetchall(), tables, folder)
        fixture.server.command("backup", str(folder / "keyward.db"))


def save_postgres(binary: Path, folder: Path) -> None:
    with Postgres(durable=False) as postgres:
        url = postgres.fresh_database()
        with start_fixture(binary, KEYWARD_DATABASE_URL=url, KEYWARD_SECRET_KEY=secrets.token_hex(32)) as fixture:
            tables = "SELECT tablename FROM pg_tables WHERE schemaname = 'public'"
            fill(fixture, lambda query: postgres.sql(query, url), tables, folder)
        (folder / "dump.sql").write_text(postgres.plain_dump(url))


def fill(fixture: Fixture, sql: Sql, tables: str, folder: Path) -> None:
    """Seeds the database, stops the server, and writes the values that later releases must match to `facts.json`."""
    server = fixture.server
    seed(fixture, with_markup=False)
    facts = {
        "secretKey": server.env["KEYWARD_SECRET_KEY"],
        "owner": {"email": server.bootstrap["ownerEmail"], "password": server.bootstrap["ownerPassword"]},
        "url": server.url,
        "serviceUrl": fixture.service_url,
        **keys_to_try(fixture),
    }
    eventually("the jobs to end", lambda: not sql("SELECT id FROM jobs"))
    # Flushes the audit trail.
    server.restart()
    facts["replies"] = {path: without_volatile_fields(fixture.owner.get(path)) for path in paths_to_read(fixture)}
    server.stop()
    names = sorted(name for (name,) in sql(tables) if name != "_sqlx_migrations")
    facts["rows"] = {name: int(sql(f"SELECT count(*) FROM {name}")[0][0]) for name in names}
    folder.mkdir(parents=True)
    (folder / "facts.json").write_text(json.dumps(facts, ensure_ascii=False, separators=(",", ":")) + "\n")


def keys_to_try(fixture: Fixture) -> Json:
    owner = fixture.owner
    model = {"type": "openai", "url": f"{fixture.service_url}/v1", "model": "llama3.3", "secret": PROVIDER_SECRET}
    agent = owner.post(
        "/v1/agents", {"name": "Archivist", "integrationId": owner.post("/v1/integrations", model)["id"]}
    )
    path, fields = f"/v1/agents/{agent['id']}", {"scopes": ["agent:trigger"], "spendCapCredits": 2}
    capped, revoked = (owner.post(f"{path}/api-keys", {"name": name, **fields}) for name in ("Capped", "Revoked"))
    fixture.server.api(capped["key"]).post(f"{path}/chat", {"message": "Hello"})
    owner.post(f"/v1/api_keys/{revoked['id']}/deactivate")
    return {"chatPath": f"{path}/chat", "keyWithOneCreditLeft": capped["key"], "revokedKey": revoked["key"]}


def paths_to_read(fixture: Fixture) -> list[str]:
    now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
    conversations = fixture.owner.get("/v1/conversations")["data"]
    return [
        *(f"/v1/{name}?limit=100" for name in [*COLLECTIONS.split(), "webhooks", "workspaces", "activity"]),
        *(f"/v1/conversations/{conversation['id']}" for conversation in conversations),
        "/v1/conversations?query=tent",
        f"/v1/audit?action=agent.create&until={now}",
    ]


def without_volatile_fields(value: Json) -> Json:
    if isinstance(value, list):
        return [without_volatile_fields(item) for item in value]
    if isinstance(value, dict):
        expires = value.get("expiresAt") or value.get("inviteExpiresAt")
        volatile = VOLATILE_FIELDS | ({"status"} if expires else set())
        return {name: without_volatile_fields(field) for name, field in value.items() if name not in volatile}
    return value


if __name__ == "__main__":
    main()
