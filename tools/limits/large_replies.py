"""One caller asks for many large replies at once. Its budget for replies must bound the server's memory."""

import json
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial

from tools.harness import Json, expect
from tools.limits.audit_rows import add_rows
from tools.limits.fixture import Drill, Fixture, expect_only, tool_call
from tools.limits.raw_http import KIB, MIB, Client, Reply, is_readable, mail_of, mail_start, padded

# One reply above the budget is allowed alone, and the server holds several copies of it while it builds it.
PEAK_MIB = 300
# For replies that each fit the budget.
WITHIN_BUDGET_PEAK_MIB = 150
EXPORTS = 300
# A mail's text is a little shorter than the mail.
TEXT_PER_MIB = 1_000_000
# Four bytes for each character, so that the longest text takes 400 KB.
LONGEST_AGENT = json.dumps({"name": "Ada", "instructions": "\N{GRINNING FACE}" * 100_000}, ensure_ascii=False).encode()


@dataclass(frozen=True)
class Fetch:
    """A request whose reply has at least `size` bytes."""

    line: str
    size: int
    body: Json = None

    def served(self, reply: Reply) -> None:
        size = len(reply.text.encode())
        expect(reply.status == 200 and size >= self.size, f"expected {self.size} bytes, got {size}: {reply}")


def check(drill: Drill) -> None:
    with drill.fixture(peak_mib=PEAK_MIB, is_tight=True) as fixture:
        largest, small = _receive(fixture, 25), _receive(fixture, 1)
        # A debug build takes seconds for each reply with the largest mail, so a short run mostly uses a smaller one.
        mib = drill.size(short=4, full=25)
        mail = _receive(fixture, mib) if drill.is_short else largest
        agent = fixture.owner.call("POST /v1/agents", LONGEST_AGENT).accepted()
        # Resets the peak, so that it does not include receiving the mail.
        fixture.server.restart()

        rest, mcp = _by_rest(mail, mib), _by_mcp(mail, mib)
        reads = {"REST": (drill.size(short=16, full=64), rest), "MCP": (drill.size(short=8, full=64), mcp)}
        for transport, (count, fetch) in reads.items():
            name = f"one key reads a {mib} MiB mail over {transport} {count} times at once"
            with fixture.check_memory(name, drill.size(short=WITHIN_BUDGET_PEAK_MIB, full=PEAK_MIB)):
                _read_at_once(fixture, count, fetch)

        batch = Fetch("POST /v1/mcp", 4 * MIB, [tool_call("get_agent", {"agentId": agent["id"]})] * 100)
        unread = {"a 25 MiB mail over REST": _by_rest(largest, 25), f"a {mib} MiB mail over MCP": mcp, "a batch": batch}
        if not drill.is_short:
            in_thread = f"GET /v1/conversations/{mail['conversationId']}?messageId={mail['id']}"
            unread["a 25 MiB mail in its conversation"] = replace(rest, line=in_thread)
            unread["a 25 MiB mail in a batch"] = replace(mcp, body=[mcp.body])
        count = drill.size(short=64, full=200)
        for what, fetch in unread.items():
            with fixture.check_memory(f"{count} clients of one key leave {what} unread", PEAK_MIB):
                _leave_unread(fixture, count, fetch, _by_rest(small, 1))

        _lists(drill, fixture, largest)
        if not drill.is_short:
            _control_characters(fixture)
    if not drill.is_short:
        with drill.fixture(peak_mib=WITHIN_BUDGET_PEAK_MIB) as fixture:
            _exports(fixture)


def _receive(fixture: Fixture, mib: int) -> Json:
    mailer, line = fixture.inbox()
    return mailer.stream(line, mail_of(mib * MIB, is_text=True), mib * MIB).accepted()


def _control_characters(fixture: Fixture) -> None:
    """JSON takes 6 bytes for a control character, and a tool's result holds its JSON twice."""
    mailer, line = fixture.inbox()
    with fixture.check_memory("one key reads a 25 MiB mail of control characters over MCP", PEAK_MIB):
        mail = mailer.stream(line, padded(mail_start(), 25 * MIB, b"\x01"), 25 * MIB).accepted()
        # The reply may be short, because the server may drop the control characters.
        _read_at_once(fixture, 1, _by_mcp(mail, 0))


