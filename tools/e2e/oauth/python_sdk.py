"""An application on the official Python SDK. typescript_sdk.ts takes the same commands."""

import asyncio
import json
import logging
import re
import sys
import time
import traceback
from contextlib import AsyncExitStack
from typing import Any

from mcp import Client
from mcp.client.oauth import AuthorizationFailedError, AuthorizationRequiredError, InMemoryOAuthStore, OAuthApp, Tokens

USER = "owner"
SESSION = "browser"


class Exchanges(logging.Handler):
    """Reads httpx2's log, the only place that shows both the MCP requests and the token requests."""

    def __init__(self) -> None:
        super().__init__()
        self.seen: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if match := re.match(r'HTTP Request: (\w+) \w+://[^/]+(\S*) "\S+ (\d+)', record.getMessage()):
            self.seen.append(" ".join(match.groups()))


class Application:
    def __init__(self, exchanges: Exchanges) -> None:
        self.exchanges = exchanges
        self.session_scope = AsyncExitStack()

    async def configure(
        self, url: str, name: str, callback: str, mode: str, auth_method: str, document: str | None
    ) -> None:
        self.mode = mode
        self.app = OAuthApp(
            name,
            store=InMemoryOAuthStore(),
            redirect_uri=callback + "/{issuer_hash}",
            client_metadata_url=document,
            registration_params={"token_endpoint_auth_method": auth_method},
        )
        self.auth = self.app.auth(url, user_id=USER)

    async def call(self, name: str, arguments: dict[str, Any]) -> dict[str, Any]:
        outcome: dict[str, Any] = {}
        try:
            async with self._new_client() as client:
                outcome["result"] = (await client.call_tool(name, arguments)).model_dump(mode="json", by_alias=True)
        except* AuthorizationRequiredError as group:
            outcome["authorize"] = (await _first(group).start_authorization(session_id=SESSION)).url
        return outcome

    async def open_session(self) -> None:
        self.session = await self.session_scope.enter_async_context(self._new_client())

    async def call_in_parallel(self, count: int, name: str, arguments: dict[str, Any]) -> list[dict[str, Any]]:
        calls = [self.session.call_tool(name, arguments) for _ in range(count)]
        return [
            {"error": repr(outcome)}
            if isinstance(outcome, BaseException)
            else {"result": outcome.model_dump(mode="json", by_alias=True)}
            for outcome in await asyncio.gather(*calls, return_exceptions=True)
        ]

    async def close_session(self) -> None:
        await self.session_scope.aclose()

    async def finish(self, url: str) -> str | None:
        try:
            await self.app.finish_authorization(url, user_id=USER, session_id=SESSION)
        except AuthorizationFailedError as error:
            return error.error_code or str(error)
        return None

    async def credentials(self) -> dict[str, Any]:
        tokens = await self._tokens()
        client = tokens.client.model_dump(mode="json") if tokens.client else {}
        return client | {"access_token": tokens.access_token, "refresh_token": tokens.refresh_token}

    async def invalidate_access_token(self) -> None:
        # Expires the token, to test a refresh before a request. typescript_sdk.ts tests a refresh after a 401.
        await self.auth.set_tokens((await self._tokens()).model_copy(update={"expires_at": time.time() - 1}))

    async def sign_out(self) -> bool:
        return await self.auth.delete_tokens(revoke=True)

    async def take_exchanges(self) -> list[str]:
        seen, self.exchanges.seen = self.exchanges.seen, []
        return seen

    def _new_client(self) -> Client:
        return Client(self.auth.server_url, auth=self.auth, mode=self.mode, read_timeout_seconds=20)

    async def _tokens(self) -> Tokens:
        if tokens := await self.auth.get_tokens():
            return tokens
        raise LookupError("the SDK holds no tokens")


def _first(group: ExceptionGroup[AuthorizationRequiredError]) -> AuthorizationRequiredError:
    error = group.exceptions[0]
    return _first(error) if isinstance(error, ExceptionGroup) else error


async def main() -> None:
    exchanges = Exchanges()
    logging.getLogger("httpx2").addHandler(exchanges)
    logging.getLogger("httpx2").setLevel(logging.INFO)
    application = Application(exchanges)
    for request in map(json.loads, sys.stdin):
        try:
            reply = {"answer": await getattr(application, request["command"])(**request["arguments"])}
        except Exception as error:
            reply = {"failure": "".join(traceback.format_exception(error, limit=0))}
        print(json.dumps(reply), flush=True)


if __name__ == "__main__":
    asyncio.run(main())
