"""A backup taken under load restores whole, by the steps that the docs give."""

import shutil
import time
from pathlib import Path

from tools.faults.books import expect_recovery, expect_whole
from tools.faults.calls import call, expect_only
from tools.faults.stage import DATABASES, Site, Stage, note
from tools.faults.writes import SUCCESSES, Writes, expect_kept
from tools.harness import Report, Server, expect, expect_equal


def check(report: Report, stage: Stage) -> None:
    for database in DATABASES:
        with (
            report.check(f"backup, {database}: a copy taken under load restores whole"),
            stage.single(database) as site,
        ):
            _back_up_and_restore(stage, site)


def _back_up_and_restore(stage: Stage, site: Site) -> None:
    node, writes = site.nodes[0], Writes(site)
    file, url = node.folder / "backup", node.env.get("KEYWARD_DATABASE_URL")
    with writes.running():
        writes.wait_for_every_kind()
        writes.wait_for_more(stage.size(2000, short=20))
        before, started = list(writes.promises), time.monotonic()
        if url:
            stage.postgres.dump(url, file)
        else:
            node.command("backup", str(file))
        ended = time.monotonic()
    meanwhile = sum(answer.started < ended and answer.ended > started for answer in writes.answers)
    note(f"{file.stat().st_size // 1000} KB in {ended - started:.2f} s, beside {meanwhile} writes")
    expect_only(writes.answers, *SUCCESSES)
    expect(meanwhile, "nothing was written during the backup")
    later = site.key()["key"]
    node.stop()

    storage = {"KEYWARD_DATABASE_URL": stage.postgres.restore(file)} if url else _data_folder(node, file)
    with Server(stage.binary, node.env | storage) as restored:
        sql = stage.sql_of(restored)
        expect_kept(restored.url, before)
        note(f"{len(before)} promises from before it began hold in the copy")
        # This is the copy, then, and not the original.
        expect_only([call(restored.url, later, "GET", site.agent_path)], 401)
        expect_whole(sql)
        if not url:
            expect_equal((sql("PRAGMA integrity_check"), sql("PRAGMA foreign_key_check")), ([["ok"]], []))
        expect_recovery(restored, sql, skip_ahead=True)

        # The sealed secret still opens, and the triggers behind revocation came along.
        key = site.key()
        restored.api(key["key"]).post(f"{site.agent_path}/chat", {"message": "Still there?"})
        restored.command("keys", "revoke", key["id"])
        expect_only([call(restored.url, key["key"], "GET", site.agent_path)], 401)


def _data_folder(node: Server, file: Path) -> dict[str, str]:
    folder = node.folder / "restored"
    folder.mkdir(mode=0o700)
    shutil.copy(file, folder / "keyward.db")
    shutil.copy(Path(node.env["KEYWARD_DATA_DIR"], "secret.key"), folder)
    return {"KEYWARD_DATA_DIR": str(folder)}
