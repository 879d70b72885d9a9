"""Client ID metadata documents, client secrets, and reaching the server as `localhost`."""

from dataclasses import replace

from tools.e2e.oauth.connector import Connector
from tools.e2e.oauth.fixture import PYTHON, TYPESCRIPT, Fixture
from tools.harness import Report, expect, expect_equal, expect_in


def check(report: Report, fixture: Fixture) -> None:
    for sdk, method in {TYPESCRIPT: "client_secret_basic", PYTHON: "client_secret_post"}.items():
        with report.check(f"{sdk}: with a client ID metadata document, it connects and refreshes unregistered"):
            _with_document(fixture, sdk)
        with report.check(f"{sdk}: with {method} and the older handshake, it connects and refreshes"):
            _with_secret(fixture, sdk, method)
        with report.check(f"{sdk}: through the name localhost, it connects and refreshes"):
            _through_localhost(fixture, sdk)


def _with_document(fixture: Fixture, sdk: str) -> None:
    site, path = fixture.secure_site, f"/{sdk.split()[0].lower()}.json"
    connector = Connector(
        fixture, sdk, fixture.keyward.endpoints[0], f"{sdk} with a document", document=site.url + path
    )
    site.documents[path] = {
        "client_id": site.url + path,
        "client_name": connector.name,
        # The Python SDK adds the last segment.
        "redirect_uris": [connector.callback, f"{connector.callback}/cimd"],
        "grant_types": ["authorization_code", "refresh_token"],
        "response_types": ["code"],
        "token_endpoint_auth_method": "none",
    }
    connector.connect()
    expect_equal([seen for seen in connector.expect_exchanges() if "/oauth/register" in seen], [])
    expect_in(path, site.visits)
    connector.expect_refresh()


def _with_secret(fixture: Fixture, sdk: str, method: str) -> None:
    endpoint = fixture.keyward.endpoints[1]
    connector = Connector(fixture, sdk, endpoint, f"{sdk} with a secret", mode="legacy", auth_method=method)
    connector.connect()
    credentials = connector.sdk.request("credentials")
    expect_equal(credentials["token_endpoint_auth_method"], method)
    expect(credentials.get("client_secret"), "the client was given no secret")
    connector.expect_refresh()


def _through_localhost(fixture: Fixture, sdk: str) -> None:
    account = fixture.keyward.endpoints[0]
    endpoint = replace(account, url=account.url.replace("127.0.0.1", "localhost"))
    connector = Connector(fixture, sdk, endpoint, f"{sdk} through localhost")
    connector.connect()
    connector.expect_refresh()
