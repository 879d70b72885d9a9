"""A client for the event stream of REST chat."""

import json
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

from tools.harness import Api, ApiError, Json, expect_equal

Event = tuple[str, Json]


def post_for_events(api: Api, path: str, body: Json) -> list[Event]:
    """Returns the name and the data of each event."""
    headers = {"Content-Type": "application/json", "Authorization": f"Bearer {api.token}"}
    with closing(HTTPConnection(urlsplit(api.url).netloc, timeout=api.timeout)) as connection:
        connection.request("POST", path, json.dumps(body), headers)
        response = connection.getresponse()
        text = response.read().decode()
    if response.status != 200:
        raise ApiError(f"POST {path}", response.status, text)
    expect_equal(response.headers.get_content_type(), "text/event-stream")
    events = []
    for block in text.split("\n\n"):
        # A line that starts with a colon only keeps the connection open.
        fields = dict(line.split(": ", 1) for line in block.split("\n") if line and not line.startswith(":"))
        if fields:
            events.append((fields["event"], json.loads(fields["data"])))
    return events


def texts(events: list[Event]) -> list[str]:
    """The pieces of text that a client shows: those since the last `reset`."""
    shown: list[str] = []
    for name, data in events:
        if name == "reset":
            shown.clear()
        elif name == "text":
            shown.append(data["text"])
    return shown
