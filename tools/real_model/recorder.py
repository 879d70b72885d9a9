"""A proxy that shows what Keyward asked the model's server. It changes nothing, and passes a stream on as it comes."""

import json
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection
from http.server import ThreadingHTTPServer

from tools.harness import Json
from tools.harness.listeners import LOOPBACK, Handler, serving
from tools.real_model.llama import TIMEOUT


@dataclass(frozen=True)
class Call:
    request: Json
    status: int


@dataclass(frozen=True)
class Recorder:
    url: str
    calls: list[Call]


@contextmanager
def recorder(address: str) -> Iterator[Recorder]:
    calls: list[Call] = []

    class Forwarder(Handler):
        def do_POST(self) -> None:
            body = self.rfile.read(int(self.headers["Content-Length"]))
            with closing(HTTPConnection(address, timeout=TIMEOUT)) as connection:
                connection.request("POST", self.path, body, {"Content-Type": self.headers["Content-Type"]})
                response = connection.getresponse()
                calls.append(Call(json.loads(body), response.status))
                self.send_response(response.status)
                self.send_header("Content-Type", response.headers["Content-Type"])
                self.end_headers()
                while chunk := response.read1():
                    self.wfile.write(chunk)

    server = ThreadingHTTPServer((LOOPBACK, 0), Forwarder)
    with serving(server):
        yield Recorder(f"http://{LOOPBACK}:{server.server_port}", calls)
