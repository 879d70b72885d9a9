"""Many request bodies at once, each within the size limit."""

import json
import time
from contextlib import ExitStack, suppress
from functools import partial

from tools.harness import expect
from tools.limits.fixture import Drill, expect_only, statuses
from tools.limits.raw_http import MIB, mail_of, padded

# The server reads a few mails at once, and holds several copies of each in memory.
MAIL_PEAK_MIB = 640


def check(drill: Drill) -> None:
    with drill.fixture() as fixture:
        count, at_once = drill.size(short=40, full=2000), drill.size(short=20, full=200)
        with drill.check(f"{at_once} bodies of 1 MiB at once are accepted, and others are served"):
            start = json.dumps({"name": "Ada", "instructions": "a" * 100_000}).encode()
            with fixture.probing():
                replies = fixture.flood(
                    count, at_once, lambda _: fixture.owner.stream("POST /v1/agents", padded(start, MIB), MIB)
                )
            expect_only({201}, replies)

    with drill.fixture() as fixture:
        count = drill.size(short=300, full=1000)
        with drill.check(f"{count} unauthenticated clients that stop a byte short of 1 MiB leave others served"):
            request = fixture.anonymous.head("POST /v1/auth/login", MIB) + b" " * (MIB - 1)
            with ExitStack() as cleanup, fixture.probing():
                for _ in range(count):
                    connection = cleanup.enter_context(fixture.anonymous.connect())
                    # The server may stop reading or close the connection. Both are acceptable.
                    connection.settimeout(0.02)
                    with suppress(TimeoutError, ConnectionError):
                        connection.sendall(request)
                time.sleep(1)

    if not drill.is_short:
        with (
            drill.fixture() as fixture,
            drill.check("100 bodies of 1 MiB of tiny values are refused, and others served"),
        ):
            # Parsed, such a body is tens of times its size.
            body = b'{"email": [' + b'{"a":0},' * (MIB // 8 - 10) + b"0]}"
            with fixture.probing():
                replies = fixture.flood(400, 100, lambda _: fixture.anonymous.call("POST /v1/auth/login", body))
            expect_only({400, 413, 429}, replies)

    with drill.fixture(peak_mib=MAIL_PEAK_MIB) as fixture:
        count = drill.size(short=5, full=64)
        mailer, line = fixture.inbox()
        mail = partial(mail_of, 25 * MIB, is_text=not drill.is_short)
        with drill.check(f"{count} mails of 25 MiB at once are received or told to wait, and others are served"):
            with fixture.probing():
                replies = fixture.flood(count, count, lambda _: mailer.stream(line, mail(), 25 * MIB))
            expect_only({202, 429}, replies)
            expect(202 in statuses(replies), "none was received")
