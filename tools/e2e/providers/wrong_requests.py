"""Shows that the type check can fail: it must reject each of Keyward's real requests once a fault is put in."""

from collections.abc import Iterator
from copy import deepcopy

from tools.e2e.providers.fixture import CHAT, FORMATS, MESSAGES, RESPONSES, Fixture
from tools.e2e.providers.mock import mock_provider
from tools.e2e.providers.type_check import Location
from tools.e2e.providers.wire_format import WireFormat
from tools.harness import Json, Report, expect

REMOVED = object()
# These hold a JSON Schema or a tool's arguments, or have names that the caller chooses.
FREE_FORM = {"parameters", "input_schema", "input", "metadata"}
FAULTS: dict[WireFormat, list[tuple[Location, object]]] = {
    CHAT: [
        (("max_output_tokens",), 100),
        (("max_tokens",), "100"),
        (("max_tokens",), True),
        (("reasoning_effort",), "some"),
        (("messages", 2, "tool_calls", 0, "function", "arguments"), {}),
        (("messages", 3, "tool_call_id"), REMOVED),
    ],
    RESPONSES: [
        (("reasoning_effort",), "low"),
        (("include", 0), "reasoning"),
        (("tools", 0, "strict"), REMOVED),
        (("input", 1, "summary"), "A string is iterable, but it is not a list."),
        (("input", 3, "call_id"), REMOVED),
    ],
    MESSAGES: [
        (("max_tokens",), REMOVED),
        (("system", 0, "cache_control", "type"), "forever"),
        (("messages", 1, "content", 0, "signature"), REMOVED),
        (("messages", 1, "content", 3, "input"), "{}"),
        (("messages", 2, "content", 0, "is_error"), None),
    ],
}


def check(report: Report, fixture: Fixture) -> None:
    for wire_format in FORMATS:
        with report.guard(f"{wire_format.name}: set-up"), mock_provider(wire_format) as provider:
            provider.will_say("Let me look.", get_agent_config={})
            provider.will_say("I am Zoë.")
            _, (_, body) = fixture.conversation(provider).say("Who are you?")
            with report.check(f"{wire_format.name}: the type check rejects an unknown field in any object"):
                objects = list(_objects(body, ()))
                expect(max(map(len, objects)) >= 4, f"no deeply nested object is among {objects}")
                for location in objects:
                    _expect_rejected(wire_format, body, (*location, "surprise"), 1)
            with report.check(f"{wire_format.name}: the type check rejects wrong values and missing fields"):
                for location, value in FAULTS[wire_format]:
                    _expect_rejected(wire_format, body, location, value)


def _objects(value: Json, at: Location) -> Iterator[Location]:
    if isinstance(value, list):
        for index, item in enumerate(value):
            yield from _objects(item, (*at, index))
    elif isinstance(value, dict) and not (at and at[-1] in FREE_FORM):
        yield at
        for name, item in value.items():
            yield from _objects(item, (*at, name))


def _expect_rejected(wire_format: WireFormat, body: Json, location: Location, value: object) -> None:
    parent = wrong = deepcopy(body)
    for key in location[:-1]:
        parent = parent[key]
    if value is REMOVED:
        del parent[location[-1]]
    else:
        parent[location[-1]] = value
    found = [mismatch.location for mismatch in wire_format.mismatches(wrong)]
    expect(location in found, f"expected a mismatch at {location}, got {found}")
