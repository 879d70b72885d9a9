use url::form_urlencoded;

/// What a browser posted.
pub struct FormData(Vec<(String, String)>);

impl FormData {
    pub fn read(body: &[u8]) -> Self {
        // Browsers send every line break as CRLF, whatever was there.
        Self(
            form_urlencoded::parse(body)
                .map(|(name, value)| (name.into_owned(), value.replace("\r\n", "\n")))
                .collect(),
        )
    }

    pub fn first(&self, name: &str) -> Option<&String> {
        self.0.iter().find(|(typed, _)| typed == name).map(|(_, value)| value)
    }

    pub fn all(&self, name: &str) -> Vec<String> {
        self.0.iter().filter(|(typed, _)| typed == name).map(|(_, value)| value.clone()).collect()
    }
}
