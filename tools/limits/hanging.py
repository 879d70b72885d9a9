"""A provider that never answers, with runs piled up on it."""

import json
from contextlib import ExitStack

from tools.harness import eventually, expect, expect_equal
from tools.limits.provider import silent_provider
from tools.limits.stage import Drill, Stage, expect_only, model
from tools.limits.wire import QUICK_SECONDS, is_readable

BOUND = 256
MISSION = {"message": "Hello", "wait": False}


def check(drill: Drill) -> None:
    with model() as (model_url, _):
        # A debug build takes seconds to store so many long messages.
        bound = drill.size(short=16, full=BOUND)
        with (
            drill.stage({"KEYWARD_MAX_RUNS_PER_KEY": str(bound)} if drill.is_short else {}) as stage,
            drill.check(f"{bound} runs may hang for one key, more are refused, and another key's run completes"),
        ):
            _pile_up_runs(stage, bound, f"/v1/agents/{stage.agent(model_url)}")
        with (
            drill.stage() as stage,
            drill.check(f"{BOUND} missions may hang for one key, more are refused, and another key's completes"),
        ):
            _pile_up_missions(stage, f"/v1/agents/{stage.agent(model_url)}")

    with (
        silent_provider() as provider,
        drill.stage({"KEYWARD_PROVIDER_TIMEOUT_SECONDS": "1", "KEYWARD_MAX_RUNS_PER_KEY": "1"}) as stage,
        drill.check("a run that hangs is a 504 at the time limit, and frees its place"),
    ):
        line = f"POST /v1/agents/{stage.agent(provider.url)}/chat"
        for _ in range(2):
            stage.owner.call(line, {"message": "Hello"}).refused(504, "1 s")


def _pile_up_runs(stage: Stage, bound: int, healthy: str) -> None:
    # As long as fits the 16 MiB of bodies that one caller may have under way.
    caller, body = stage.key("trigger:agents"), json.dumps({"message": "a" * 60_000}).encode()
    with silent_provider() as provider, ExitStack() as cleanup, stage.serving_bystander():
        line = f"POST /v1/agents/{stage.agent(provider.url)}/chat"
        waiting = [cleanup.enter_context(caller.connect()) for _ in range(bound)]
        for connection in waiting:
            connection.sendall(caller.head(line, len(body)) + body)
        eventually("every run to reach the provider", lambda: provider.count_calls() >= bound, 60)
        for reply in stage.flood(4 * bound, 8, lambda _: caller.call(line, body)):
            reply.refused(429, f"{bound} runs")
        expect(not any(map(is_readable, waiting)), "a run within the bound was answered")
        expect_equal(provider.count_calls(), bound)
        expect_equal(stage.bystander.call(f"POST {healthy}/chat", {"message": "Hello"}).accepted()["reply"], "Hello.")


def _pile_up_missions(stage: Stage, healthy: str) -> None:
    caller = stage.key("trigger:agents")
    with silent_provider() as provider, stage.serving_bystander():
        line = f"POST /v1/agents/{stage.agent(provider.url)}/chat"
        expect_only({202}, stage.flood(BOUND, 4, lambda _: caller.call(line, MISSION)))
        for reply in stage.flood(stage.drill.size(short=16, full=BOUND), 8, lambda _: caller.call(line, MISSION)):
            reply.refused(429, f"{BOUND} runs")
        eventually("every mission to reach the provider", lambda: provider.count_calls() >= BOUND, 60)
        run = f"GET {healthy}/runs/{stage.bystander.call(f'POST {healthy}/chat', MISSION).accepted()['id']}"
        eventually(
            "the other key's mission",
            lambda: stage.bystander.call(run).accepted()["status"] == "completed",
            2 * QUICK_SECONDS,
        )
