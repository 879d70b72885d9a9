"""A loopback proxy that adds the API key, for a client that cannot send an Authorization header."""

import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

# Headers that apply to one connection, and so are not forwarded.
HOP_HEADERS = {"connection", "keep-alive", "transfer-encoding", "content-length"}


@contextmanager
def key_proxy(url: str, key: str) -> Iterator[str]:
    """Yields the proxy's URL for `url`. Host and Origin are forwarded unchanged, so that Keyward validates them."""
    target = urlsplit(url)

    class Forwarder(BaseHTTPRequestHandler):
        timeout = 20

        def forward(self) -> None:
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            headers = {name: value for name, value in self.headers.items() if name.lower() not in HOP_HEADERS}
            with closing(HTTPConnection(target.netloc, timeout=self.timeout)) as upstream:
                upstream.request(self.command, self.path, body, headers | {"Authorization": f"Bearer {key}"})
                response = upstream.getresponse()
                reply = response.read()
            self.send_response_only(response.status)
            for name, value in response.getheaders():
                if name.lower() not in HOP_HEADERS:
                    self.send_header(name, value)
            self.send_header("Content-Length", str(len(reply)))
            self.end_headers()
            self.wfile.write(reply)

        do_GET = do_POST = do_DELETE = forward  # noqa: N815 (http.server's names)

    with ThreadingHTTPServer(("127.0.0.1", 0), Forwarder) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{proxy.server_port}{target.path}"
        finally:
            proxy.shutdown()
