//! Redirect URIs: an https URL, a loopback URL, or an app's own scheme (RFC 8252, 7).

use url::Url;

use crate::primitives::cidr::is_loopback_host;
use crate::providers::parse_secure_url;

/// Schemes that do not belong to one app: they run code in the page, read local data, send the code elsewhere, or start
/// a part of the system.
const REFUSED_SCHEMES: [&str; 36] = [
    "about",
    "android-app",
    "blob",
    "chrome",
    "content",
    "data",
    "devtools",
    "edge",
    "facetime",
    "file",
    "filesystem",
    "ftp",
    "ftps",
    "gopher",
    "intent",
    "jar",
    "javascript",
    "ldap",
    "livescript",
    "mailto",
    "mhtml",
    "microsoft-edge",
    "mocha",
    "nfs",
    "res",
    "resource",
    "search-ms",
    "shell",
    "smb",
    "sms",
    "tel",
    "telnet",
    "vbscript",
    "view-source",
    "ws",
    "wss",
];

/// Parses and validates a redirect URI. The error completes a sentence whose subject is the URI.
pub(super) fn parse_redirect(uri: &str) -> Result<Url, String> {
    let url = match Url::parse(uri.trim()) {
        Ok(url) if is_app_scheme(&url) => url,
        Ok(url) if !is_web_url(&url) => return Err(format!("must not use the scheme `{}`", url.scheme())),
        _ => parse_secure_url(uri)?,
    };
    if url.fragment().is_some() { Err("must not have a fragment".to_owned()) } else { Ok(url) }
}

fn is_web_url(url: &Url) -> bool {
    matches!(url.scheme(), "http" | "https")
}

/// An app's URI has a path or a host. One without, such as `urn:x` or `localhost:8080`, leads nowhere. One letter is a
/// Windows drive, and `ms-` starts the schemes of Windows and Office.
fn is_app_scheme(url: &Url) -> bool {
    let scheme = url.scheme();
    let is_reserved = is_web_url(url) || REFUSED_SCHEMES.contains(&scheme) || scheme.starts_with("ms-");
    !is_reserved && scheme.len() > 1 && !url.cannot_be_a_base()
}

/// Whether `requested` is the registered URI. The port of a loopback URL may differ, because a native app chooses one
/// each time it runs.
pub(super) fn matches_registered(registered: &str, requested: &str) -> bool {
    let without_port = |uri: &str| {
        let mut url = Url::parse(uri).ok().filter(is_loopback_url)?;
        url.set_port(None).ok().map(|()| url)
    };
    registered == requested || without_port(requested).is_some_and(|url| without_port(registered) == Some(url))
}

fn is_loopback_url(url: &Url) -> bool {
    is_web_url(url) && url.host_str().is_some_and(is_loopback_host)
}

/// The client's redirect URI, with `state` and `iss` appended.
#[derive(Clone)]
pub struct RedirectUrl(pub(super) Url);

impl RedirectUrl {
    /// Who gets the code: a host, or an app's scheme. The host in an app's URI proves nothing, so it is left out.
    pub fn recipient(&self) -> String {
        match is_web_url(&self.0) {
            true => self.0.host_str().unwrap_or_default().to_owned(),
            false => format!("{}://", self.0.scheme()),
        }
    }

    /// An app's URI as it was registered, or `None` for a web URL.
    pub fn app_uri(&self) -> Option<&str> {
        (!is_web_url(&self.0)).then(|| &self.0[..url::Position::AfterPath])
    }

    pub fn is_loopback(&self) -> bool {
        is_loopback_url(&self.0)
    }

    pub fn with_error(&self, code: &str) -> String {
        format!("{}&error={code}", self.0)
    }

    pub fn with_code(&self, code: &str) -> String {
        format!("{}&code={code}", self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn web_loopback_and_app_uris_are_allowed() {
        let uris = [
            "https://a.example/cb",
            "http://127.0.0.1:1/cb",
            "cursor://anysphere.cursor-mcp/oauth/callback",
            "com.example.app:/cb",
        ];
        for uri in uris {
            assert_eq!(parse_redirect(uri).map(String::from).as_deref(), Ok(uri));
        }
    }

    #[test]
    fn a_scheme_that_no_app_owns_is_refused_however_it_is_spelled() {
        let uris = [
            "javascript://a/%0aalert(1)",
            " JavaScript:/alert(1)",
            "java\tscript://a/",
            "data:/text/html,x",
            "file:///etc/passwd",
            "blob:https://a.example/1",
            "ms-msdt:/id",
            "ws://a.example/",
            "c:/windows",
            "urn:ietf:wg:oauth:2.0:oob",
            "http://a.example/cb",
            "cursor://a/cb#x",
        ];
        for uri in uris {
            assert!(parse_redirect(uri).is_err(), "{uri}");
        }
    }

    #[test]
    fn only_a_loopback_url_may_change_its_port() {
        assert!(matches_registered("http://localhost/cb", "http://localhost:4000/cb"));
        assert!(!matches_registered("app://localhost/cb", "app://localhost:4000/cb"));
        assert!(!matches_registered("https://a.example/cb", "https://a.example:4000/cb"));
    }
}
