"""Wrong passwords: the three limits on them, and floods at the API and at the console."""

import html
import re
from collections.abc import Callable
from dataclasses import replace
from urllib.parse import urlencode

from tools.harness import expect, expect_equal
from tools.limits.fixture import PROBE_IP, Drill, Fixture, expect_only, statuses
from tools.limits.raw_http import Reply

# Takes the source IP address, the email address and the password.
SignIn = Callable[[str, str, str], Reply]
WRONG = "not the password"


def check(drill: Drill) -> None:
    for name, sign_in_for in {"REST": _rest, "console": _console}.items():
        with drill.fixture() as fixture:
            _check_limits(drill, fixture, name, sign_in_for(fixture))


def _check_limits(drill: Drill, fixture: Fixture, name: str, sign_in: SignIn) -> None:
    email, password = fixture.server.bootstrap["ownerEmail"], fixture.server.bootstrap["ownerPassword"]
    count = drill.size(short=40, full=3000)

    def expect_owner_gets_in() -> None:
        reply = sign_in(PROBE_IP, email, password)
        expect(reply.status in {200, 303}, f"the owner could not sign in: {reply}")

    def expect_limit(limit: int, count: int, guess: Callable[[int], Reply]) -> Reply:
        with fixture.probing():
            replies = fixture.flood(count, 32, guess)
        expect_equal(statuses(replies), {401: limit, 429: count - limit})
        return guess(count)

    with drill.check(f"{name}: one IP address gets 10 guesses at one email, whose owner still signs in"):
        refusal = expect_limit(10, count, lambda _: sign_in(_ip(0), email, WRONG))
        expect_owner_gets_in()
        with drill.check(f"{name}: the refusal names that limit"):
            refusal.refused(429, "10 ")
    # Each guess that is allowed costs a password hash, which is slow in a debug build.
    if drill.is_short and name != "REST":
        return
    with drill.check(f"{name}: one IP address gets 100 guesses at many emails, and the owner still signs in"):
        expect_limit(100, 100 + count, lambda index: sign_in(_ip(1), f"a{index}@example.test", WRONG))
        expect_owner_gets_in()
    if drill.is_short:
        return
    with drill.check(f"{name}: many IP addresses get 100 guesses at one email"):
        expect_limit(100, count, lambda index: sign_in(_ip(2 + index), "kim@example.test", WRONG))
    with drill.check(f"{name}: many IP addresses guessing at many emails leave others served"):
        with fixture.probing():
            replies = fixture.flood(count, 200, lambda index: sign_in(_ip(2 + index), f"b{index}@example.test", WRONG))
        expect_only({401, 429}, replies)
        expect_owner_gets_in()
    with drill.check(f"{name}: emails and passwords of 400,000 characters leave others served"):
        long = "a" * 400_000
        with fixture.probing():
            replies = fixture.flood(1000, 32, lambda index: sign_in(_ip(1), f"{long}{index}@example.test", long))
        expect_only({400, 401, 413, 429}, replies)


def _ip(index: int) -> str:
    """Returns a distinct source IP address for each index. All of 127.0.0.0/8 is loopback."""
    return f"127.1.{index // 250}.{index % 250 + 1}"


def _rest(fixture: Fixture) -> SignIn:
    def sign_in(source: str, email: str, password: str) -> Reply:
        return replace(fixture.anonymous, source=source).call(
            "POST /v1/auth/login", {"email": email, "password": password}
        )

    return sign_in


def _console(fixture: Fixture) -> SignIn:
    page = fixture.anonymous.call("GET /console/login")
    hidden = {name: html.unescape(text) for name, text in re.findall(r'name="(_csrf|_form)" value="(.*?)"', page.text)}
    headers = {"Cookie": page.headers["set-cookie"].split(";")[0], "Content-Type": "application/x-www-form-urlencoded"}

    def sign_in(source: str, email: str, password: str) -> Reply:
        form = urlencode({**hidden, "email": email, "password": password}).encode()
        return replace(fixture.anonymous, source=source).call("POST /console/login", form, headers)

    return sign_in
