"""Everyone who takes part: the server, its owner at a browser, the two SDKs and their web sites."""

import json
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import trustme

from tools.e2e.clients import stage as clients
from tools.e2e.oauth.program import Program, program
from tools.e2e.oauth.web_site import Site, web_site

HERE = Path(__file__).resolve().parent
PYTHON = "Python SDK"
TYPESCRIPT = "TypeScript SDK"


@dataclass(frozen=True)
class Stage:
    keyward: clients.Stage
    person: Program
    sdks: Mapping[str, Program]
    site: Site
    secure_site: Site


@contextmanager
def set_stage(binary: Path, chromium: str, screenshots: Path | None) -> Iterator[Stage]:
    with ExitStack() as stack:
        enter = stack.enter_context
        # First, so that they load while the server starts. -I keeps this folder's modules from shadowing the SDK's.
        sdks = {
            TYPESCRIPT: enter(program("node", HERE / "typescript_sdk.ts")),
            PYTHON: enter(program(sys.executable, "-I", HERE / "python_sdk.py")),
        }
        # Both SDKs insist on https for a metadata document.
        authority = trustme.CA()
        keyward = enter(clients.set_stage(binary, SSL_CERT_FILE=enter(authority.cert_pem.tempfile())))
        founding = keyward.server.founding
        facts = {
            "url": keyward.server.url,
            "owner": {"email": founding["ownerEmail"], "password": founding["ownerPassword"]},
            "chromium": chromium,
            "output": screenshots and str(screenshots.resolve()),
        }
        person = enter(program("node", HERE / "person.ts", STAGE=json.dumps(facts)))
        # To a browser, localhost and the server's 127.0.0.1 are different sites.
        yield Stage(keyward, person, sdks, enter(web_site("localhost")), enter(web_site("127.0.0.1", authority)))
