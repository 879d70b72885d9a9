use crate::error::{Error, Result};

/// A person's email as it is stored and compared.
pub fn checked_email(typed: &str) -> Result<String> {
    let email = typed.trim().to_lowercase();
    let has_both_parts =
        email.split_once('@').is_some_and(|(name, host)| !name.is_empty() && !host.is_empty() && !host.contains('@'));
    match has_both_parts && email.len() <= 254 && !email.contains(|c: char| c.is_whitespace() || c.is_control()) {
        true => Ok(email),
        false => Err(Error::invalid("email", "must be an address such as name@example.com")),
    }
}
