"""A console session, for posting forms that no browser would send."""

import re
from dataclasses import dataclass, replace
from typing import Self
from urllib.parse import urlencode

from tools.harness import expect
from tools.limits.fixture import Fixture
from tools.limits.raw_http import Client


@dataclass(frozen=True)
class Console:
    client: Client

    @classmethod
    def sign_in(cls, fixture: Fixture) -> Self:
        visitor = cls(fixture.anonymous)._with_cookie_of("GET /console/login")
        form = visitor.form_with("/console/login", "password") + urlencode(fixture.credentials).encode()
        return visitor._with_cookie_of("POST /console/login", form)

    def form_with(self, path: str, field: str) -> bytes:
        """The hidden fields of the page's first form that has `field`, encoded and ready for more fields."""
        forms = self.client.call(f"GET {path}").text.split("<form")
        form = next((form for form in forms if f'name="{field}"' in form and "_csrf" in form), "")
        expect(form, f"{path} has no form with {field}")
        return urlencode(re.findall(r'name="(_csrf|_form)" value="([^"]*)"', form)).encode() + b"&"

    def _with_cookie_of(self, line: str, body: bytes = b"") -> Self:
        reply = self.client.call(line, body)
        expect("set-cookie" in reply.headers, f"{line} set no cookie: {reply}")
        return replace(self, client=replace(self.client, cookie=reply.headers["set-cookie"].partition(";")[0]))
