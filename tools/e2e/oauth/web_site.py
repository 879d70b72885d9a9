"""A client's own web site on loopback: the page that the browser returns to, and its metadata documents."""

import json
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.server import ThreadingHTTPServer

import trustme

from tools.harness import Json
from tools.harness.listeners import Handler, serving


@dataclass
class Site:
    url: str = ""
    documents: dict[str, Json] = field(default_factory=dict)
    visits: list[str] = field(default_factory=list)


@contextmanager
def web_site(host: str, ca: trustme.CA | None = None) -> Iterator[Site]:
    """`host` is a name for 127.0.0.1. If `ca` is given, the site uses HTTPS."""
    site = Site()

    class Pages(Handler):
        def do_GET(self) -> None:
            site.visits.append(self.path)
            document = site.documents.get(self.path)
            body = json.dumps(document).encode() if document else b"<!doctype html><title>A client</title>"
            self.reply(200, body, "application/json" if document else "text/html")

    server = ThreadingHTTPServer(("127.0.0.1", 0), Pages)
    if ca:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        ca.issue_cert(host).configure_cert(context)
        server.socket = context.wrap_socket(server.socket, server_side=True)
    site.url = f"{'https' if ca else 'http'}://{host}:{server.server_port}"
    with serving(server):
        yield site
