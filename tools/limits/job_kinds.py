"""Each kind of background job: how to queue it for a destination, and a healthy destination for it."""

import itertools
from collections.abc import Callable, Iterator, Sized
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace

from tools.harness import Json
from tools.harness.listeners import mail_server, web_server
from tools.limits.fixture import Fixture, model
from tools.limits.raw_http import Reply, mail_start

# Queues one job. Each call gets a different number.
Queue = Callable[[int], Reply]
_numbers = itertools.count()


@dataclass(frozen=True)
class JobKind:
    """`healthy` yields a destination's URL and what it has received. `backlog` is more than a node runs at once."""

    connect_hanging: Callable[[Fixture, str], Queue]
    connect_healthy: Callable[[Fixture, str], Queue]
    healthy: Callable[[], AbstractContextManager[tuple[str, Sized]]]
    backlog: int
    # Whether one call queues a job for each of the organization's destinations.
    is_broadcast: bool = False
    is_run: bool = False


def _contact_webhook(fixture: Fixture, url: str) -> Queue:
    fixture.make("webhooks", url=url, events=["contact.created"])
    return lambda number: fixture.owner.call("POST /v1/contacts", {"name": f"Kim {number}"})


def _revocation_webhook(fixture: Fixture, url: str) -> Queue:
    fixture.make("webhooks", url=url, events=["key.revoked"])
    return lambda _: fixture.owner.call(f"DELETE /v1/api_keys/{fixture.make('api_keys', name='Leaked')['id']}")


def _sender(fixture: Fixture, address: str, message: Json, **integration: Json) -> Queue:
    integration_id = fixture.make("integrations", **integration)["id"]
    inbox = fixture.make("inboxes", agentId=fixture.agent_id, address=address, integrationId=integration_id)
    return lambda number: fixture.owner.call(
        "POST /v1/messages", {"inboxId": inbox["id"], "body": f"Hello {number}", **message}
    )


def _mail(fixture: Fixture, url: str) -> Queue:
    address, message = f"sender{next(_numbers)}@example.test", {"to": "kim@example.test", "subject": "Hello"}
    return _sender(fixture, address, message, type="smtp", url=url.replace("http://", "smtp://"))


def _sms(fixture: Fixture, url: str) -> Queue:
    address, message = f"+1202556{next(_numbers):04}", {"to": "+12025550100"}
    return _sender(fixture, address, message, type="twilio", url=url, accountSid="AC1", secret="secret")


def _mission(fixture: Fixture, url: str) -> Queue:
    # Two callers, because one may have only 256 unfinished missions for an agent.
    line, callers = f"POST /v1/agents/{fixture.agent(url)}/chat", [fixture.owner, fixture.probe]
    return lambda number: callers[number % 2].call(line, {"message": f"Hello {number}", "wait": False})


def _answer(fixture: Fixture, url: str) -> Queue:
    mailer, line = fixture.inbox(fixture.agent(url))
    return lambda number: mailer.call(line, mail_start(f"sender{number}@example.test"))


def signup_code(fixture: Fixture, url: str, admins: int = 1) -> Queue:
    """The code goes through the organization's first SMTP relay. An admin can have 10 signups pending."""
    _mail(fixture, url)
    fixture.owner.call("PATCH /v1/organization", {"allowAgentSignup": True}).accepted()
    emails = [fixture.credentials["email"]]
    for _ in range(admins - 1):
        emails.append(f"admin{next(_numbers)}@example.test")
        invitation = {"inviteToken": fixture.make("team", email=emails[-1], role="admin")["inviteToken"]}
        password = fixture.credentials["password"]
        fixture.anonymous.call("POST /v1/auth/accept-invite", {**invitation, "password": password}).accepted()
    # One IP address can make 20 signups in an hour.
    applicant = replace(fixture.anonymous, source=f"127.0.1.{1 + next(_numbers) % 250}")
    return lambda number: applicant.call("POST /api/v1/agent-signup", {"human_email": emails[number % admins]})


@contextmanager
def _receiver() -> Iterator[tuple[str, Sized]]:
    """Serves as a webhook receiver and as Twilio."""
    with web_server(lambda _: (201, {"sid": f"SM{next(_numbers)}", "status": "queued"})) as service:
        yield service.url, service.requests


@contextmanager
def relay() -> Iterator[tuple[str, Sized]]:
    with mail_server() as mailbox:
        yield mailbox.url, mailbox.deliveries


KINDS = {
    "webhook": JobKind(_contact_webhook, _revocation_webhook, _receiver, 130, is_broadcast=True),
    "mail": JobKind(_mail, _mail, relay, 130),
    "SMS": JobKind(_sms, _sms, _receiver, 130),
    "mission": JobKind(_mission, _mission, model, 260, is_run=True),
    "answer to a mail": JobKind(_answer, _answer, model, 260, is_run=True),
}
