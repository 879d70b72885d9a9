"""A backup taken under load restores completely, following the steps in the docs."""

import shutil
import time
from pathlib import Path

from tools.faults.calls import call, expect_only
from tools.faults.fixture import DATABASES, Deployment, Fixture, note
from tools.faults.invariants import expect_no_partial_writes, expect_recovery
from tools.faults.writes import SUCCESSES, Writes, expect_persisted
from tools.harness import Report, Server, expect, expect_equal


def check(report: Report, fixture: Fixture) -> None:
    for database in DATABASES:
        with (
            report.check(f"backup, {database}: a copy taken under load restores completely"),
            fixture.single(database) as deployment,
        ):
            _back_up_and_restore(fixture, deployment)


def _back_up_and_restore(fixture: Fixture, deployment: Deployment) -> None:
    node, writes = deployment.nodes[0], Writes(deployment)
    file, url = node.folder / "backup", node.env.get("KEYWARD_DATABASE_URL")
    with writes.running():
        writes.wait_for_every_kind()
        writes.wait_for_more(fixture.size(2000, short=20))
        before, started = list(writes.expectations), time.monotonic()
        if url:
            fixture.postgres.dump(url, file)
        else:
            node.command("backup", str(file))
        ended = time.monotonic()
    meanwhile = sum(response.started < ended and response.ended > started for response in writes.responses)
    note(f"{file.stat().st_size // 1000} KB in {ended - started:.2f} s, during {meanwhile} writes")
    expect_only(writes.responses, *SUCCESSES)
    expect(meanwhile, "nothing was written during the backup")
    later = deployment.key()["key"]
    node.stop()

    storage = {"KEYWARD_DATABASE_URL": fixture.postgres.restore(file)} if url else _data_folder(node, file)
    with Server(fixture.binary, node.env | storage) as restored:
        sql = fixture.sql_of(restored)
        expect_persisted(restored.url, before)
        note(f"{len(before)} writes acknowledged before the backup are in the copy")
        # A key created after the backup is unknown, which proves that this server runs on the copy.
        expect_only([call(restored.url, later, "GET", deployment.agent_path)], 401)
        expect_no_partial_writes(sql)
        if not url:
            expect_equal((sql("PRAGMA integrity_check"), sql("PRAGMA foreign_key_check")), ([["ok"]], []))
        expect_recovery(restored, sql, skip_ahead=True)

        # Checks that the integration's secret still decrypts, and that the revocation triggers were restored.
        key = deployment.key()
        restored.api(key["key"]).post(f"{deployment.agent_path}/chat", {"message": "Still there?"})
        restored.command("keys", "revoke", key["id"])
        expect_only([call(restored.url, key["key"], "GET", deployment.agent_path)], 401)


def _data_folder(node: Server, file: Path) -> dict[str, str]:
    folder = node.folder / "restored"
    folder.mkdir(mode=0o700)
    shutil.copy(file, folder / "keyward.db")
    shutil.copy(Path(node.env["KEYWARD_DATA_DIR"], "secret.key"), folder)
    return {"KEYWARD_DATA_DIR": str(folder)}