def _exports(fixture: Fixture) -> None:
    """An export is streamed, but each one holds a page of rows and the buffers of its connection."""
    add_rows(fixture, 20_000, days_old=1)
    with (
        fixture.check_memory(f"{EXPORTS} clients of one admin leave a CSV export unread", WITHIN_BUDGET_PEAK_MIB),
        _unread(fixture, fixture.owner, EXPORTS, Fetch("GET /v1/audit.csv", 0)) as starts,
    ):
        expect(any(b"text/csv" in start for start in starts), f"no export had started: {starts[:1]}")
        fixture.probe.call("GET /v1/agents").accepted()


def _lists(drill: Drill, fixture: Fixture, mail: Json) -> None:
    """A page is short, but the server may read whole rows before it cuts them."""
    rows, count = drill.size(short=40, full=100), drill.size(short=32, full=200)
    expect_only({201}, fixture.flood(rows, 2, lambda _: fixture.owner.call("POST /v1/agents", LONGEST_AGENT)))
    pages = {
        "agents with the longest instructions": "GET /v1/agents?limit=100",
        "messages with a 25 MiB mail": "GET /v1/messages?limit=100",
        "a conversation with a 25 MiB mail": f"GET /v1/conversations/{mail['conversationId']}",
    }
    for what, line in pages.items():
        with fixture.check_memory(f"one key reads a page of {what} {count} times at once", PEAK_MIB):
            _read_at_once(fixture, count, Fetch(line, KIB))


def _by_rest(mail: Json, mib: int) -> Fetch:
    return Fetch(f"GET /v1/messages/{mail['id']}", mib * TEXT_PER_MIB)


def _by_mcp(mail: Json, mib: int) -> Fetch:
    arguments = {"conversationId": mail["conversationId"], "messageId": mail["id"]}
    return Fetch("POST /v1/mcp", mib * TEXT_PER_MIB, tool_call("get_conversation", arguments))


def _reader(fixture: Fixture) -> Client:
    return fixture.key("read:messages", "read:agents")


def _read_at_once(fixture: Fixture, count: int, fetch: Fetch) -> None:
    with fixture.probing():
        replies = fixture.burst(count, _reader(fixture), fetch.line, fetch.body)
    expect_only({200, 429}, replies)
    expect(not all(map(_is_refused, replies)), "none was served")
    for reply in replies:
        if not _is_refused(reply):
            fetch.served(reply)
        else:
            says_when = reply.status == 200 or "retry-after" in reply.headers
            expect("16 MiB" in reply.text and says_when, f"the refusal does not explain: {reply}")


def _is_refused(reply: Reply) -> bool:
    """MCP reports a refusal as a tool's error, with status 200."""
    return reply.status == 429 or '"text":"rate_limited:' in reply.text[:200]


def _leave_unread(fixture: Fixture, count: int, fetch: Fetch, other: Fetch) -> None:
    """Another caller gets `other` meanwhile, and so does this caller once its clients have hung up."""
    reader = _reader(fixture)
    with _unread(fixture, reader, count, fetch) as starts:
        other.served(fixture.probe.call(other.line))
        lengths = [int(length) for start in starts for length in re.findall(rb"content-length: (\d+)", start)]
        expect(max(lengths, default=0) >= fetch.size, f"no large reply had started: {starts[:1]}")
    other.served(reader.call(other.line))


@contextmanager
def _unread(fixture: Fixture, client: Client, count: int, fetch: Fetch) -> Iterator[list[bytes]]:
    """Holds `count` connections that do not read their replies. Yields the start of each reply that has begun."""
    body = json.dumps(fetch.body).encode() if fetch.body else b""
    with ExitStack() as cleanup:
        # With loopback's large segments, the kernel would buffer megabytes of each reply for the server.
        connect = partial(client.connect, receive_buffer=4 * KIB, segment_size=KIB)
        connections = [cleanup.enter_context(connect()) for _ in range(count)]
        for connection in connections:
            connection.sendall(client.head(fetch.line, len(body)) + body)
        fixture.wait_until_idle()
        starts = [connection.recv(KIB) for connection in connections if is_readable(connection)]
        fixture.drill.note(f"{len(starts)} of {count} replies had started")
        yield starts
