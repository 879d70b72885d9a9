"""STARTTLS, implicit TLS and AUTH against aiosmtpd, with certificates from throwaway CAs."""

import ssl

import trustme

from tools.e2e.messaging.stage import Stage
from tools.harness import Json, Report, expect_equal, expect_in
from tools.harness.listeners import LOOPBACK, MailServer, mail_server

LOGIN = ("mailer@shop.test", "pässword with spaces")


def check(report: Report, stage: Stage) -> None:
    refused = {
        "from an untrusted CA": _context(trustme.CA(), LOOPBACK),
        "for another host": _context(stage.authority, "elsewhere.test"),
    }
    for scheme in ("smtp+starttls", "smtps"):
        with mail_server(scheme, _context(stage.authority, LOOPBACK), LOGIN) as smtp:
            _check_trusted(report, stage, scheme, smtp)
        for flaw, context in refused.items():
            name = f"{scheme}: a certificate {flaw} is refused before the password is sent"
            with report.check(name), mail_server(scheme, context, LOGIN) as smtp:
                _expect_failure(stage.test(_integration(stage, smtp.url)), "certificate")
                expect_equal(smtp.logins, [])
    with report.check("smtp+starttls: a server without STARTTLS is refused"), mail_server(login=LOGIN) as smtp:
        _expect_failure(stage.test(_integration(stage, smtp.url.replace("smtp", "smtp+starttls"))), "STARTTLS")
        expect_equal(smtp.logins, [])


def _check_trusted(report: Report, stage: Stage, scheme: str, smtp: MailServer) -> None:
    integration = _integration(stage, smtp.url)
    with report.check(f"{scheme}: the test signs in and sends nothing"):
        outcome = stage.test(integration)
        expect_equal(outcome, outcome | {"ok": True})
        expect_equal((smtp.logins, smtp.deliveries), ([LOGIN], []))
    with report.check(f"{scheme}: a mail arrives encrypted and signed in"):
        inbox = stage.inbox(f"{scheme}@secure.test", sends_by=integration)
        message = {"inboxId": inbox["id"], "to": "renee@customer.test", "subject": "Hello", "body": f"By {scheme}"}
        stage.expect_sent(stage.owner.post("/v1/messages", message))
        expect_equal([(mail.is_encrypted, mail.is_signed_in) for mail in smtp.deliveries], [(True, True)])
        expect_in(f"By {scheme}", smtp.deliveries[0].raw.decode())
    with report.check(f"{scheme}: a wrong password fails with the server's reason"):
        _expect_failure(stage.test(_integration(stage, smtp.url, "not the password")), "535")


def _context(authority: trustme.CA, host: str) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert(host).configure_cert(context)
    return context


def _integration(stage: Stage, url: str, password: str = LOGIN[1]) -> Json:
    return stage.integration("smtp", url, username=LOGIN[0], secret=password)


def _expect_failure(outcome: Json, cause: str) -> None:
    expect_equal(outcome["ok"], False)
    expect_in(cause, outcome["message"])
