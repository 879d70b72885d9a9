"""Many bodies at once, each within its limit."""

import json
import time
from contextlib import ExitStack, suppress
from functools import partial

from tools.harness import expect
from tools.limits.stage import Drill, expect_only, statuses
from tools.limits.wire import MIB, mail_of, padded

# A few mails are read at once, and each is held several times over.
MAIL_PEAK_MIB = 640


def check(drill: Drill) -> None:
    with drill.stage() as stage:
        count, at_once = drill.size(short=40, full=2000), drill.size(short=20, full=200)
        with drill.check(f"{at_once} bodies of 1 MiB at once are accepted, and others are served"):
            start = json.dumps({"name": "Ada", "instructions": "a" * 100_000}).encode()
            with stage.serving_bystander():
                replies = stage.flood(
                    count, at_once, lambda _: stage.owner.stream("POST /v1/agents", padded(start, MIB), MIB)
                )
            expect_only({201}, replies)

    with drill.stage() as stage:
        count = drill.size(short=300, full=1000)
        with drill.check(f"{count} strangers who stop a byte short of 1 MiB leave others served"):
            request = stage.stranger.head("POST /v1/auth/login", MIB) + b" " * (MIB - 1)
            with ExitStack() as cleanup, stage.serving_bystander():
                for _ in range(count):
                    connection = cleanup.enter_context(stage.stranger.connect())
                    # A server that has stopped reading, or has hung up, is defending itself.
                    connection.settimeout(0.02)
                    with suppress(TimeoutError, ConnectionError):
                        connection.sendall(request)
                time.sleep(1)

    if not drill.is_short:
        with drill.stage() as stage, drill.check("100 bodies of 1 MiB of tiny values are refused, and others served"):
            # Parsed, such a body is tens of times its size.
            body = b'{"email": [' + b'{"a":0},' * (MIB // 8 - 10) + b"0]}"
            with stage.serving_bystander():
                replies = stage.flood(400, 100, lambda _: stage.stranger.call("POST /v1/auth/login", body))
            expect_only({400, 413, 429}, replies)

    with drill.stage(peak_mib=MAIL_PEAK_MIB) as stage:
        count = drill.size(short=5, full=64)
        mailer, line = stage.inbox()
        mail = partial(mail_of, 25 * MIB, is_text=not drill.is_short)
        with drill.check(f"{count} mails of 25 MiB at once are received or told to wait, and others are served"):
            with stage.serving_bystander():
                replies = stage.flood(count, count, lambda _: mailer.stream(line, mail(), 25 * MIB))
            expect_only({202, 429}, replies)
            expect(202 in statuses(replies), "none was received")
