"""Steers generated requests past 401 and 404, away from the fuzzer's own credentials, and to the mocks alone."""

import random
import re
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any

from schemathesis import Case, Response

from tools.fuzz.stage import PASSWORD, POLICY, RULE, Stage
from tools.harness import Json

# How often a generated value gives way to a real one. The rest try the refusals.
REAL_SHARE = 0.8
PATH_KINDS = {
    "conversationId": "conv",
    "domainId": "dom",
    "integrationId": "int",
    "issuerId": "oidc",
    "messageId": "msg",
    "webhookId": "hook",
    "workspaceId": "ws",
}
ADDRESS_FIELDS = {"url", "issuer", "jwksUrl"}
# A generated policy could deny everything, and both kinds are limited to 50.
REMOVED_AFTER_USE = re.compile(r"/v1/(policies|webhooks)(/\{\w+\})?")


class Steering:
    def __init__(self, stage: Stage, seed: int) -> None:
        self.stage = stage
        self.statuses: dict[str, Counter[int]] = defaultdict(Counter)
        self.successes_by_caller: Counter[str] = Counter()
        self._seed = seed
        self._chance = random.Random(seed)
        self._spares: dict[str, Json] = {}
        self._label = self._caller = ""
        self._is_real = False
        self._keys = {"account key": stage.account_key, "agent key": stage.agent_key}

    def before(self, case: Case[Any]) -> None:
        self._label = case.operation.label
        count = self.statuses[self._label].total()
        # Seeded for each case, so that one operation's requests do not depend on which others ran.
        self._chance.seed(f"{self._seed} {self._label} {count}")
        self._is_real = count < 2 or self._chance.random() < REAL_SHARE
        self._caller, token = self._credential(case)
        case.headers.update({"Authorization": f"Bearer {token}", **self.stage.new_client()})
        if self._is_real:
            case.path_parameters = self._path_parameters(case)
            case.query = {name: self._real(name, value) for name, value in case.query.items() if name != "cursor"}
            case.body = self._real("", case.body)
            # Chance rarely meets the rules that span several fields, so each operation starts with a sound request.
            if count == 0 or self._chance.random() < 0.25:
                self._make_sound(case, keep=count > 0)
        case.body = self._confined(case.body)

    def after(self, case: Case[Any], response: Response) -> None:
        self.statuses[self._label][response.status_code] += 1
        if response.status_code >= 300:
            return
        self.successes_by_caller[self._caller] += 1
        if self._label == "PATCH /v1/subscriptions" and response.json()["rateLimitPerMinute"] is not None:
            self._spares.pop("other owner", None)
        if case.method.upper() != "GET":
            self._spares = {name: spare for name, spare in self._spares.items() if name == "other owner"}
        if case.method.upper() in {"POST", "PATCH"} and (match := REMOVED_AFTER_USE.fullmatch(case.path)):
            self.stage.owner.request("DELETE", f"/v1/{match[1]}/{response.json()['id']}")

    def _spare(self, kind: str, make: Callable[[], Json] | None = None) -> Json:
        """Something to change or destroy. It is replaced once a request has done so."""
        if kind not in self._spares:
            self._spares[kind] = make() if make else self.stage.make(kind)
        return self._spares[kind]

    def _credential(self, case: Case[Any]) -> tuple[str, str | None]:
        stage, path = self.stage, case.path
        if path in {"/v1/auth/logout", "/v1/auth/password"}:
            return "member", self._spare("member", stage.member).token
        if self._label in {"PATCH /v1/subscriptions", "PATCH /v1/organization"}:
            return "other owner", self._spare("other owner", stage.other_owner).token
        if path.endswith("/self/revoke"):
            return "spare key", self._spare("key")["key"]
        if path.startswith("/api/v1/agent-signup/"):
            return "applicant", self._spare("signup")["key"]
        if path.endswith("/inbound"):
            return "inbox", stage.inbox["inboundToken"]

        scopes = case.operation.definition.raw.get("x-scopes", [])
        callers = ["owner"]
        if path == "/v1/mcp" or any(not scope.startswith("agent:") for scope in scopes):
            callers.append("account key")
        if any(scope.startswith("agent:") for scope in scopes):
            callers.append("agent key")
        if path.endswith("/self"):
            callers = ["account key", "agent key"]
        if path.endswith("}/mcp"):
            callers = ["agent key"]
        caller = callers[self.statuses[self._label].total() % len(callers)]
        return caller, self._keys.get(caller, stage.owner.token)

    def _path_parameters(self, case: Case[Any]) -> dict[str, str]:
        kinds = {name: PATH_KINDS.get(name, name.removesuffix("Id")) for name in re.findall(r"\{(\w+)\}", case.path)}
        parameters = {name: self.stage.ids[kind] for name, kind in kinds.items()}
        # An agent key reaches only its own agent, which none of its scopes can put out of service.
        leaves_it_usable = self._caller == "agent key" or re.search(r"/(chat|messages|inbound|mcp)$", case.path)
        if kinds and case.method.upper() != "GET" and not leaves_it_usable:
            name = "ruleId" if "ruleId" in kinds else next(iter(kinds))
            parameters[name] = self._spare(kinds[name])["id"]
        return parameters

    def _real(self, name: str, value: Json) -> Json:
        """Replaces ids, and the strings whose rules the schema states only in words."""
        if isinstance(value, dict):
            return {key: self._real(key, item) for key, item in value.items()}
        if isinstance(value, list):
            return [self._real(name, item) for item in value]
        if not isinstance(value, str) or self._chance.random() > REAL_SHARE:
            return value
        if name.endswith(("Id", "Ids")):
            return self.stage.ids.get(value.partition("_")[0], value)
        if name in {"email", "emails", "human_email", "address", "to", "target"}:
            return self.stage.email()
        return {
            "allowedIps": "192.0.2.0/24",
            "allowed_ips": "192.0.2.0/24",
            "events": "contact.created",
            "expiresAt": "2999-01-01",
            "expires_at": "2999-01-01",
            "permissions": "read:agents",
            "phones": "+12025550143",
            "scopes": "agent:config:read" if "{agentId}" in self._label else "read:agents",
            "since": "2020-01-01T00:00:00Z",
            "source": POLICY,
            "until": "2999-01-01T00:00:00Z",
        }.get(name, value)

    def _make_sound(self, case: Case[Any], *, keep: bool) -> None:
        """With `keep`, the generated fields that the sound body does not name stay."""
        body = self._sound_body(case)
        if not keep:
            case.query = {}
            case.headers.pop("Idempotency-Key", None)
        if isinstance(body, str):
            case.media_type = "message/rfc822"
            case.body = body + (case.body if keep and isinstance(case.body, str) else "")
        elif case.operation.body:
            case.media_type = "application/json"
            case.body = {**(case.body if keep and isinstance(case.body, dict) else {}), **body}

    def _sound_body(self, case: Case[Any]) -> Json:
        stage, founding, number = self.stage, self.stage.server.founding, next(self.stage.numbers)
        agent, email, name = {"agentId": stage.ids["agent"]}, stage.email(), {"name": f"Name {number}"}
        letter = {"to": email, "subject": "Hello", "body": "Hello", "inboxId": stage.ids["inbox"]}
        match case.operation.definition.raw["operationId"]:
            case "auth.accept_invite":
                return {"inviteToken": self._spare("user")["inviteToken"], "password": PASSWORD}
            case "contact.grant.create" | "note.grant.create":
                return {"agentId": founding["agentId"]}
            case "message.receive":
                return stage.mail()
            case "post_api_v1_agent_signup_verify":
                return {"verification_code": self._spare("signup")["verificationCode"]}
            case "mcp.account" | "mcp.agent":
                return {"jsonrpc": "2.0", "id": number, "method": "tools/list"}
            case operation_id:
                return {
                    "agent.api_key.create": name,
                    "agent.create": name,
                    "agent.message.send": letter,
                    "agent.update": name,
                    "api_key.create": name,
                    "auth.change_password": {"currentPassword": PASSWORD, "newPassword": PASSWORD * 2},
                    "auth.login": {"email": founding["ownerEmail"], "password": founding["ownerPassword"]},
                    "chat.conversation.message.create": {"message": "Hello"},
                    "contact.create": name,
                    "domain.create": {"name": f"d{number}.example.test"},
                    "draft.create": agent | letter,
                    "inbox.create": {**agent, "address": email},
                    "inbox.rule.create": {"action": "block", "target": email},
                    "inbox.rule.update": {"action": "allow"},
                    "integration.create": {"type": "http"},
                    "message.send": agent | letter,
                    "note.create": {"body": "Hello"},
                    "oidc_issuer.create": {"issuer": "", "audience": "keyward", "rules": [RULE]},
                    "policy.create": {**name, "source": POLICY},
                    "policy.test": {"source": POLICY},
                    "post_api_v1_agent_signup": {"human_email": email},
                    "post_api_v1_api_keys": name,
                    "post_v1_account_api_keys": {"metadata": name},
                    "post_v1_account_api_keys_key_id_workspaces": {"workspaceId": stage.ids["ws"]},
                    "team.invite": {"email": email, "role": "member"},
                    "team.update": {"role": "viewer"},
                    "webhook.create": {"url": "", "events": ["contact.created"]},
                    "workspace.create": name,
                    "workspace.update": name,
                }.get(operation_id, {})

    def _confined(self, body: Json) -> Json:
        """Every address becomes a mock's. The namespace is what would stop a field that this does not know."""
        if not isinstance(body, dict):
            return body
        if self._label == "POST /v1/integrations":
            # Without one, the vendor's API is meant.
            body = {**body, "url": body.get("url") or ""}
        service = f"{self.stage.service_url}/{next(self.stage.numbers)}"
        mock = self.stage.relay_url if body.get("type") == "smtp" else service
        return {key: mock if key in ADDRESS_FIELDS and isinstance(item, str) else item for key, item in body.items()}
