"""A provider on loopback that answers from a script, and records each request."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import Enum
from http.server import ThreadingHTTPServer
from itertools import count

from openai.types import ErrorObject

from tools.e2e.providers.wire_format import Call, Step, Tokens, WireFormat, to_json
from tools.harness import Json
from tools.harness.listeners import LOOPBACK, Handler, Request, serving


class Delivery(Enum):
    """How the provider answers a request for a stream."""

    STREAM = "streamed"
    PLAIN = "plain JSON"
    REFUSAL = "streaming refused"


@dataclass
class Provider:
    format: WireFormat
    delivery: Delivery
    url: str = ""
    requests: list[Request] = field(default_factory=list)
    script: list[Step] = field(default_factory=list)
    _numbers: Iterator[int] = field(default_factory=lambda: count(1))

    def will_say(self, text: str, **tools: dict[str, object]) -> Step:
        """Adds a step to the script. Each keyword names a tool to call, and gives its arguments."""
        n = next(self._numbers)
        calls = tuple(Call(f"call_{n}_{name}", name, arguments) for name, arguments in tools.items())
        # The counts all differ, so that reading the wrong field or the wrong step changes the result.
        tokens = Tokens(plain=100 + n, cached=310 + n, written=50 + n, output=20 + n)
        self.script.append(Step(f"step{n}", text, f"Private thought number {n}.", calls, tokens))
        return self.script[-1]

    def answer(self, body: Json) -> tuple[int, str, str]:
        """Returns the status, the media type and the text of the response."""
        if body.get("stream") and self.delivery is Delivery.REFUSAL:
            return _error("Unsupported value: 'stream' does not support true with this model.")
        if not self.script:
            return _error("The script has ended.")
        step = self.script.pop(0)
        if not body.get("stream") or self.delivery is Delivery.PLAIN:
            return 200, "application/json", json.dumps(to_json(self.format.reply(step)))
        events = [to_json(event) for event in self.format.events(step)]
        # Chat Completions sends the usage, in a chunk without choices, only on request.
        if not body.get("stream_options", {}).get("include_usage"):
            events = [event for event in events if event.get("choices") != []]
        return 200, "text/event-stream", "".join(map(_frame, events)) + self.format.stream_end


def _frame(event: Json) -> str:
    name = f"event: {event['type']}\n" if "type" in event else ""
    return f"{name}data: {json.dumps(event, ensure_ascii=False)}\n\n"


def _error(message: str) -> tuple[int, str, str]:
    error = ErrorObject(type="invalid_request_error", message=message)
    return 400, "application/json", json.dumps({"error": to_json(error)})


@contextmanager
def mock_provider(wire_format: WireFormat, delivery: Delivery = Delivery.STREAM) -> Iterator[Provider]:
    provider = Provider(wire_format, delivery)

    class Scripted(Handler):
        def do_POST(self) -> None:
            headers = {name.lower(): value for name, value in self.headers.items()}
            body = self.rfile.read(int(headers["content-length"]))
            provider.requests.append(Request(self.command, self.path, headers, body))
            status, media_type, text = provider.answer(json.loads(body))
            self.reply(status, text.encode(), media_type)

    server = ThreadingHTTPServer((LOOPBACK, 0), Scripted)
    provider.url = f"http://{LOOPBACK}:{server.server_port}"
    with serving(server):
        yield provider
