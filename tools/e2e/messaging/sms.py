"""Twilio's library signs the texts that come in, and its client is the model for the requests that go out."""

from urllib.parse import parse_qsl, urlencode
from xml.etree import ElementTree

from twilio.request_validator import RequestValidator
from twilio.rest import Client

from tools.e2e.messaging.stage import Stage
from tools.harness import Json, Report, expect_equal, expect_in, post, refusal
from tools.harness.listeners import Request, WebServer, web_server

ACCOUNT = "AC" + "0a" * 16
TOKEN = "1b" * 16
OURS, THEIRS, LANDLINE = "+12025550100", "+12025550101", "+12025550102"
TEXT = "1+1=2 & 100% sûr?\nMerci 🙂"


def check(report: Report, stage: Stage) -> None:
    with web_server(_answer) as fake:
        integration = stage.integration("twilio", fake.url, accountSid=ACCOUNT, secret=TOKEN)
        inbox = stage.inbox(OURS, sends_by=integration)
        _check_inbound(report, stage, inbox)
        client = _client(fake)
        with report.check("Twilio: we send a text with the request that its client makes"):
            stage.expect_sent(stage.owner.post("/v1/messages", {"inboxId": inbox["id"], "to": THEIRS, "body": TEXT}))
            client.messages.create(to=THEIRS, from_=OURS, body=TEXT)
            _expect_twins(fake)
        with report.check("Twilio: we test the account with the request that its client makes"):
            expect_equal(stage.test(integration)["ok"], True)
            client.api.v2010.accounts(ACCOUNT).fetch()
            _expect_twins(fake)
        with report.check("Twilio: a refused text fails at once, with the reason and the code"):
            message = stage.owner.post("/v1/messages", {"inboxId": inbox["id"], "to": LANDLINE, "body": TEXT})
            message = stage.settled(message)
            expect_equal((message["status"], len(fake.requests)), ("failed", 1))
            expect_in("Not a mobile number", message["error"])
            expect_in("21614", message["error"])


def _check_inbound(report: Report, stage: Stage, inbox: Json) -> None:
    url = inbox["inboundUrl"]
    # The empty field, and names that sort differently without case, are where signers disagree.
    form = {"MessageSid": "SM" + "2c" * 16, "AccountSid": ACCOUNT, "ApiVersion": "2010-04-01", "NumMedia": "0"}
    form |= {"To": OURS, "ToCity": "", "ToZIP": "20001", "ToZa": "x", "From": THEIRS, "Body": TEXT}

    def deliver(token: str, **changes: str) -> str:
        signature = RequestValidator(token).compute_signature(url, form)
        headers = {"Content-Type": "application/x-www-form-urlencoded", "X-Twilio-Signature": signature}
        return post(url, urlencode(form | changes).encode(), headers)

    with report.check("Twilio: a text signed with a wrong token is refused"):
        expect_in("signature", refusal(401, lambda: deliver("3d" * 16))["message"])
        expect_equal(stage.listed("messages", inbox), [])
    with report.check("Twilio: a text changed after signing is refused"):
        expect_in("signature", refusal(401, lambda: deliver(TOKEN, Body="Other words"))["message"])
        expect_equal(stage.listed("messages", inbox), [])
    with report.check("Twilio: a text signed by RequestValidator gets empty TwiML, and is stored once"):
        for _ in range(2):
            twiml = ElementTree.fromstring(deliver(TOKEN))
            expect_equal((twiml.tag, len(twiml)), ("Response", 0))
        stored = [(text["from"], text["to"], text["body"]) for text in stage.listed("messages", inbox)]
        expect_equal(stored, [(THEIRS, OURS, TEXT)])


def _answer(request: Request) -> tuple[int, Json]:
    if request.method == "GET":
        return 200, {"sid": ACCOUNT, "status": "active"}
    if ("To", LANDLINE) in parse_qsl(request.body.decode()):
        return 400, {"code": 21614, "message": "Not a mobile number", "status": 400}
    return 201, {"sid": "SM" + "4e" * 16, "status": "queued"}


def _client(fake: WebServer) -> Client:
    client = Client(ACCOUNT, TOKEN)
    client.api.base_url = fake.url
    # The caller's TWILIO_EDGE, TWILIO_REGION or proxy would lead away from loopback.
    client.edge = client.region = None
    client.http_client.session.trust_env = False
    client.http_client.timeout = 10
    return client


def _expect_twins(fake: WebServer) -> None:
    """The fake has had two requests, ours and the client's, which say the same."""
    seen = [_essence(request) for request in fake.requests]
    fake.requests.clear()
    expect_equal(len(seen), 2)
    expect_equal(seen[0], seen[1])


def _essence(request: Request) -> tuple[object, ...]:
    form = sorted(parse_qsl(request.body.decode(), keep_blank_values=True))
    media_type = request.headers["content-type"] if form else None
    return request.method, request.path, request.headers["authorization"], media_type, form
