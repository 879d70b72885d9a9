//! Redirect URIs: an https URL, a loopback URL, or an app's own scheme (RFC 8252, 7).

use url::Url;

use crate::primitives::cidr::is_loopback_host;
use crate::providers::parse_secure_url;

/// Schemes that do not belong to one app: they run code in the page, read local data, send the code elsewhere, or start
/// a part of the system.
const REFUSED_SCHEMES: [&str; 41] = [
    "about",
    "android-app",
    "blob",
    "brave",
    "chrome",
    "content",
    "data",
    "devtools",
    "edge",
    "facetime",
    "feed",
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
    "mocha",
    "nfs",
    "opera",
    "res",
    "resource",
    "search-ms",
    "sftp",
    "shell",
    "smb",
    "sms",
    "ssh",
    "tel",
    "telnet",
    "vbscript",
    "view-source",
    "vivaldi",
    "ws",
    "wss",
];

/// The schemes of Windows and Office, of websites' own handlers, and of browsers and calendars, which open any URL.
const REFUSED_PREFIXES: [&str; 6] = ["ms-", "web+", "webcal", "firefox", "googlechrome", "microsoft-edge"];

/// Parses and validates a redirect URI. The error completes a sentence whose subject is the URI.
pub(super) fn parse_redirect(uri: &str) -> Result<Url, String> {
    let url = match Url::parse(uri.trim()) {
        Ok(url) if !is_web_url(&url) => check_app_uri(url)?,
        _ => parse_secure_url(uri)?,
    };
    if url.fragment().is_some() { Err("must not have a fragment".to_owned()) } else { Ok(url) }
}

fn is_web_url(url: &Url) -> bool {
    matches!(url.scheme(), "http" | "https")
}

fn check_app_uri(url: Url) -> Result<Url, String> {
    let scheme = url.scheme();
    // One letter is a Windows drive. A scheme such as `x-safari-https` opens a website.
    let is_refused = scheme.len() == 1
        || scheme.trim_end_matches('s').ends_with("-http")
        || REFUSED_SCHEMES.contains(&scheme)
        || REFUSED_PREFIXES.iter().any(|prefix| scheme.starts_with(prefix));
    if is_refused {
        return Err(format!("must not use the scheme `{scheme}`"));
    }
    // A URI such as `urn:x` or `localhost:8080` leads nowhere.
    if url.cannot_be_a_base() {
        return Err(format!("must be an https URL, or an app's URI with `/` after `{scheme}:`"));
    }
    Ok(url)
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

    pub fn is_app(&self) -> bool {
        !is_web_url(&self.0)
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
            "com.httpie.app:/cb",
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
            "googlechromes://a.example/cb",
            "x-safari-https://a.example/cb",
            "firefox://open-url?url=https://a.example/cb",
            "web+app://a/cb",
            "webcals://a.example/cb",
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
