"""A spend cap allows exactly its number of calls, however many triggers race on however many nodes."""

import threading
from concurrent.futures import ThreadPoolExecutor

from tools.faults.calls import Response, call, expect_only, tally
from tools.faults.fixture import Fixture, note
from tools.faults.invariants import expect_charges_match_calls, expect_no_partial_writes
from tools.harness import Report, expect_equal


def check(report: Report, fixture: Fixture) -> None:
    # There are more callers than credits, so that several race for the last credit.
    triggers, cap, callers = (100, 10, 25) if fixture.is_short else (1000, 100, 200)
    with fixture.cluster() as deployment:
        key = deployment.key(spendCapCredits=cap)
        barrier = threading.Barrier(callers)

        def trigger(number: int) -> Response:
            if number < callers:
                barrier.wait(30)
            return call(
                deployment.url, key["key"], "POST", f"{deployment.agent_path}/chat", {"message": f"Trigger {number}"}
            )

        with ThreadPoolExecutor(callers) as pool:
            responses = list(pool.map(trigger, range(triggers)))
        accepted = [response for response in responses if response.ok]

        with report.check(f"cap: of {triggers} racing triggers on a cap of {cap}, exactly {cap} reach the provider"):
            note(f"{callers} callers: {tally(responses)}; the provider saw {len(deployment.provider.calls)} calls")
            expect_equal(len(deployment.provider.calls), cap)
            expect_only(responses, 200, 402)
            expect_equal(
                sorted(response.json["runId"] for response in accepted), sorted(dict(deployment.provider.calls))
            )
            expect_equal({response.json["error"] for response in responses if not response.ok}, {"spend_cap_reached"})
            expect_equal(len({response.upstream for response in responses}), 3)

        with report.check("cap: the key, the usage report and the ledger agree, and reads still work"):
            for node in deployment.nodes:
                expect_equal(node.api(deployment.token).get(f"/v1/api_keys/{key['id']}")["spentCredits"], cap)
                node.api(key["key"]).get(deployment.agent_path)
            expect_equal(deployment.owner.get("/v1/usage")["byKey"], [{"apiKeyId": key["id"], "credits": cap}])
            expect_equal(
                deployment.sql("SELECT state, sum(credits) FROM charges GROUP BY state"), [["spent", str(cap)]]
            )
            expect_equal(deployment.sql("SELECT count(*) FROM runs"), [[str(cap)]])
            expect_no_partial_writes(deployment.sql)
            expect_charges_match_calls(deployment)
