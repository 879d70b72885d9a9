"""Keyward and each SDK's own client call the same mock, and must use the same path and the same credentials."""

import json
import sys
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from tools.e2e.clients.sandbox import sandbox
from tools.e2e.providers.fixture import CHAT, MESSAGES, RESPONSES, SECRET, Fixture
from tools.e2e.providers.mock import Provider, mock_provider
from tools.e2e.providers.wire_format import MODEL, WireFormat
from tools.harness import Json, Report, expect_equal
from tools.harness.listeners import Request

SDK_CALLS = Path(__file__).with_name("sdk_calls.py")
REPLY = "Bonjour from the 受付."
EXTRA_HEADERS = {"X-Team": "support"}
COMPARED_HEADERS = ("authorization", "api-key", "x-api-key", "anthropic-version", "content-type", "x-team")
AZURE_VERSION = "2025-04-01-preview"
AZURE_PATH = f"/openai/deployments/{MODEL}?api-version={AZURE_VERSION}"
# Has the form of a JWT, by which Keyward tells an Entra token from a key.
ENTRA_TOKEN = "eyJhbGciOiJub25lIn0.e30.c2lnbmF0dXJl"


@dataclass(frozen=True)
class Case:
    client: str
    format: WireFormat
    path: str
    """Follows the mock's address in the integration's `url`."""
    credential: str = "api_key"

    @property
    def secret(self) -> str:
        return SECRET if self.credential == "api_key" else ENTRA_TOKEN

    def sdk_call(self, url: str) -> Json:
        # The address is always given, since the default is the real service.
        azure = {"azure_endpoint": url, "azure_deployment": MODEL, "api_version": AZURE_VERSION}
        address = azure if self.client == "AzureOpenAI" else {"base_url": url + self.path}
        options = {**address, self.credential: self.secret, "default_headers": EXTRA_HEADERS}
        api = self.format.integration.get("api", "messages")
        return {"client": self.client, "options": options, "api": api, "model": MODEL}


CASES = [
    Case("OpenAI", CHAT, "/v1"),
    Case("OpenAI", RESPONSES, "/v1"),
    Case("OpenAI", CHAT, "/gateway/openai/"),
    Case("Anthropic", MESSAGES, "/"),
    Case("Anthropic", MESSAGES, "/gateway/anthropic"),
    Case("AzureOpenAI", CHAT, AZURE_PATH),
    Case("AzureOpenAI", RESPONSES, AZURE_PATH),
    Case("AzureOpenAI", CHAT, AZURE_PATH, "azure_ad_token"),
]


def check(report: Report, fixture: Fixture) -> None:
    with ExitStack() as stack:
        providers = {case: stack.enter_context(mock_provider(case.format)) for case in CASES}
        with report.check("SDKs: each client puts the mock's stream together into the reply"):
            expect_equal(_call_with_sdks(providers), [REPLY] * len(CASES))
        for case, provider in providers.items():
            name = f"{case.client}({case.credential}), {case.format.name} at {case.path.partition('?')[0]}"
            with report.check(f"{name}: Keyward uses the same path and headers"):
                provider.will_say(REPLY)
                settings = {"url": provider.url + case.path, "secret": case.secret, "headers": EXTRA_HEADERS}
                run, _ = fixture.conversation(provider, **settings, maxOutputTokens=500).say("Hello?")
                expect_equal(run["reply"], REPLY)
                from_sdk, from_keyward = provider.requests
                path, model, headers = _comparable_parts(from_sdk)
                if case.format is MESSAGES:
                    # On purpose, Keyward keeps the earlier API version and its key header. docs/models.md says why.
                    headers["x-api-key"] = headers.pop("authorization").removeprefix("Bearer ")
                    headers["anthropic-version"] = "2023-06-01"
                expect_equal(_comparable_parts(from_keyward), (path, model, headers))


def _call_with_sdks(providers: dict[Case, Provider]) -> Json:
    for provider in providers.values():
        provider.will_say(REPLY)
    # One process makes all the calls, because importing the SDKs takes seconds.
    calls = [case.sdk_call(provider.url) for case, provider in providers.items()]
    with sandbox() as box:
        return json.loads(box.run(sys.executable, "-I", SDK_CALLS, json.dumps(calls)))


def _comparable_parts(request: Request) -> tuple[str, str, dict[str, str]]:
    headers = {name: request.headers[name] for name in COMPARED_HEADERS if name in request.headers}
    return request.path, json.loads(request.body)["model"], headers
