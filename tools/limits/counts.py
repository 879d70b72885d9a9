"""Limits on the number of webhooks, and of automatic answers to inbound mail."""

import time

from tools.harness import eventually, expect_equal
from tools.harness.listeners import Request
from tools.limits.fixture import Drill, Fixture, expect_only, model, statuses
from tools.limits.raw_http import mail_start


def check(drill: Drill) -> None:
    with model() as (model_url, model_requests), drill.fixture() as fixture:
        with drill.check("of 200 webhooks created concurrently, 50 are accepted"):
            webhook = {"url": model_url, "events": ["key.expiring"]}
            replies = fixture.flood(200, 8, lambda _: fixture.owner.call("POST /v1/webhooks", webhook))
            expect_equal(statuses(replies), {201: 50, 409: 150})
            fixture.owner.call("POST /v1/webhooks", webhook).refused(409, "50")

        agent_id = fixture.agent(model_url)
        with drill.check("a sender of 40 mails gets 20 answers"):
            _send_mails(fixture, agent_id, ["kim@example.test"] * 40, "20 answers")
            _expect_answers(model_requests, 20)
        if drill.is_short:
            return
        with drill.check("an inbox answers 500 of 1,000 senders"):
            agent_id = fixture.agent(model_url)
            _send_mails(fixture, agent_id, [f"sender{number}@example.test" for number in range(1000)], "500 answers")
            _expect_answers(model_requests, 500)


def _send_mails(fixture: Fixture, agent_id: str, senders: list[str], expected_text: str) -> None:
    mailer, line = fixture.inbox(agent_id)
    mails = [mail_start(sender) + b"%d" % number for number, sender in enumerate(senders)]
    expect_only({202}, fixture.flood(len(mails), 4, lambda number: mailer.call(line, mails[number])))
    eventually(
        f"the log to name {expected_text}", lambda: expected_text in fixture.owner.call("GET /v1/account/logs").text
    )


def _expect_answers(model_requests: list[Request], count: int) -> None:
    eventually(f"{count} calls to the model", lambda: len(model_requests) >= count, 90)
    # Waits for extra runs. Any would have been queued with its mail, and would start within this second.
    time.sleep(1)
    expect_equal(len(model_requests), count)
    model_requests.clear()
