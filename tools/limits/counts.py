"""How many there may be: webhooks, and answers to inbound mail."""

import time

from tools.harness import eventually, expect_equal
from tools.harness.listeners import Request
from tools.limits.stage import Drill, Stage, expect_only, model, statuses
from tools.limits.wire import mail_start


def check(drill: Drill) -> None:
    with model() as (model_url, asked), drill.stage() as stage:
        with drill.check("of 200 webhooks made side by side, 50 are accepted"):
            webhook = {"url": model_url, "events": ["key.expiring"]}
            replies = stage.flood(200, 8, lambda _: stage.owner.call("POST /v1/webhooks", webhook))
            expect_equal(statuses(replies), {201: 50, 409: 150})
            stage.owner.call("POST /v1/webhooks", webhook).refused(409, "50")

        agent_id = stage.agent(model_url)
        with drill.check("a sender of 40 mails gets 20 answers"):
            _send_mails(stage, agent_id, ["kim@example.test"] * 40, "20 answers")
            _expect_answers(asked, 20)
        if drill.is_short:
            return
        with drill.check("an inbox answers 500 of 1,000 senders"):
            agent_id = stage.agent(model_url)
            _send_mails(stage, agent_id, [f"sender{number}@example.test" for number in range(1000)], "500 answers")
            _expect_answers(asked, 500)


def _send_mails(stage: Stage, agent_id: str, senders: list[str], naming: str) -> None:
    mailer, line = stage.inbox(agent_id)
    mails = [mail_start(sender) + b"%d" % number for number, sender in enumerate(senders)]
    expect_only({202}, stage.flood(len(mails), 4, lambda number: mailer.call(line, mails[number])))
    eventually(f"the log to name {naming}", lambda: naming in stage.owner.call("GET /v1/account/logs").text)


def _expect_answers(asked: list[Request], count: int) -> None:
    eventually(f"{count} calls to the model", lambda: len(asked) >= count, 90)
    # Any further run was queued with its mail, and would start by now.
    time.sleep(1)
    expect_equal(len(asked), count)
    asked.clear()
