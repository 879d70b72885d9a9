"""Limits on one run: its steps, its tool calls, its history and its provider's reply."""

import json
from concurrent.futures import ThreadPoolExecutor

from tools.harness import Json, expect, expect_equal, expect_in
from tools.limits.fixture import Drill, Fixture, completion, model
from tools.limits.provider import silent_provider
from tools.limits.raw_http import MIB, Reply, padded


def check(drill: Drill) -> None:
    with model(_scripted_model) as (model_url, model_requests), drill.fixture() as fixture:
        chat = f"POST /v1/agents/{fixture.agent(model_url)}/chat"

        def sent_to_model(*roles: str) -> list[str]:
            return [
                turn["content"] for turn in json.loads(model_requests[-1].body)["messages"] if turn["role"] in roles
            ]

        def converse(messages: list[str]) -> None:
            thread: dict[str, str] = {}
            for message in messages:
                run = fixture.owner.call(chat, {"message": message, **thread}).accepted()
                thread = {"conversationId": run["conversationId"]}

        with drill.check("a run may make 6 model calls, and is stopped before a seventh"):
            fixture.owner.call(chat, {"message": "tools 5 1"}).accepted()
            expect_equal(len(model_requests), 6)
            fixture.owner.call(chat, {"message": "tools 1000 1"}).refused(502, "6 steps")
            expect_equal(len(model_requests), 12)
        with drill.check("of 2,000 tool calls in one step, 8 are answered"):
            fixture.owner.call(chat, {"message": "tools 1 2000"}).accepted()
            expect_equal(sum('"Ada"' in result for result in sent_to_model("tool")), 8)
            expect_in("8 tool calls", sent_to_model("tool")[-1])
        with drill.check("the model sees the latest 40 of 49 messages"):
            converse([f"message {number}" for number in range(25)])
            # The first turn may be a placeholder for the omitted messages.
            turns = [turn for turn in sent_to_model("user", "assistant") if turn.startswith(("message", "Hello"))]
            expect_equal((len(turns), turns[-1]), (40, "message 24"))
        with drill.check("the model sees at most 200,000 characters of history"):
            converse(["a" * 99_000] * 4)
            characters = sum(map(len, sent_to_model("user", "assistant")))
            expect(198_000 <= characters <= 200_000, f"the model saw {characters}")

        with drill.check("a provider's reply may have 2 MiB, and a byte more or an endless one is refused"):
            _reply_of(fixture, 2 * MIB)[0].accepted()
            _reply_of(fixture, 2 * MIB + 1)[0].refused(502, "2 MiB")
            reply, sent = _reply_of(fixture, 4096 * MIB)
            reply.refused(502, "2 MiB")
            drill.note(f"the endless reply was cut off after {sent / MIB:.1f} MiB and {reply.seconds:.2f} s")


def _scripted_model(request: Json) -> Json:
    """`tools STEPS CALLS` makes the model call CALLS tools in each of STEPS steps."""
    turns = request["messages"]
    command = next(turn["content"] for turn in reversed(turns) if turn["role"] == "user").split()
    # The last step has no tools, so there the earlier calls are text in the user's turn.
    step = sum(turn["role"] == "assistant" for turn in turns) + command.count("get_agent_config({})")
    if command[0] != "tools" or step >= int(command[1]):
        return completion("Hello.")
    function = {"name": "get_agent_config", "arguments": "{}"}
    calls = [{"id": f"c{step}_{number}", "type": "function", "function": function} for number in range(int(command[2]))]
    return {"choices": [{"message": {"role": "assistant", "tool_calls": calls}, "finish_reason": "tool_calls"}]}


def _reply_of(fixture: Fixture, size: int) -> tuple[Reply, int]:
    with silent_provider() as provider, ThreadPoolExecutor(1) as pool:
        line = f"POST /v1/agents/{fixture.agent(provider.url)}/chat"
        sent = pool.submit(provider.answer_next, padded(json.dumps(completion("Hello.")).encode(), size))
        return fixture.owner.call(line, {"message": "Hello"}), sent.result()
