use url::form_urlencoded;

/// More than any form has. A field takes far more memory than its text, which can be two bytes.
const MAX_FIELDS: usize = 2_000;

/// The fields of a submitted form.
pub struct FormData(Vec<(String, String)>);

impl FormData {
    pub fn read(body: &[u8]) -> Self {
        // Browsers submit every line break as CRLF, even if the original text used LF.
        Self(
            form_urlencoded::parse(body)
                .take(MAX_FIELDS)
                .map(|(name, value)| (name.into_owned(), value.replace("\r\n", "\n")))
                .collect(),
        )
    }

    pub fn first(&self, name: &str) -> Option<&String> {
        self.0.iter().find(|(field, _)| field == name).map(|(_, value)| value)
    }

    pub fn all(&self, name: &str) -> Vec<String> {
        self.0.iter().filter(|(field, _)| field == name).map(|(_, value)| value.clone()).collect()
    }
}
