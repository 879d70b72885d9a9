"""Twilio's library signs the inbound SMS, and Keyward's outbound requests are compared with that library's."""

from urllib.parse import parse_qsl, urlencode
from xml.etree import ElementTree

from twilio.request_validator import RequestValidator
from twilio.rest import Client

from tools.e2e.messaging.fixture import Fixture
from tools.harness import Json, Report, expect_equal, expect_in, expect_refusal, post
from tools.harness.listeners import Request, WebServer, web_server

ACCOUNT = "AC" + "0a" * 16
TOKEN = "1b" * 16
INBOX, CORRESPONDENT, LANDLINE = "+12025550100", "+12025550101", "+12025550102"
TEXT = "1+1=2 & 100% sûr?\nMerci 🙂"


def check(report: Report, fixture: Fixture) -> None:
    with web_server(_answer) as fake:
        integration = fixture.integration("twilio", fake.url, accountSid=ACCOUNT, secret=TOKEN)
        inbox = fixture.inbox(INBOX, sends_through=integration)
        _check_inbound(report, fixture, inbox)
        client = _client(fake)
        with report.check("Twilio: Keyward sends an SMS with the same request as Twilio's client"):
            fixture.expect_sent(
                fixture.owner.post("/v1/messages", {"inboxId": inbox["id"], "to": CORRESPONDENT, "body": TEXT})
            )
            client.messages.create(to=CORRESPONDENT, from_=INBOX, body=TEXT)
            _expect_same_requests(fake)
        with report.check("Twilio: Keyward tests the account with the same request as Twilio's client"):
            expect_equal(fixture.test(integration)["ok"], True)
            client.api.v2010.accounts(ACCOUNT).fetch()
            _expect_same_requests(fake)
        with report.check("Twilio: a refused SMS fails at once, with the reason and the code"):
            message = fixture.owner.post("/v1/messages", {"inboxId": inbox["id"], "to": LANDLINE, "body": TEXT})
            message = fixture.settled(message)
            expect_equal((message["status"], len(fake.requests)), ("failed", 1))
            expect_in("Not a mobile number", message["error"])
            expect_in("21614", message["error"])


def _check_inbound(report: Report, fixture: Fixture, inbox: Json) -> None:
    url = inbox["inboundUrl"]
    # Includes an empty field, and names whose order depends on case, because signers tend to differ on those.
    form = {"MessageSid": "SM" + "2c" * 16, "AccountSid": ACCOUNT, "ApiVersion": "2010-04-01", "NumMedia": "0"}
    form |= {"To": INBOX, "ToCity": "", "ToZIP": "20001", "ToZa": "x", "From": CORRESPONDENT, "Body": TEXT}

    def deliver(token: str, **changes: str) -> str:
        signature = RequestValidator(token).compute_signature(url, form)
        headers = {"Content-Type": "application/x-www-form-urlencoded", "X-Twilio-Signature": signature}
        return post(url, urlencode(form | changes).encode(), headers)

    with report.check("Twilio: an SMS signed with a wrong token is refused"):
        expect_in("signature", expect_refusal(401, lambda: deliver("3d" * 16))["message"])
        expect_equal(fixture.listed("messages", inbox), [])
    with report.check("Twilio: an SMS changed after signing is refused"):
        expect_in("signature", expect_refusal(401, lambda: deliver(TOKEN, Body="Other words"))["message"])
        expect_equal(fixture.listed("messages", inbox), [])
    with report.check("Twilio: an SMS signed by RequestValidator gets empty TwiML, and is stored once"):
        for _ in range(2):
            twiml = ElementTree.fromstring(deliver(TOKEN))
            expect_equal((twiml.tag, len(twiml)), ("Response", 0))
        stored = [(text["from"], text["to"], text["body"]) for text in fixture.listed("messages", inbox)]
        expect_equal(stored, [(CORRESPONDENT, INBOX, TEXT)])


def _answer(request: Request) -> tuple[int, Json]:
    if request.method == "GET":
        return 200, {"sid": ACCOUNT, "status": "active"}
    if ("To", LANDLINE) in parse_qsl(request.body.decode()):
        return 400, {"code": 21614, "message": "Not a mobile number", "status": 400}
    return 201, {"sid": "SM" + "4e" * 16, "status": "queued"}


def _client(fake: WebServer) -> Client:
    client = Client(ACCOUNT, TOKEN)
    client.api.base_url = fake.url
    # Ignores the user's TWILIO_EDGE, TWILIO_REGION and proxy, which would send requests off loopback.
    client.edge = client.region = None
    client.http_client.session.trust_env = False
    client.http_client.timeout = 10
    return client


def _expect_same_requests(fake: WebServer) -> None:
    """Checks that the fake got two equivalent requests: one from Keyward and one from Twilio's client."""
    seen = [_comparable_parts(request) for request in fake.requests]
    fake.requests.clear()
    expect_equal(len(seen), 2)
    expect_equal(seen[0], seen[1])


def _comparable_parts(request: Request) -> tuple[object, ...]:
    form = sorted(parse_qsl(request.body.decode(), keep_blank_values=True))
    media_type = request.headers["content-type"] if form else None
    return request.method, request.path, request.headers["authorization"], media_type, form
