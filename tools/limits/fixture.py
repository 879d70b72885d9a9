"""A server under memory and time caps, and a probe: a well-behaved client that must be served during every flood."""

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

from tools.harness import Json, Report, Server, eventually, expect, expect_equal
from tools.harness.listeners import LOOPBACK, Request, dns_server, web_server
from tools.limits.raw_http import MAX_REPLY_SECONDS, MIB, Client, Reply

# Allocations fail past this cap. It counts reserved memory, such as stacks, so it is well above PEAK_MIB.
DATA_CAP = 2048 * MIB
PEAK_MIB = 256
PROBE_IP = "127.0.0.2"


class Drill(Report):
    """The report for one group of checks. Each line starts with the group's name, since groups may run in parallel."""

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
    def fixture(
        self,
        env: Mapping[str, str] | None = None,
        *,
        peak_mib: int = PEAK_MIB,
        max_files: int | None = None,
        is_tight: bool = False,
    ) -> Iterator["Fixture"]:
        """A fresh server, whose peak memory is checked at the end.

        `is_tight` marks a bound that is meant for a release build. A short run, which CI makes on a debug build, then
        leaves out the pages of the binary itself.
        """
        with dns_server() as zone:
            settings = {
                "KEYWARD_OUTBOUND_ALLOW": LOOPBACK,
                "KEYWARD_DNS_SERVERS": zone.address,
                # Otherwise the rate limit would refuse calls before the limit under test.
                "KEYWARD_RATE_LIMIT_PER_MINUTE": "1000000",
            }
            caps = ["prlimit", f"--data={DATA_CAP}", *([f"--nofile={max_files}"] if max_files else [])]
            with Server(self.binary, settings | dict(env or {}), launcher=caps) as server:
                seconds = self.size(short=120, full=400)
                watchdog = threading.Timer(seconds, server.kill)
                watchdog.start()
                try:
                    fixture = Fixture(self, server, server.bootstrap)
                    fixture.counts_binary = not (is_tight and self.is_short)
                    yield fixture
                    with self.check(f"the server is still up, within {seconds} s and {peak_mib} MiB"):
                        expect(watchdog.is_alive(), "the server ran out of time")
                        peak = fixture.peak_mib()
                        self.note(f"peak memory {peak} MiB")
                        expect(peak <= peak_mib, f"the server's peak memory was {peak} MiB")
                        fixture.probe.call("GET /v1/agents").accepted()
                        expect("panicked" not in server.process.stderr, "the server's log has a panic")
                finally:
                    watchdog.cancel()


