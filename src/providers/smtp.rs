//! Sends email to an SMTP server, through the outbound guard.

use lettre::address::Envelope;
use lettre::transport::smtp::Error;
use lettre::transport::smtp::authentication::{Credentials, DEFAULT_MECHANISMS};
use lettre::transport::smtp::client::{AsyncSmtpConnection, TlsParameters};
use lettre::transport::smtp::extension::ClientId;
use secrecy::{ExposeSecret, SecretString};
use url::Url;

use super::failure::Failure;
use super::outbound::{CONNECT_TIMEOUT, Outbound, PROBE_TIMEOUT};
use super::redaction::Redactor;

const SCHEMES: [(&str, u16); 3] = [("smtp", 25), ("smtp+starttls", 587), ("smtps", 465)];

pub struct Smtp {
    pub url: Url,
    pub username: Option<String>,
    pub password: Option<SecretString>,
}

/// Parses an SMTP URL. The error message is written to follow the field's name, and omits the URL.
pub fn parse_smtp_url(text: &str) -> Result<Url, String> {
    let url = Url::parse(text.trim())
        .ok()
        .filter(|url| url.has_host() && SCHEMES.iter().any(|(scheme, _)| *scheme == url.scheme()));
    match url {
        Some(url) if url.username().is_empty() && url.password().is_none() => Ok(url),
        Some(_) => Err("must not contain a user name or a password. Give them as `username` and `secret`".to_owned()),
        None => Err("must be smtp://HOST, smtp+starttls://HOST or smtps://HOST".to_owned()),
    }
}

impl Smtp {
    pub async fn send(&self, outbound: &Outbound, from: &str, to: &str, mail: &[u8]) -> Result<(), Failure> {
        let address = |text: &str| {
            text.parse().map_err(|error| Failure::refused(format!("{text} cannot be used in SMTP: {error}.")))
        };
        let envelope = Envelope::new(Some(address(from)?), vec![address(to)?])
            .map_err(|error| Failure::refused(error.to_string()))?;
        let mut connection = self.connect(outbound, from).await?;
        // The server may have accepted the email even if its confirmation never arrives.
        let unconfirmed =
            |why: &str| Failure::bad_reply(format!("The mail server did not confirm the mail: {why}.")).transient();
        match tokio::time::timeout(outbound.timeout, connection.send(&envelope, mail)).await {
            Ok(Ok(_)) => {}
            Ok(Err(error)) if error.status().is_some() || error.is_client() => return Err(self.to_failure(&error)),
            Ok(Err(error)) => return Err(unconfirmed(&error.to_string())),
            Err(_) => return Err(unconfirmed("it took too long")),
        }
        let _ = tokio::time::timeout(CONNECT_TIMEOUT, connection.quit()).await;
        Ok(())
    }

    /// Tests the connection and the credentials without sending an email.
    pub async fn probe(&self, outbound: &Outbound) -> Result<(), Failure> {
        let mut connection = self.connect(outbound, "").await?;
        let _ = tokio::time::timeout(PROBE_TIMEOUT, connection.quit()).await;
        Ok(())
    }

    async fn connect(&self, outbound: &Outbound, from: &str) -> Result<AsyncSmtpConnection, Failure> {
        let default_port =
            SCHEMES.iter().find(|(scheme, _)| *scheme == self.url.scheme()).map_or(25, |(_, port)| *port);
        let host = self.url.host_str().unwrap_or_default().trim_matches(['[', ']']);
        let hello =
            from.rsplit_once('@').map_or_else(ClientId::default, |(_, domain)| ClientId::Domain(domain.to_owned()));
        let handshake = async {
            let addresses = outbound.addresses(host, self.url.port().unwrap_or(default_port)).await?;
            self.handshake(&addresses, host, &hello).await.map_err(|error| self.to_failure(&error))
        };
        let timed_out = |_| {
            Failure::refused("The mail server did not answer in time. Does the `url` have the right scheme and port?")
                .transient()
        };
        tokio::time::timeout(outbound.timeout.min(CONNECT_TIMEOUT * 2), handshake).await.map_err(timed_out)?
    }

    async fn handshake(
        &self,
        addresses: &[std::net::SocketAddr],
        host: &str,
        hello: &ClientId,
    ) -> Result<AsyncSmtpConnection, Error> {
        let tls_for = |scheme| (self.url.scheme() == scheme).then(|| TlsParameters::new(host.to_owned())).transpose();
        let mut connection =
            AsyncSmtpConnection::connect_tokio1(addresses, Some(CONNECT_TIMEOUT), hello, tls_for("smtps")?, None)
                .await?;
        // This fails if the server does not offer STARTTLS. It never falls back to plain text.
        if let Some(tls) = tls_for("smtp+starttls")? {
            connection.starttls(tls, hello).await?;
        }
        if let (Some(username), Some(password)) = (&self.username, &self.password) {
            connection
                .auth(DEFAULT_MECHANISMS, &Credentials::new(username.clone(), password.expose_secret().to_owned()))
                .await?;
        }
        Ok(connection)
    }

    fn to_failure(&self, error: &Error) -> Failure {
        let failure = Failure::refused(format!("The mail server failed: {error}."));
        let failure = if error.is_permanent() || error.is_client() { failure } else { failure.transient() };
        failure.redact(&Redactor::of_secret(self.password.as_ref()))
    }
}
