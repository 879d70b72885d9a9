//! Decodes an email's bytes to text, tolerating missing or wrong charset labels and broken MIME structure.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};
use mail_parser::decoders::base64::base64_decode;
use mail_parser::decoders::charsets::map::charset_decoder;
use mail_parser::decoders::quoted_printable::quoted_printable_decode;
use mail_parser::{Message, MessageParser, MessagePart, MimeHeaders, PartType};

use super::html::text_of_html;
use super::structure;
use crate::primitives::error::{Error, ErrorCode, Result};
use crate::primitives::text::shortened;

pub fn unreadable(cause: impl std::fmt::Display) -> Error {
    ErrorCode::InvalidRequest.with_message(format!("The mail cannot be read: {cause}."))
}

/// Repairs a raw email before parsing: converts CR-only line endings to LF, re-encodes the headers as UTF-8 and appends
/// a closing MIME boundary. Fails if the email has too many headers and parts to parse.
pub fn repair(raw: &[u8]) -> Result<Vec<u8>> {
    let mut raw = Cow::from(raw.strip_prefix(b"\xef\xbb\xbf").unwrap_or(raw).trim_ascii_start());
    if !raw.contains(&b'\n') {
        raw.to_mut().iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
    }
    structure::check(&raw)?;
    let lines = raw.split_inclusive(|byte| *byte == b'\n');
    let (headers, body) = raw.split_at(lines.take_while(|line| !line.trim_ascii().is_empty()).map(<[u8]>::len).sum());
    let parser = MessageParser::default();

    // Old mail clients put raw 8-bit text in headers, in the body's charset.
    let legacy = std::cell::LazyCell::new(|| {
        let declared =
            parser.parse(&*raw).and_then(|mail| mail.text_bodies().find_map(label_of).and_then(encoding_named));
        declared.filter(|encoding| encoding.is_ascii_compatible()).unwrap_or(WINDOWS_1252)
    });
    let readable = |line| str::from_utf8(line).map_or_else(|_| legacy.decode_without_bom_handling(line).0, Cow::from);
    let headers: String = headers.split_inclusive(|byte| *byte == b'\n').map(readable).collect();

    // Always append the closing boundary. If the email already has one, the parser ignores the second.
    let boundary =
        parser.parse_headers(&headers).and_then(|mail| Some(mail.content_type()?.attribute("boundary")?.to_owned()));
    Ok([
        headers.as_bytes(),
        body,
        boundary.map(|boundary| format!("\r\n--{boundary}--\r\n")).unwrap_or_default().as_bytes(),
    ]
    .concat())
}

/// Returns a part's declared charset. Ignores labels such as `us-ascii` and `utf-8`, which senders declare regardless
/// of the real encoding.
fn label_of<'a>(part: &'a MessagePart<'_>) -> Option<&'a str> {
    let label = part.content_type()?.attribute("charset")?.trim();
    (!["us-ascii", "ascii", "utf-8", "utf8", "unknown-8bit", "x-unknown", ""]
        .iter()
        .any(|vague| label.eq_ignore_ascii_case(vague)))
    .then_some(label)
}

/// Looks up an encoding by label. Email also uses Windows code page names, which the WHATWG label list lacks.
fn encoding_named(label: &str) -> Option<&'static Encoding> {
    match label.to_ascii_lowercase().as_str() {
        "cp932" => Some(encoding_rs::SHIFT_JIS),
        "cp936" => Some(encoding_rs::GBK),
        "cp949" => Some(encoding_rs::EUC_KR),
        "cp950" => Some(encoding_rs::BIG5),
        other => Encoding::for_label_no_replacement(other.as_bytes()),
    }
}

pub fn text_of(mail: &Message<'_>, part: &MessagePart<'_>) -> Result<String> {
    let (bytes, is_html) = (bytes_of(mail, part), matches!(part.body, PartType::Html(_)));
    let text = match label_of(part).map(|label| (label, encoding_named(label))) {
        Some((_, Some(encoding))) => encoding.decode(&bytes).0,
        Some((label, None)) if charset_decoder(label.as_bytes()).is_some() => {
            part.text_contents().unwrap_or_default().into()
        }
        Some((label, None)) if str::from_utf8(&bytes).is_err() => {
            return Err(unreadable(format!("its charset `{}` is unknown", shortened(label, 40))));
        }
        _ => guess_encoding(&bytes, is_html).decode(&bytes).0,
    };
    Ok(if is_html { text_of_html(&text) } else { text.into_owned() })
}

/// Guesses the encoding: UTF-8 if the text is mostly valid UTF-8, otherwise the charset that HTML declares, otherwise
/// Windows-1252, as browsers do.
fn guess_encoding(bytes: &[u8], is_html: bool) -> &'static Encoding {
    let count = |(valid, invalid), chunk: std::str::Utf8Chunk<'_>| {
        (valid + chunk.valid().chars().filter(|c| !c.is_ascii()).count(), invalid + chunk.invalid().len())
    };
    let (valid, invalid) = bytes.utf8_chunks().fold((0, 0), count);
    let start = String::from_utf8_lossy(&bytes[..bytes.len().min(2048)]).to_lowercase();
    let named = start.split_once("charset=").and_then(|(_, rest)| {
        encoding_named(rest.trim_start_matches(['"', '\'']).split(['"', '\'', '>', ' ', ';']).next()?)
    });
    if valid >= invalid {
        UTF_8
    } else {
        named.filter(|encoding| is_html && *encoding != UTF_8).unwrap_or(WINDOWS_1252)
    }
}

/// Returns a part's bytes after transfer decoding (base64 or quoted-printable) and before charset decoding.
fn bytes_of<'a>(mail: &'a Message<'_>, part: &MessagePart<'_>) -> Cow<'a, [u8]> {
    let raw = mail.raw_message().get(part.offset_body as usize..part.offset_end as usize).unwrap_or_default();
    let decoded = match part.encoding {
        mail_parser::Encoding::Base64 => base64_decode(raw),
        mail_parser::Encoding::QuotedPrintable => quoted_printable_decode(raw),
        mail_parser::Encoding::None => None,
    };
    decoded.map_or(raw.into(), Cow::from)
}
