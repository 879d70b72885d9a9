#!/usr/bin/env python3
"""Your own agent behind Keyward, using only the standard library. Put your logic in `answer`.

Set KEYWARD_SIGNING_SECRET to the integration's `signingSecret`. README.md shows how to connect this service.
"""

import argparse
import base64
import hmac
import json
import os
import sys
import time
from email.message import Message
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

MAX_AGE_SECONDS = 300
MAX_BODY_BYTES = 8 * 1024 * 1024


def answer(run: dict[str, Any]) -> str:
    """Returns the reply. `run` has `instructions`, `messages` (oldest first), and `caller` or `sender`."""
    said = [message["content"] for message in run["messages"] if message["role"] == "user"]
    return f"Message {len(said)} from you says: {said[-1]}"


def signing_key(secret: str) -> bytes:
    """Decodes a secret that is `whsec_` followed by base64, as Keyward generates. Any other secret is used as is."""
    if secret.startswith("whsec_"):
        return base64.b64decode(secret.removeprefix("whsec_") + "==")
    return secret.encode()


def is_signed(key: bytes, headers: Message, body: bytes) -> bool:
    """Checks the Standard Webhooks signature, an HMAC-SHA256 of `id.timestamp.body`. The age limit stops replays."""
    timestamp = headers.get("webhook-timestamp", "")
    try:
        if abs(int(time.time()) - int(timestamp)) > MAX_AGE_SECONDS:
            return False
    except ValueError:
        return False
    signed = f"{headers.get('webhook-id', '')}.{timestamp}.".encode() + body
    expected = b"v1," + base64.b64encode(hmac.digest(key, signed, "sha256"))
    # The scheme allows several signatures, so that a secret can be rotated without downtime.
    return any(hmac.compare_digest(expected, given.encode()) for given in headers.get("webhook-signature", "").split())


class Agent(BaseHTTPRequestHandler):
    key: bytes
    timeout = 30

    def do_POST(self) -> None:
        length = self.headers.get("Content-Length", "")
        if not length.isdecimal() or int(length) > MAX_BODY_BYTES:
            self.respond(HTTPStatus.BAD_REQUEST, error=f"Content-Length must be given, and at most {MAX_BODY_BYTES}.")
            return
        # Check the signature before parsing the body, because it covers the raw bytes.
        body = self.rfile.read(int(length))
        if is_signed(self.key, self.headers, body):
            self.respond(HTTPStatus.OK, reply=answer(json.loads(body)))
        else:
            self.respond(HTTPStatus.UNAUTHORIZED, error="The signature is missing, wrong or too old.")

    def respond(self, status: HTTPStatus, **fields: str) -> None:
        body = json.dumps(fields).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=9000, help="the loopback port to listen on (default: 9000)")
    port = parser.parse_args().port
    Agent.key = signing_key(os.environ.get("KEYWARD_SIGNING_SECRET", ""))
    if not Agent.key:
        parser.error("set KEYWARD_SIGNING_SECRET to the integration's signingSecret")
    with ThreadingHTTPServer(("127.0.0.1", port), Agent) as server:
        print(f"listening on http://127.0.0.1:{server.server_port}", file=sys.stderr)
        server.serve_forever()


if __name__ == "__main__":
    main()
