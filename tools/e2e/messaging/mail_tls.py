"""STARTTLS, implicit TLS and AUTH against aiosmtpd, with certificates from throwaway CAs."""

import ssl

import trustme

from tools.e2e.messaging.fixture import Fixture
from tools.harness import Json, Report, expect_equal, expect_in
from tools.harness.listeners import LOOPBACK, MailServer, mail_server

LOGIN = ("mailer@shop.test", "pässword with spaces")


def check(report: Report, fixture: Fixture) -> None:
    refused = {
        "from an untrusted CA": _context(trustme.CA(), LOOPBACK),
        "for another host": _context(fixture.ca, "elsewhere.test"),
    }
    for scheme in ("smtp+starttls", "smtps"):
        with mail_server(scheme, _context(fixture.ca, LOOPBACK), LOGIN) as smtp:
            _check_trusted(report, fixture, scheme, smtp)
        for flaw, context in refused.items():
            name = f"{scheme}: a certificate {flaw} is refused before the password is sent"
            with report.check(name), mail_server(scheme, context, LOGIN) as smtp:
                _expect_failure(fixture.test(_integration(fixture, smtp.url)), "certificate")
                expect_equal(smtp.logins, [])
    with report.check("smtp+starttls: a server without STARTTLS is refused"), mail_server(login=LOGIN) as smtp:
        _expect_failure(fixture.test(_integration(fixture, smtp.url.replace("smtp", "smtp+starttls"))), "STARTTLS")
        expect_equal(smtp.logins, [])


def _check_trusted(report: Report, fixture: Fixture, scheme: str, smtp: MailServer) -> None:
    integration = _integration(fixture, smtp.url)
    with report.check(f"{scheme}: testing the integration authenticates and sends nothing"):
        outcome = fixture.test(integration)
        expect_equal(outcome, outcome | {"ok": True})
        expect_equal((smtp.logins, smtp.deliveries), ([LOGIN], []))
    with report.check(f"{scheme}: a mail arrives encrypted and authenticated"):
        inbox = fixture.inbox(f"{scheme}@secure.test", sends_through=integration)
        message = {"inboxId": inbox["id"], "to": "renee@customer.test", "subject": "Hello", "body": f"By {scheme}"}
        fixture.expect_sent(fixture.owner.post("/v1/messages", message))
        expect_equal([(mail.is_encrypted, mail.is_authenticated) for mail in smtp.deliveries], [(True, True)])
        expect_in(f"By {scheme}", smtp.deliveries[0].raw.decode())
    with report.check(f"{scheme}: a wrong password fails with the server's reason"):
        _expect_failure(fixture.test(_integration(fixture, smtp.url, "not the password")), "535")


def _context(ca: trustme.CA, host: str) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    ca.issue_cert(host).configure_cert(context)
    return context


def _integration(fixture: Fixture, url: str, password: str = LOGIN[1]) -> Json:
    return fixture.integration("smtp", url, username=LOGIN[0], secret=password)


def _expect_failure(outcome: Json, cause: str) -> None:
    expect_equal(outcome["ok"], False)
    expect_in(cause, outcome["message"])
