//! Key secrets: their format, their checksum and their hash.

use std::str::FromStr;

use rand::RngExt;
use rand::distr::Alphanumeric;
use secrecy::{ExposeSecret, SecretString};
use sha2::{Digest, Sha256};

use super::scope::KeyKind;
use crate::primitives::string_enum::StringEnum;
use crate::store::{Argument, Bind};

const BASE62: &[u8; 62] = b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
/// 62^43 is just above 2^256.
const RANDOM_CHARS: usize = 43;
const CHECKSUM_CHARS: usize = 6;

impl KeyKind {
    pub fn prefix(self) -> &'static str {
        match self {
            Self::Account => "ca_acct_",
            Self::Agent => "ca_agt_",
        }
    }
}

/// A plaintext secret. It cannot be printed, logged or bound to a query by accident.
pub struct KeySecret(SecretString);

/// The SHA-256 of a secret. The database stores this hash, never the secret.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct SecretHash([u8; 32]);

pub fn random_base62(length: usize) -> String {
    rand::rng().sample_iter(Alphanumeric).take(length).map(char::from).collect()
}

impl KeySecret {
    pub fn generate(kind: KeyKind) -> Self {
        let mut secret = kind.prefix().to_owned() + &random_base62(RANDOM_CHARS);
        secret.extend(checksum(&secret).map(char::from));
        Self(secret.into())
    }

    pub fn hash(&self) -> SecretHash {
        SecretHash::of(self.0.expose_secret())
    }

    pub fn last4(&self) -> &str {
        let secret = self.0.expose_secret();
        &secret[secret.len() - 4..]
    }

    /// Returns the plaintext, for the only reply that shows the secret.
    pub fn reveal(self) -> String {
        self.0.expose_secret().to_owned()
    }
}

/// The CRC-32 of `start`, in base62, most significant digit first.
fn checksum(start: &str) -> [u8; CHECKSUM_CHARS] {
    let mut rest = crc32fast::hash(start.as_bytes()) as usize;
    let mut digits = [b'0'; CHECKSUM_CHARS];
    for digit in digits.iter_mut().rev() {
        *digit = BASE62[rest % 62];
        rest /= 62;
    }
    digits
}

/// Whether `secret` has Keyward's format but a wrong checksum. A secret in another format may be an imported key.
pub(in crate::auth) fn is_mistyped(secret: &str) -> bool {
    let Some(body) = KeyKind::ALL.iter().find_map(|kind| secret.strip_prefix(kind.prefix())) else {
        return false;
    };
    if body.len() != RANDOM_CHARS + CHECKSUM_CHARS || !body.bytes().all(|byte| byte.is_ascii_alphanumeric()) {
        return false;
    }
    let (start, typed) = secret.split_at(secret.len() - CHECKSUM_CHARS);
    checksum(start) != typed.as_bytes()
}

impl SecretHash {
    pub fn of(secret: &str) -> Self {
        Self(Sha256::digest(secret).into())
    }
}

impl FromStr for SecretHash {
    type Err = hex::FromHexError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        hex::FromHex::from_hex(text.trim()).map(Self)
    }
}

impl Bind for SecretHash {
    fn into_argument(self) -> Argument {
        hex::encode(self.0).into_argument()
    }
}

#[cfg(test)]
mod tests {
    use proptest::sample::{Index, select};

    use super::*;
    use crate::primitives::proptest_support::for_all;

    fn with_checksum(start: String) -> String {
        format!("{start}{}", str::from_utf8(&checksum(&start)).unwrap())
    }

    #[test]
    fn any_one_wrong_character_is_caught() {
        let cases = ("ca_(acct|agt)_[0-9A-Za-z]{43}", proptest::arbitrary::any::<Index>(), select(&BASE62[..]));
        for_all(cases, |(start, place, digit)| {
            let secret = with_checksum(start);
            let mut typed = secret.clone().into_bytes();
            typed[secret.len() - 1 - place.index(RANDOM_CHARS + CHECKSUM_CHARS)] = digit;
            assert_eq!(is_mistyped(str::from_utf8(&typed).unwrap()), typed != secret.as_bytes());
        });
    }

    #[test]
    fn a_secret_in_another_format_is_not_reported_as_mistyped() {
        let shapes = r"ca_agt_(\w{0,9}|[a-z]{50,60}|[a-z]{40,46}[é漢-][a-z]{0,7})|[^c]\PC{0,60}";
        for_all(shapes, |secret| assert!(!is_mistyped(&secret)));
    }

    #[test]
    fn a_hash_parses_in_either_case_and_only_at_full_length() {
        for_all((r"\PC*", 0..64_usize), |(secret, length)| {
            let (hash, digits) = (SecretHash::of(&secret), hex::encode_upper(Sha256::digest(&secret)));
            assert!(format!(" {digits}\n").parse() == Ok(hash) && digits[..length].parse::<SecretHash>().is_err());
        });
    }
}
