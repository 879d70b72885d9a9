"""A mock model provider that can delay its replies until a measurement ends."""

import json
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from http.client import HTTPConnection
from http.server import ThreadingHTTPServer
from typing import Self
from urllib.parse import urlsplit

from tools.bench.keyward import Keyward
from tools.harness import Api, expect
from tools.harness.listeners import Handler

QUESTION = "My order of last Tuesday has not arrived, and the tracking page has not changed since. Where is it?"
ANSWER = "It left the depot this morning, and should be with you tomorrow. I am sorry about the wait."
TIMEOUT_SECONDS = 120


class Provider(ThreadingHTTPServer):
    request_queue_size = 4096

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.arrivals = threading.Semaphore(0)
        self.may_answer = threading.Event()
        self.settings = {
            "KEYWARD_MODEL": "slow",
            "KEYWARD_MODEL_URL": f"http://127.0.0.1:{self.server_port}/v1",
            "KEYWARD_MODEL_KEY": "unused",
            "KEYWARD_PROVIDER_TIMEOUT_SECONDS": "3600",
            "KEYWARD_MAX_RUNS_PER_KEY": "10000",
        }

    def __enter__(self) -> Self:
        threading.Thread(target=self.serve_forever, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.may_answer.set()
        self.shutdown()
        self.server_close()

    @contextmanager
    def waiting_runs(self, keyward: Keyward, chat_api: Api, count: int) -> Iterator[None]:
        """Keeps `count` runs waiting at the provider during the block, then checks that each run gets its reply."""
        headers = {"Authorization": f"Bearer {chat_api.token}", "Content-Type": "application/json"}
        self.may_answer.clear()
        with ExitStack() as stack:
            callers = []
            for number in range(count):
                caller = stack.enter_context(
                    closing(HTTPConnection(urlsplit(chat_api.url).netloc, timeout=TIMEOUT_SECONDS))
                )
                caller.request(
                    "POST", f"/v1/agents/{keyward.agent_id}/chat", json.dumps({"message": QUESTION}), headers
                )
                expect(self.arrivals.acquire(timeout=TIMEOUT_SECONDS), f"only {number} runs reached the provider")
                callers.append(caller)
            yield
            self.may_answer.set()
            for caller in callers:
                body = caller.getresponse().read().decode()
                expect(json.loads(body).get("reply") == ANSWER, f"a run did not get its answer: {body}")


class _Handler(Handler):
    server: Provider

    def do_POST(self) -> None:
        self.rfile.read(int(self.headers["Content-Length"]))
        self.server.arrivals.release()
        self.server.may_answer.wait()
        choice = {"message": {"role": "assistant", "content": ANSWER}, "finish_reason": "stop"}
        body = json.dumps({"choices": [choice]}).encode()
        # The server is gone if the benchmark was interrupted.
        with suppress(ConnectionError):
            self.reply(200, body)


def chat_api_of(keyward: Keyward) -> Api:
    """Returns an API client whose key may start runs."""
    fields = {"name": "chat", "scopes": ["agent:trigger"]}
    created = keyward.server.sign_in().post(f"/v1/agents/{keyward.agent_id}/api-keys", fields)
    return keyward.server.api(created["key"])
