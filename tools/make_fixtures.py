"""Saves a small database of each kind, made by this build, which every later release must open whole.

Run it once for each release that adds a migration, and never change what it made for an earlier one:
tools/.venv/bin/python -m tools.make_fixtures target/debug/keyward tests/fixtures/0.1.0
"""

import json
import secrets
import sqlite3
from collections.abc import Callable, Sequence
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

from tools.e2e.console.seed import seed
from tools.e2e.console.stage import Stage, set_stage
from tools.harness import Json, eventually
from tools.harness.postgres import Postgres
from tools.harness.script import built_binary, new_parser

Sql = Callable[[str], Sequence[Sequence[Json]]]

# The same as the tests' fake provider has.
PROVIDER_SECRET = "sk-provider-secret-0123456789"
LISTS = "agents api_keys contacts conversations domains drafts inboxes integrations notes oidc_issuers policies team"
# Replies hold these, and they move with the date.
FLEETING = {"spentCredits"}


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
        set_stage(binary, KEYWARD_SECRET_KEY=secrets.token_hex(32)) as stage,
        closing(sqlite3.connect(stage.server.folder / "data/keyward.db")) as database,
    ):
        tables = "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite%'"
        fill(stage, lambda query: database.execute(query).fetchall(), tables, folder)
        stage.server.command("backup", str(folder / "keyward.db"))


def save_postgres(binary: Path, folder: Path) -> None:
    with Postgres(durable=False) as postgres:
        url = postgres.fresh_database()
        with set_stage(binary, KEYWARD_DATABASE_URL=url, KEYWARD_SECRET_KEY=secrets.token_hex(32)) as stage:
            tables = "SELECT tablename FROM pg_tables WHERE schemaname = 'public'"
            fill(stage, lambda query: postgres.sql(query, url), tables, folder)
        (folder / "dump.sql").write_text(postgres.plain_dump(url))


def fill(stage: Stage, sql: Sql, tables: str, folder: Path) -> None:
    """Leaves the server stopped, and in `facts.json` what a later release must agree with."""
    server = stage.server
    seed(stage, with_markup=False)
    facts = {
        "secretKey": server.env["KEYWARD_SECRET_KEY"],
        "owner": {"email": server.founding["ownerEmail"], "password": server.founding["ownerPassword"]},
        "url": server.url,
        "serviceUrl": stage.service_url,
        **keys_to_try(stage),
    }
    eventually("the jobs to end", lambda: not sql("SELECT id FROM jobs"))
    # Flushes the audit trail.
    server.restart()
    facts["replies"] = {path: lasting(stage.owner.get(path)) for path in paths_to_read(stage)}
    server.stop()
    names = sorted(name for (name,) in sql(tables) if name != "_sqlx_migrations")
    facts["rows"] = {name: int(sql(f"SELECT count(*) FROM {name}")[0][0]) for name in names}
    folder.mkdir(parents=True)
    (folder / "facts.json").write_text(json.dumps(facts, ensure_ascii=False, separators=(",", ":")) + "\n")


def keys_to_try(stage: Stage) -> Json:
    owner = stage.owner
    model = {"type": "openai", "url": f"{stage.service_url}/v1", "model": "llama3.3", "secret": PROVIDER_SECRET}
    agent = owner.post(
        "/v1/agents", {"name": "Archivist", "integrationId": owner.post("/v1/integrations", model)["id"]}
    )
    path, terms = f"/v1/agents/{agent['id']}", {"scopes": ["agent:trigger"], "spendCapCredits": 2}
    capped, revoked = (owner.post(f"{path}/api-keys", {"name": name, **terms}) for name in ("Capped", "Revoked"))
    stage.server.api(capped["key"]).post(f"{path}/chat", {"message": "Hello"})
    owner.post(f"/v1/api_keys/{revoked['id']}/deactivate")
    return {"chatPath": f"{path}/chat", "keyWithOneCreditLeft": capped["key"], "revokedKey": revoked["key"]}


def paths_to_read(stage: Stage) -> list[str]:
    now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
    conversations = stage.owner.get("/v1/conversations")["data"]
    return [
        *(f"/v1/{name}?limit=100" for name in [*LISTS.split(), "webhooks", "workspaces", "activity"]),
        *(f"/v1/conversations/{conversation['id']}" for conversation in conversations),
        "/v1/conversations?query=tent",
        f"/v1/audit?action=agent.create&until={now}",
    ]


def lasting(value: Json) -> Json:
    if isinstance(value, list):
        return [lasting(item) for item in value]
    if isinstance(value, dict):
        expires = value.get("expiresAt") or value.get("inviteExpiresAt")
        fleeting = FLEETING | ({"status"} if expires else set())
        return {name: lasting(field) for name, field in value.items() if name not in fleeting}
    return value


if __name__ == "__main__":
    main()
