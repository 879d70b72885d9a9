"""A server under caps on memory and time, and a bystander who must be served whatever else goes on."""

import itertools
import json
import re
import statistics
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path
from urllib.parse import urlsplit

from tools.harness import Json, Report, Server, expect, expect_equal
from tools.harness.listeners import LOOPBACK, Request, dns_server, web_server
from tools.limits.wire import MIB, QUICK_SECONDS, Client, Reply

# Past this, the server's allocations fail. It counts what is reserved, such as stacks, so it is well above the next.
DATA_CAP = 2048 * MIB
PEAK_MIB = 256
BYSTANDER_ADDRESS = "127.0.0.2"


class Drill(Report):
    """One suite's checks. Its lines carry its name, since suites may run side by side."""

    def __init__(self, name: str, binary: Path, *, is_short: bool) -> None:
        super().__init__()
        self.name, self.binary, self.is_short = name, binary, is_short

    def check(self, name: str) -> AbstractContextManager[None]:  # type: ignore[override]
        return super().check(f"{self.name}: {name}")

    def note(self, text: str) -> None:
        print(f"      {self.name}: {text}\n", end="", flush=True)

    def size(self, *, short: int, full: int) -> int:
        return short if self.is_short else full

    @contextmanager
    def stage(
        self, env: Mapping[str, str] | None = None, *, peak_mib: int = PEAK_MIB, most_files: int | None = None
    ) -> Iterator["Stage"]:
        """A fresh server, whose peak memory is checked at the end."""
        with dns_server() as zone:
            settings = {
                "KEYWARD_OUTBOUND_ALLOW": LOOPBACK,
                "KEYWARD_DNS_SERVERS": zone.address,
                # Otherwise the rate limit would refuse calls before the limit that is being tried.
                "KEYWARD_RATE_LIMIT_PER_MINUTE": "1000000",
            }
            caps = ["prlimit", f"--data={DATA_CAP}", *([f"--nofile={most_files}"] if most_files else [])]
            with Server(self.binary, settings | dict(env or {}), launcher=caps) as server:
                seconds = self.size(short=120, full=400)
                watchdog = threading.Timer(seconds, server.kill)
                watchdog.start()
                try:
                    stage = Stage(self, server)
                    yield stage
                    with self.check(f"the server lives, within {seconds} s and {peak_mib} MiB"):
                        expect(watchdog.is_alive(), "it ran out of time")
                        peak = stage.peak_mib()
                        self.note(f"peak memory {peak} MiB")
                        expect(peak <= peak_mib, f"its peak was {peak} MiB")
                        stage.bystander.call("GET /v1/agents").accepted()
                        expect("panicked" not in server.process.stderr, "its log has a panic")
                finally:
                    watchdog.cancel()


class Stage:
    def __init__(self, drill: Drill, server: Server) -> None:
        self.drill, self.server = drill, server
        self.stranger = Client(urlsplit(server.url).port or 0)
        self.owner = replace(self.stranger, token=server.sign_in().token)
        self.agent_id: str = server.founding["agentId"]
        bystander = self.key("read:agents", "write:contacts", "trigger:agents", "read:messages")
        self.bystander = replace(bystander, source=BYSTANDER_ADDRESS, timeout=QUICK_SECONDS)
        self._numbers = itertools.count(1)

    def make(self, collection: str, **fields: Json) -> Json:
        return self.owner.call(f"POST /v1/{collection}", fields).accepted()

    def key(self, *scopes: str) -> Client:
        return replace(self.stranger, token=self.make("api_keys", name="Limits", scopes=scopes)["key"])

    def agent(self, model_url: str) -> str:
        model = self.make("integrations", type="openai", url=model_url, model="mock")
        return str(self.make("agents", name="Ada", integrationId=model["id"])["id"])

    def inbox(self, agent_id: str | None = None) -> tuple[Client, str]:
        """A mail server, and the request line that it posts to."""
        address = f"inbox{next(self._numbers)}@example.test"
        inbox = self.make("inboxes", agentId=agent_id or self.agent_id, address=address)
        return replace(self.stranger, token=inbox["inboundToken"]), f"POST /v1/inboxes/{inbox['id']}/inbound"

    def peak_mib(self) -> int:
        status = Path(f"/proc/{self.server.process.pid}/status").read_text()
        peak = re.search(r"VmHWM:\s+(\d+) kB", status)
        expect(peak, f"the server has died: {self.server.process.stderr[-300:]}")
        return int(peak[1]) // 1024 if peak else 0

    def open_files(self) -> int:
        return len(list(Path(f"/proc/{self.server.process.pid}/fd").iterdir()))

    @contextmanager
    def serving_bystander(self) -> Iterator[None]:
        """Another caller reads and writes, each time on a new connection, throughout the block and once after it."""
        replies: list[Reply] = []
        done = threading.Event()

        def visit() -> None:
            replies.append(self.bystander.call("GET /v1/agents"))
            replies.append(self.bystander.call("POST /v1/notes", {"body": "Still here"}))

        def keep_visiting() -> None:
            while not done.wait(0.2):
                visit()

        visitor = threading.Thread(target=keep_visiting)
        visitor.start()
        try:
            yield
        finally:
            done.set()
            visitor.join()
        visit()
        times = [reply.seconds * 1000 for reply in replies]
        summary = f"median {statistics.median(times):.0f} ms, slowest {max(times):.0f} ms"
        self.drill.note(f"the bystander's {len(times)} calls: {summary}; peak memory {self.peak_mib()} MiB")
        unserved = [str(reply) for reply in replies if reply.status not in {200, 201} or reply.seconds > QUICK_SECONDS]
        expect(not unserved, f"{len(unserved)} of the bystander's calls were not served: {unserved[:1]}")

    def flood(self, count: int, at_once: int, call: Callable[[int], Reply]) -> list[Reply]:
        started = time.monotonic()
        with ThreadPoolExecutor(at_once) as pool:
            replies = list(pool.map(call, range(count)))
        seconds = time.monotonic() - started
        self.drill.note(f"{count} requests, {at_once} at once, in {seconds:.1f} s: {statuses(replies)}")
        return replies


def statuses(replies: Iterable[Reply]) -> dict[int, int]:
    return dict(Counter(reply.status for reply in replies))


def expect_only(allowed: set[int], replies: Iterable[Reply]) -> None:
    replies = list(replies)
    expect(replies, "no call was made")
    expect_equal([str(reply) for reply in replies if reply.status not in allowed][:1], [])


def saying(text: str) -> Json:
    return {"choices": [{"message": {"role": "assistant", "content": text}, "finish_reason": "stop"}]}


@contextmanager
def model(answer: Callable[[Json], Json] = lambda _: saying("Hello.")) -> Iterator[tuple[str, list[Request]]]:
    """An OpenAI-compatible model's address, and what it was asked."""
    with web_server(lambda request: (200, answer(json.loads(request.body)))) as service:
        yield service.url, service.requests
