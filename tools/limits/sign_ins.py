"""Wrong passwords: the three limits on them, and floods at the API and at the console."""

import html
import re
from collections.abc import Callable
from dataclasses import replace
from urllib.parse import urlencode

from tools.harness import expect, expect_equal
from tools.limits.stage import BYSTANDER_ADDRESS, Drill, Stage, expect_only, statuses
from tools.limits.wire import Reply

# Takes the address to call from, the email and the password.
Door = Callable[[str, str, str], Reply]
WRONG = "not the password"


def check(drill: Drill) -> None:
    for name, door_of in {"REST": _rest, "console": _console}.items():
        with drill.stage() as stage:
            _try_door(drill, stage, name, door_of(stage))


def _try_door(drill: Drill, stage: Stage, name: str, door: Door) -> None:
    email, password = stage.server.founding["ownerEmail"], stage.server.founding["ownerPassword"]
    count = drill.size(short=40, full=3000)

    def expect_owner_gets_in() -> None:
        reply = door(BYSTANDER_ADDRESS, email, password)
        expect(reply.status in {200, 303}, f"the owner could not sign in: {reply}")

    def expect_limit(limit: int, count: int, guess: Callable[[int], Reply]) -> Reply:
        with stage.serving_bystander():
            replies = stage.flood(count, 32, guess)
        expect_equal(statuses(replies), {401: limit, 429: count - limit})
        return guess(count)

    with drill.check(f"{name}: one address gets 10 guesses at one email, whose owner still signs in"):
        refusal = expect_limit(10, count, lambda _: door(_address(0), email, WRONG))
        expect_owner_gets_in()
        with drill.check(f"{name}: the refusal names that limit"):
            refusal.refused(429, "10 ")
    # Each guess that is allowed costs a hash, which is slow in a debug build.
    if drill.is_short and name != "REST":
        return
    with drill.check(f"{name}: one address gets 100 guesses at many emails, and the owner still signs in"):
        expect_limit(100, 100 + count, lambda index: door(_address(1), f"a{index}@example.test", WRONG))
        expect_owner_gets_in()
    if drill.is_short:
        return
    with drill.check(f"{name}: many addresses get 100 guesses at one email"):
        expect_limit(100, count, lambda index: door(_address(2 + index), "kim@example.test", WRONG))
    with drill.check(f"{name}: many addresses guessing at many emails leave others served"):
        with stage.serving_bystander():
            replies = stage.flood(count, 200, lambda index: door(_address(2 + index), f"b{index}@example.test", WRONG))
        expect_only({401, 429}, replies)
        expect_owner_gets_in()
    with drill.check(f"{name}: emails and passwords of 400,000 characters leave others served"):
        long = "a" * 400_000
        with stage.serving_bystander():
            replies = stage.flood(1000, 32, lambda index: door(_address(1), f"{long}{index}@example.test", long))
        expect_only({400, 401, 413, 429}, replies)


def _address(index: int) -> str:
    """All of 127.0.0.0/8 is loopback."""
    return f"127.1.{index // 250}.{index % 250 + 1}"


def _rest(stage: Stage) -> Door:
    def door(source: str, email: str, password: str) -> Reply:
        return replace(stage.stranger, source=source).call(
            "POST /v1/auth/login", {"email": email, "password": password}
        )

    return door


def _console(stage: Stage) -> Door:
    page = stage.stranger.call("GET /console/login")
    hidden = {name: html.unescape(text) for name, text in re.findall(r'name="(_csrf|_form)" value="(.*?)"', page.text)}
    headers = {"Cookie": page.headers["set-cookie"].split(";")[0], "Content-Type": "application/x-www-form-urlencoded"}

    def door(source: str, email: str, password: str) -> Reply:
        form = urlencode({**hidden, "email": email, "password": password}).encode()
        return replace(stage.stranger, source=source).call("POST /console/login", form, headers)

    return door
