"""A spend cap buys exactly its number of calls, however many triggers race on however many nodes."""

import threading
from concurrent.futures import ThreadPoolExecutor

from tools.faults.books import expect_balanced, expect_whole
from tools.faults.calls import Answer, call, expect_only, tally
from tools.faults.stage import Stage, note
from tools.harness import Report, expect_equal


def check(report: Report, stage: Stage) -> None:
    # There are more callers than credits, so that the last credit is fought over.
    triggers, cap, callers = (100, 10, 25) if stage.is_short else (1000, 100, 200)
    with stage.cluster() as site:
        key = site.key(spendCapCredits=cap)
        gun = threading.Barrier(callers)

        def trigger(number: int) -> Answer:
            if number < callers:
                gun.wait(30)
            return call(site.url, key["key"], "POST", f"{site.agent_path}/chat", {"message": f"Trigger {number}"})

        with ThreadPoolExecutor(callers) as pool:
            answers = list(pool.map(trigger, range(triggers)))
        winners = [answer for answer in answers if answer.ok]

        with report.check(f"cap: {triggers} racing triggers on a cap of {cap} reach the provider exactly {cap} times"):
            note(f"{callers} callers at once: {tally(answers)}; the provider saw {len(site.provider.calls)} calls")
            expect_equal(len(site.provider.calls), cap)
            expect_only(answers, 200, 402)
            expect_equal(sorted(answer.json["runId"] for answer in winners), sorted(dict(site.provider.calls)))
            expect_equal({answer.json["error"] for answer in answers if not answer.ok}, {"spend_cap_reached"})
            expect_equal(len({answer.upstream for answer in answers}), 3)

        with report.check("cap: the key, the usage report and the ledger agree, and reads go on"):
            for node in site.nodes:
                expect_equal(node.api(site.token).get(f"/v1/api_keys/{key['id']}")["spentCredits"], cap)
                node.api(key["key"]).get(site.agent_path)
            expect_equal(site.owner.get("/v1/usage")["byKey"], [{"apiKeyId": key["id"], "credits": cap}])
            expect_equal(site.sql("SELECT state, sum(credits) FROM charges GROUP BY state"), [["spent", str(cap)]])
            expect_equal(site.sql("SELECT count(*) FROM runs"), [[str(cap)]])
            expect_whole(site.sql)
            expect_balanced(site)
