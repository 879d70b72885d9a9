//! A browser's origin. `url::Origin` has no value for an extension's or a desktop app's, such as `chrome-extension://id`.

use std::str::FromStr;

use url::{Position, Url};

#[derive(Debug, PartialEq)]
pub struct Origin(String);

impl FromStr for Origin {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let url = Url::parse(text.trim()).ok().filter(|url| url.has_host() && url.scheme() != "file");
        let url = url.ok_or("must be a scheme and a host, such as https://app.example or chrome-extension://ID")?;
        match url.username().is_empty() && url.password().is_none() {
            true => Ok(Self(url[..Position::AfterPort].to_ascii_lowercase())),
            false => Err("must not contain a user name or a password"),
        }
    }
}
