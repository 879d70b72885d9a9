"""A provider that never answers, with many runs waiting for it."""

import json
from contextlib import ExitStack

from tools.harness import eventually, expect, expect_equal
from tools.limits.fixture import Drill, Fixture, expect_only, model
from tools.limits.provider import silent_provider
from tools.limits.raw_http import MAX_REPLY_SECONDS, is_readable

MAX_RUNS = 256
MISSION = {"message": "Hello", "wait": False}


def check(drill: Drill) -> None:
    with model() as (model_url, _):
        # A debug build takes seconds to store so many long messages.
        max_runs = drill.size(short=16, full=MAX_RUNS)
        with (
            drill.fixture({"KEYWARD_MAX_RUNS_PER_KEY": str(max_runs)} if drill.is_short else {}) as fixture,
            drill.check(f"{max_runs} runs may hang for one key, more are refused, and another key's run completes"),
        ):
            _pile_up_runs(fixture, max_runs, f"/v1/agents/{fixture.agent(model_url)}")
        with (
            drill.fixture() as fixture,
            drill.check(f"{MAX_RUNS} missions may hang for one key, more are refused, and another key's completes"),
        ):
            _pile_up_missions(fixture, f"/v1/agents/{fixture.agent(model_url)}")

    with (
        silent_provider() as provider,
        drill.fixture({"KEYWARD_PROVIDER_TIMEOUT_SECONDS": "1", "KEYWARD_MAX_RUNS_PER_KEY": "1"}) as fixture,
        drill.check("a run that hangs is a 504 at the time limit, and frees its slot"),
    ):
        line = f"POST /v1/agents/{fixture.agent(provider.url)}/chat"
        for _ in range(2):
            fixture.owner.call(line, {"message": "Hello"}).refused(504, "1 s")


def _pile_up_runs(fixture: Fixture, max_runs: int, healthy: str) -> None:
    # The message is as long as possible within one caller's 16 MiB budget for request bodies in flight.
    caller, body = fixture.key("trigger:agents"), json.dumps({"message": "a" * 60_000}).encode()
    with silent_provider() as provider, ExitStack() as cleanup, fixture.probing():
        line = f"POST /v1/agents/{fixture.agent(provider.url)}/chat"
        waiting = [cleanup.enter_context(caller.connect()) for _ in range(max_runs)]
        for connection in waiting:
            connection.sendall(caller.head(line, len(body)) + body)
        eventually("every run to reach the provider", lambda: provider.count_calls() >= max_runs, 60)
        for reply in fixture.flood(4 * max_runs, 8, lambda _: caller.call(line, body)):
            reply.refused(429, f"{max_runs} runs")
        expect(not any(map(is_readable, waiting)), "a run within the limit was answered")
        expect_equal(provider.count_calls(), max_runs)
        expect_equal(fixture.probe.call(f"POST {healthy}/chat", {"message": "Hello"}).accepted()["reply"], "Hello.")


def _pile_up_missions(fixture: Fixture, healthy: str) -> None:
    caller = fixture.key("trigger:agents")
    with silent_provider() as provider, fixture.probing():
        line = f"POST /v1/agents/{fixture.agent(provider.url)}/chat"
        expect_only({202}, fixture.flood(MAX_RUNS, 4, lambda _: caller.call(line, MISSION)))
        for reply in fixture.flood(
            fixture.drill.size(short=16, full=MAX_RUNS), 8, lambda _: caller.call(line, MISSION)
        ):
            reply.refused(429, f"{MAX_RUNS} runs")
        eventually("every mission to reach the provider", lambda: provider.count_calls() >= MAX_RUNS, 60)
        run = f"GET {healthy}/runs/{fixture.probe.call(f'POST {healthy}/chat', MISSION).accepted()['id']}"
        eventually(
            "the other key's mission",
            lambda: fixture.probe.call(run).accepted()["status"] == "completed",
            2 * MAX_REPLY_SECONDS,
        )
