"""Forms and mail made of many tiny parts. Like JSON values, each part takes far more memory once it is parsed."""

from tools.limits.console import Console
from tools.limits.fixture import Drill, Fixture, expect_only
from tools.limits.raw_http import MIB, mail_start, padded
from tools.limits.shapes import AT_ONCE, PEAK_MIB

# A mail is itself 25 MiB, and the server holds a few copies.
MAIL_PEAK_MIB = 256


def check(drill: Drill) -> None:
    with drill.fixture(peak_mib=MAIL_PEAK_MIB, is_tight=True) as fixture:
        _forms(drill, fixture)
        _mail(drill, fixture)


def _forms(drill: Drill, fixture: Fixture) -> None:
    console, contacts = Console.sign_in(fixture), "/console/settings/contacts"
    start = console.form_with(contacts, "emails") + b"name=Kim&"
    # Nothing is sent through this integration, so its URL is never called.
    twilio = fixture.make("integrations", type="twilio", url=fixture.server.url, accountSid="AC1", secret="secret")
    inbox = fixture.make("inboxes", agentId=fixture.agent_id, address="+12025550100", integrationId=twilio["id"])
    forms = {
        "console forms of tiny fields": (console.client, contacts, start, b"a=b&"),
        "console forms with a list of tiny items": (console.client, contacts, start + b"emails=", b"a,"),
        "unsigned SMS forms of tiny fields": (fixture.anonymous, f"/v1/inboxes/{inbox['id']}/inbound", b"", b"a=b&"),
    }
    headers = {"Content-Type": "application/x-www-form-urlencoded", "X-Twilio-Signature": "AAAA"}
    for what, (client, path, first, filler) in forms.items():
        form = b"".join(padded(first, MIB, filler))
        with fixture.check_memory(f"{AT_ONCE} {what}, of 1 MiB each, are answered", PEAK_MIB):
            replies = fixture.burst(AT_ONCE, client, f"POST {path}", form, headers)
            expect_only({303, 400, 401, 403, 413}, replies)


def _mail(drill: Drill, fixture: Fixture) -> None:
    size = drill.size(short=8, full=25)
    multipart = b"From: kim@example.test\r\nContent-Type: multipart/mixed; boundary=b\r\n\r\n"
    mails = {
        "tiny headers": (b"From: kim@example.test\r\n", b"a:b\n"),
        "tiny recipients": (b"From: kim@example.test\r\nTo: ", b"a@b,"),
        "tiny parts": (multipart, b"--b\n\na\n\n"),
    }
    for what, (start, filler) in mails.items():
        mailer, line = fixture.inbox()
        with fixture.check_memory(f"a mail of {size} MiB of {what} is received or refused", MAIL_PEAK_MIB):
            end = b"\r\n" + mail_start()
            mail = b"".join(padded(start, size * MIB - len(end), filler)) + end
            expect_only({202, 400, 413}, [mailer.call(line, mail)])
