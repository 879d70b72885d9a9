"""`kill -9` in the middle of writes loses nothing that was acknowledged, and leaves nothing stuck."""

import random
import time

from tools.faults.books import expect_balanced, expect_recovery, expect_whole
from tools.faults.calls import BROKEN, expect_only, tally
from tools.faults.stage import DATABASES, Site, Stage, note
from tools.faults.writes import SUCCESSES, Writes, expect_kept
from tools.harness import Report, expect, expect_equal


def check(report: Report, stage: Stage) -> None:
    for database in DATABASES:
        with stage.single(database) as site:
            _crash(report, stage, site, database)


def _crash(report: Report, stage: Stage, site: Site, database: str) -> None:
    rounds, node, writes, delays = stage.size(100, short=4), site.nodes[0], Writes(site), random.Random(0)

    with report.check(f"crash, {database}: over {rounds} kills no acknowledged change is lost, no revoked key returns"):
        cut = 0
        for number in range(rounds):
            promised, asked = len(writes.promises), len(writes.answers)
            with writes.running():
                writes.wait_for_more(5) if number else writes.wait_for_every_kind()
                time.sleep(delays.uniform(0, 0.2))
                killed = time.monotonic()
                node.kill()
            cut += sum(answer.status == BROKEN and answer.started < killed for answer in writes.answers[asked:])
            node.start()
            expect_kept(site.url, writes.promises[promised:])
        # A later crash must not undo what an earlier one spared.
        expect_kept(site.url, writes.promises)
        dead = sum(promise.kind == "dead secret" for promise in writes.promises)
        note(f"{tally(writes.answers)}; {cut} were under way at a kill")
        note(f"{len(writes.promises)} promises checked, {dead} of them revoked secrets")
        expect_only(writes.answers, *SUCCESSES, BROKEN)
        expect(cut >= rounds, "the kills did not land during writes")

    with report.check(f"crash, {database}: no run or reservation is stuck"):
        expect_recovery(node, site.sql, skip_ahead=stage.is_short)
        interrupted = len(site.sql("SELECT id FROM runs WHERE error_code = 'interrupted'"))
        note(f"{interrupted} runs ended as interrupted")
        expect(interrupted, "no kill cut a run short")

    with report.check(f"crash, {database}: nothing is half-written, and the ledger covers the provider's calls"):
        expect_whole(site.sql)
        expect_balanced(site)
        if database == "SQLite":
            expect_equal(site.sql("PRAGMA integrity_check"), [["ok"]])
