"""Limits on search. Text past a limit is ignored instead of refused."""

from tools.harness import expect, expect_equal
from tools.limits.fixture import Drill
from tools.limits.raw_http import MAX_REPLY_SECONDS, mail_start


def check(drill: Drill) -> None:
    with drill.fixture() as fixture:

        def hits(collection: str, *words: str) -> int:
            reply = fixture.owner.call(f"GET /v1/{collection}?query={'+'.join(words)}")
            expect(reply.seconds < MAX_REPLY_SECONDS, f"the search was slow: {reply}")
            return len(reply.accepted()["data"])

        words = [f"w{number:05}" for number in range(14_000)]
        fixture.make("notes", body=" ".join(words))
        with drill.check("a text is found by its first 5,000 distinct words alone"):
            expect_equal([hits("notes", words[index]) for index in [4_999, 5_000, 13_999]], [1, 0, 0])
        with drill.check("the eighth word of a query counts, and later ones do not"):
            expect_equal(hits("notes", *words[:7], "absent"), 0)
            expect_equal(hits("notes", *words[:8], *(f"x{number}" for number in range(30))), 1)
        with drill.check("a mail is found by its first 100,000 characters alone"):
            mailer, line = fixture.inbox()
            mailer.call(line, mail_start() + b"pad " * 24_900 + b"early " + b"pad " * 200 + b"late").accepted()
            expect_equal((hits("messages", "early"), hits("messages", "late")), (1, 0))