class Fixture:
    """One organization on a server. `bootstrap` is what the server printed when it created the organization."""

    counts_binary = True

    def __init__(self, drill: Drill, server: Server, bootstrap: Json) -> None:
        self.drill, self.server = drill, server
        self.anonymous = Client(urlsplit(server.url).port or 0)
        self.credentials = {"email": bootstrap["ownerEmail"], "password": bootstrap["ownerPassword"]}
        session = self.anonymous.call("POST /v1/auth/login", self.credentials).accepted()
        self.owner = replace(self.anonymous, token=session["token"])
        self.agent_id: str = bootstrap["agentId"]
        probe = self.key("read:agents", "write:contacts", "trigger:agents", "read:messages")
        self.probe = replace(probe, source=PROBE_IP, timeout=MAX_REPLY_SECONDS)
        self._numbers = itertools.count(1)

    def other_organization(self) -> "Fixture":
        created = self.server.command("orgs", "create", "--org", "Other", "--email", "other@example.test")
        return Fixture(self.drill, self.server, created)

    def make(self, collection: str, **fields: Json) -> Json:
        return self.owner.call(f"POST /v1/{collection}", fields).accepted()

    def key(self, *scopes: str) -> Client:
        return replace(self.anonymous, token=self.make("api_keys", name="Limits", scopes=scopes)["key"])

    def agent(self, model_url: str) -> str:
        model = self.make("integrations", type="openai", url=model_url, model="mock")
        return str(self.make("agents", name="Ada", integrationId=model["id"])["id"])

    def inbox(self, agent_id: str | None = None) -> tuple[Client, str]:
        """Creates an inbox. Returns a client with its inbound token, and the method and path for posting mail."""
        address = f"inbox{next(self._numbers)}@example.test"
        inbox = self.make("inboxes", agentId=agent_id or self.agent_id, address=address)
        return replace(self.anonymous, token=inbox["inboundToken"]), f"POST /v1/inboxes/{inbox['id']}/inbound"

    def peak_mib(self) -> int:
        status = Path(f"/proc/{self.server.process.pid}/status")
        kib = dict(re.findall(r"(VmHWM|RssFile):\s+(\d+) kB", status.read_text() if status.exists() else ""))
        expect(kib, f"the server has died, or was killed at its time cap: {self.server.process.stderr[-300:]}")
        return (int(kib["VmHWM"]) - (0 if self.counts_binary else int(kib["RssFile"]))) // 1024

    @contextmanager
    def check_memory(self, name: str, peak_mib: int) -> Iterator[None]:
        """A check that also fails above `peak_mib`. A failure restarts the server, so later checks start clean."""
        failed_before = self.drill.failed
        with self.drill.check(f"{name}, within {peak_mib} MiB"):
            try:
                yield
            finally:
                peak = self.peak_mib()
                self.drill.note(f"peak memory {peak} MiB")
            expect(peak <= peak_mib, f"the server's peak memory was {peak} MiB")
        if self.drill.failed > failed_before:
            self.server.start()

    def wait_until_idle(self) -> None:
        """Waits until the server has done all that it can without its clients or its providers."""

        def ticks() -> int:
            fields = Path(f"/proc/{self.server.process.pid}/stat").read_text().rpartition(")")[2].split()
            return int(fields[11]) + int(fields[12])  # User and system time, in hundredths of a second.

        def is_idle() -> bool:
            before = ticks()
            time.sleep(0.3)
            return ticks() - before <= 2

        eventually("the server to be idle", is_idle, 60)

    def open_files(self) -> int:
        return len(list(Path(f"/proc/{self.server.process.pid}/fd").iterdir()))

    @contextmanager
    def probing(self) -> Iterator[None]:
        """Checks that the probe's reads and writes, each on a new connection, succeed during the block and after it."""
        replies: list[Reply] = []
        done = threading.Event()

        def probe_once() -> None:
            replies.append(self.probe.call("GET /v1/agents"))
            replies.append(self.probe.call("POST /v1/notes", {"body": "Still here"}))

        def keep_probing() -> None:
            while not done.wait(0.2):
                probe_once()

        prober = threading.Thread(target=keep_probing)
        prober.start()
        try:
            yield
        finally:
            done.set()
            prober.join()
        probe_once()
        times = [reply.seconds * 1000 for reply in replies]
        summary = f"median {statistics.median(times):.0f} ms, slowest {max(times):.0f} ms"
        self.drill.note(f"the probe's {len(times)} calls: {summary}; peak memory {self.peak_mib()} MiB")
        unserved = [
            str(reply) for reply in replies if reply.status not in {200, 201} or reply.seconds > MAX_REPLY_SECONDS
        ]
        expect(not unserved, f"{len(unserved)} of the probe's calls were not served: {unserved[:1]}")

    def flood(self, count: int, at_once: int, call: Callable[[int], Reply]) -> list[Reply]:
        started = time.monotonic()
        with ThreadPoolExecutor(at_once) as pool:
            replies = list(pool.map(call, range(count)))
        seconds = time.monotonic() - started
        self.drill.note(f"{count} requests, {at_once} at once, in {seconds:.1f} s: {statuses(replies)}")
        return replies

    def burst(
        self, count: int, client: Client, line: str, body: Json = None, headers: Mapping[str, str] | None = None
    ) -> list[Reply]:
        """Sends the same request `count` times at once."""
        return self.flood(count, count, lambda _: client.call(line, body, headers))


def statuses(replies: Iterable[Reply]) -> dict[int, int]:
    return dict(Counter(reply.status for reply in replies))


def expect_only(allowed: set[int], replies: Iterable[Reply]) -> None:
    replies = list(replies)
    expect(replies, "no call was made")
    expect_equal([str(reply) for reply in replies if reply.status not in allowed][:1], [])


def tool_call(name: str, arguments: Json, **params: Json) -> Json:
    return {
        "jsonrpc": "2.0",
        "id": 1,
        "method": "tools/call",
        "params": {"name": name, "arguments": arguments, **params},
    }


def completion(text: str) -> Json:
    return {"choices": [{"message": {"role": "assistant", "content": text}, "finish_reason": "stop"}]}


@contextmanager
def model(answer: Callable[[Json], Json] = lambda _: completion("Hello.")) -> Iterator[tuple[str, list[Request]]]:
    """Runs a mock OpenAI-compatible model. Yields its URL and the list of requests it receives."""
    with web_server(lambda request: (200, answer(json.loads(request.body)))) as service:
        yield service.url, service.requests
