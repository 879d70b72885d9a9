"""A mock of OpenAI's Chat Completions API on loopback, which keeps its own bill."""

import json
import math
import random
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from http.server import ThreadingHTTPServer

from tools.faults.provider import REPLY_DELAY_SECONDS
from tools.harness import Json
from tools.harness.listeners import LOOPBACK, Handler, serving

# The rates are not round, so that nearly every call's price has to be rounded.
PRICES = {
    "creditsPerCall": 1,
    "creditsPerMillionInputTokens": 31_000,
    "creditsPerMillionCachedTokens": 3_700,
    "creditsPerMillionOutputTokens": 147_000,
}
# How much the model may write if the request sets no limit.
OWN_OUTPUT_LIMIT = 32_000
# Gets a short answer and no tool call.
GREETING = "hi"


def price(input_tokens: int, output_tokens: int, cached_tokens: int = 0) -> int:
    millionths = (
        (input_tokens - cached_tokens) * PRICES["creditsPerMillionInputTokens"]
        + cached_tokens * PRICES["creditsPerMillionCachedTokens"]
        + output_tokens * PRICES["creditsPerMillionOutputTokens"]
    )
    return PRICES["creditsPerCall"] + math.ceil(millionths / 1_000_000)


@dataclass(frozen=True)
class BilledCall:
    message: str
    request_bytes: int
    output_limit: int
    is_first_step: bool
    calls_tool: bool
    input_tokens: int
    output_tokens: int
    cached_tokens: int

    @property
    def credits(self) -> int:
        return price(self.input_tokens, self.output_tokens, self.cached_tokens)


class BillingModel(ThreadingHTTPServer):
    request_queue_size = 1024

    def __init__(self) -> None:
        super().__init__((LOOPBACK, 0), _Handler)
        self.url = f"http://{LOOPBACK}:{self.server_port}/v1"
        self.calls: list[BilledCall] = []
        self.may_answer = threading.Event()
        self.may_answer.set()

    @property
    def credits(self) -> int:
        return sum(call.credits for call in self.calls)

    @property
    def usage(self) -> dict[str, int]:
        return {
            "inputTokens": sum(call.input_tokens for call in self.calls),
            "outputTokens": sum(call.output_tokens for call in self.calls),
            "cachedTokens": sum(call.cached_tokens for call in self.calls),
        }

    @contextmanager
    def holding_answers(self) -> Iterator[None]:
        """Bills calls as usual, but answers none until the block ends."""
        self.may_answer.clear()
        try:
            yield
        finally:
            self.may_answer.set()


class _Handler(Handler):
    server: BillingModel

    def handle(self) -> None:
        # Keyward may be killed at any point.
        with suppress(ConnectionError, json.JSONDecodeError):
            super().handle()

    def do_POST(self) -> None:
        call = _bill(self.rfile.read(int(self.headers.get("Content-Length", 0))))
        # A provider bills its work even if nobody reads the answer.
        self.server.calls.append(call)
        time.sleep(REPLY_DELAY_SECONDS)
        self.server.may_answer.wait()
        events = [*map(json.dumps, _chunks(call)), "[DONE]"]
        self.reply(200, "".join(f"data: {event}\n\n" for event in events).encode(), "text/event-stream")


def _bill(body: bytes) -> BilledCall:
    request = json.loads(body)
    messages, limit = request["messages"], request.get("max_tokens", OWN_OUTPUT_LIMIT)
    message = next(turn["content"] for turn in messages if turn["role"] == "user")
    is_first_step, is_greeting = messages[-1]["role"] == "user", message == GREETING
    # Seeded by the call, so that the order in which calls arrive changes nothing.
    chance = random.Random(f"{len(messages)} {message}")
    prompt = json.dumps([messages, request.get("tools", [])], ensure_ascii=False, separators=(",", ":")).encode()
    # One token for each byte is the most that a tokenizer makes, and comes closest to the reservation.
    input_tokens = math.ceil(len(prompt) / chance.choice([1, 3, 4, 4]))
    uses_whole_limit = not is_greeting and chance.random() < 0.2
    return BilledCall(
        message=message,
        request_bytes=len(body),
        output_limit=limit,
        is_first_step=is_first_step,
        calls_tool=is_first_step and not is_greeting and not uses_whole_limit and chance.random() < 0.25,
        input_tokens=input_tokens,
        output_tokens=limit if uses_whole_limit else min(limit, chance.randint(1, 10 if is_greeting else 400)),
        cached_tokens=chance.randint(1, input_tokens) if chance.random() < 0.3 else 0,
    )


def _chunks(call: BilledCall) -> list[Json]:
    delta: Json = {"content": "Done."}
    reason = "length" if call.output_tokens == call.output_limit else "stop"
    if call.calls_tool:
        function = {"name": "get_agent_config", "arguments": "{}"}
        delta = {"tool_calls": [{"index": 0, "id": "call_1", "type": "function", "function": function}]}
        reason = "tool_calls"
    usage = {
        "prompt_tokens": call.input_tokens,
        "completion_tokens": call.output_tokens,
        "total_tokens": call.input_tokens + call.output_tokens,
        "prompt_tokens_details": {"cached_tokens": call.cached_tokens},
    }
    return [
        {"choices": [{"index": 0, "delta": {"role": "assistant", **delta}}]},
        {"choices": [{"index": 0, "delta": {}, "finish_reason": reason}]},
        {"choices": [], "usage": usage},
    ]


@contextmanager
def billing_model() -> Iterator[BillingModel]:
    model = BillingModel()
    with serving(model):
        yield model
