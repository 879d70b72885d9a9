//! Reading an RFC 5322 message as people's programs really write it.

use std::borrow::Cow;

use encoding_rs::{Encoding, WINDOWS_1252};
use mail_parser::decoders::base64::base64_decode;
use mail_parser::decoders::charsets::map::charset_decoder;
use mail_parser::decoders::quoted_printable::quoted_printable_decode;
use mail_parser::{Message, MessageParser, MessagePart, MimeHeaders, PartType};
use sha2::{Digest, Sha256};

use super::html::text_of_html;
use super::receive::Arrival;
use crate::address;
use crate::conversations::Attachment;
use crate::error::{Code, Error, Result};
use crate::limits::{NAME_CHARS, SUBJECT_CHARS};
use crate::text::{non_blank, shortened};

const ATTACHMENTS: usize = 100;
const REFERENCES: usize = 20;
/// Stands for the sender of a bounce that names none.
const NOBODY: &str = "mailer-daemon@invalid";

fn unreadable(cause: impl std::fmt::Display) -> Error {
    Code::InvalidRequest.because(format!("The mail cannot be read: {cause}."))
}

pub fn read_mail(raw: &[u8]) -> Result<Arrival> {
    let raw = with_readable_headers(raw.strip_prefix(b"\xef\xbb\xbf").unwrap_or(raw).trim_ascii_start());
    let mail = MessageParser::default().parse(&raw).filter(|mail| mail.header("From").is_some());
    let mail =
        mail.ok_or_else(|| unreadable("it has no From header. Post the raw message, with its headers, as the body"))?;

    let author = mail.from().and_then(|from| from.first());
    let from = author.and_then(|author| author.address().or(author.name())).map(address::email);
    let is_automatic = is_automatic(&mail);
    let from = match from {
        Some(Ok(from)) => from,
        _ if is_automatic => NOBODY.to_owned(),
        _ => return Err(unreadable("its From header holds no address")),
    };

    let texts = mail.text_bodies().filter(|part| part.is_text()).map(|part| text_of(&mail, part));
    let mut body = texts.collect::<Result<Vec<_>>>()?.join("\n\n");
    if body.trim().is_empty() {
        // Some senders put an empty plain part beside the real one.
        body = mail
            .html_bodies()
            .filter(|part| part.is_text())
            .map(|part| text_of(&mail, part))
            .collect::<Result<Vec<_>>>()?
            .join("\n\n");
    }
    let body = body.replace("\r\n", "\n").replace('\0', "").trim().to_owned();
    let subject = mail.subject().and_then(|subject| one_line(subject, SUBJECT_CHARS - "Re: …".len()));
    let message_id = mail.message_id().and_then(safe_id);

    // Relays add headers on the way, so a second delivery is known by what the sender wrote.
    let mut fingerprint = Sha256::new().chain_update(format!("{from} {message_id:?} {subject:?} {body}"));
    if message_id.is_none() {
        fingerprint.update(mail.header_raw("Date").unwrap_or_default().trim());
        mail.attachments().for_each(|part| fingerprint.update(part.contents()));
    }
    let parents = [mail.references(), mail.in_reply_to()].into_iter().filter_map(|ids| ids.as_text_list()).flatten();
    Ok(Arrival {
        from_name: author.and_then(|author| author.name()).and_then(|name| one_line(name, NAME_CHARS - 1)),
        attachments: mail.attachments().take(ATTACHMENTS).map(attachment).collect(),
        references: parents.rev().filter_map(|id| safe_id(id)).take(REFERENCES).collect(),
        fingerprint: hex::encode(fingerprint.finalize()),
        external_id: message_id,
        from,
        subject,
        body,
        is_automatic,
    })
}

/// Old programs put 8-bit text straight into headers, in the body's charset.
fn with_readable_headers(raw: &[u8]) -> Cow<'_, [u8]> {
    let length = raw
        .split_inclusive(|byte| *byte == b'\n')
        .take_while(|line| !line.trim_ascii().is_empty())
        .map(<[u8]>::len)
        .sum();
    let (headers, body) = raw.split_at(length);
    if str::from_utf8(headers).is_ok() {
        return raw.into();
    }
    let parsed = MessageParser::default().parse(raw);
    let declared = parsed.as_ref().and_then(|mail| mail.text_bodies().find_map(charset_of)).and_then(encoding_named);
    let encoding = declared
        .filter(|encoding| encoding.is_ascii_compatible() && *encoding != encoding_rs::UTF_8)
        .unwrap_or(WINDOWS_1252);
    [encoding.decode(headers).0.as_bytes(), body].concat().into()
}

/// Mail also uses Windows' code page numbers, which the web's list of names lacks.
fn encoding_named(label: &str) -> Option<&'static Encoding> {
    match label.to_ascii_lowercase().as_str() {
        "cp932" => Some(encoding_rs::SHIFT_JIS),
        "cp936" => Some(encoding_rs::GBK),
        "cp949" => Some(encoding_rs::EUC_KR),
        "cp950" => Some(encoding_rs::BIG5),
        other => Encoding::for_label(other.as_bytes()),
    }
}

fn charset_of<'a>(part: &'a MessagePart<'_>) -> Option<&'a str> {
    part.content_type()?.attribute("charset")
}

fn text_of(mail: &Message<'_>, part: &MessagePart<'_>) -> Result<String> {
    let decoded = part.text_contents().unwrap_or_default();
    let charset = charset_of(part).map(str::trim).filter(|label| !label.eq_ignore_ascii_case("us-ascii"));
    let is_understood =
        charset.is_some_and(|label| label.eq_ignore_ascii_case("utf-8") || charset_decoder(label.as_bytes()).is_some());
    let text = if is_understood || !decoded.contains(char::REPLACEMENT_CHARACTER) {
        decoded.into()
    } else {
        // 8-bit text without a label is Windows-1252 in practice, as it is on the web.
        let encoding = charset.map_or(Some(WINDOWS_1252), encoding_named);
        let encoding = encoding.ok_or_else(|| {
            unreadable(format!("its charset `{}` is unknown", shortened(charset.unwrap_or_default(), 40)))
        })?;
        Cow::from(encoding.decode(&bytes_of(mail, part)).0.into_owned())
    };
    Ok(if matches!(part.body, PartType::Html(_)) { text_of_html(&text) } else { text.into_owned() })
}

/// A part's bytes before any charset is applied.
fn bytes_of(mail: &Message<'_>, part: &MessagePart<'_>) -> Vec<u8> {
    let raw = mail.raw_message().get(part.offset_body as usize..part.offset_end as usize).unwrap_or_default();
    let decoded = match part.encoding {
        mail_parser::Encoding::Base64 => base64_decode(raw),
        mail_parser::Encoding::QuotedPrintable => quoted_printable_decode(raw),
        mail_parser::Encoding::None => None,
    };
    decoded.unwrap_or_else(|| raw.to_vec())
}

fn attachment(part: &MessagePart<'_>) -> Attachment {
    let media_type =
        part.content_type().map(|media| format!("{}/{}", media.ctype(), media.subtype().unwrap_or_default()));
    Attachment {
        filename: part.attachment_name().and_then(|name| one_line(name, NAME_CHARS)),
        content_type: media_type
            .and_then(|text| one_line(&text, 100))
            .unwrap_or_else(|| "application/octet-stream".to_owned()),
        size: Some(part.len() as u64),
    }
}

fn one_line(text: &str, bytes: usize) -> Option<String> {
    non_blank(shortened(text.replace(char::is_control, " ").trim(), bytes))
}

/// An id that can go into a header of our reply without becoming anything else.
fn safe_id(id: &str) -> Option<String> {
    let id = id.trim().trim_matches(['<', '>']);
    ((1..=250).contains(&id.len()) && id.bytes().all(|byte| byte.is_ascii_graphic() && !b"<>".contains(&byte)))
        .then(|| id.to_owned())
}

/// Bounces, auto-replies and list mail (RFC 3834, and what servers do instead). Answering them makes loops.
fn is_automatic(mail: &Message<'_>) -> bool {
    let header = |name: &'static str| mail.header_raw(name).map(|value| value.trim().to_lowercase());
    let sender = mail.from().and_then(|from| from.first()).and_then(|author| author.address().or(author.name()));
    let mailbox =
        sender.unwrap_or_default().split('@').next().unwrap_or_default().to_lowercase().replace(['-', '_', '.'], "");
    header("Auto-Submitted").is_some_and(|value| !value.starts_with("no") || value.starts_with("not"))
        || header("Precedence").is_some_and(|value| matches!(value.as_str(), "bulk" | "junk" | "list" | "auto_reply"))
        || header("Return-Path").is_some_and(|value| value == "<>")
        || header("Content-Type").is_some_and(|value| value.starts_with("multipart/report"))
        || header("X-Auto-Response-Suppress").is_some_and(|value| value.contains("all") || value.contains("autoreply"))
        || ["X-Autoreply", "X-Autorespond", "X-Failed-Recipients", "List-Id"]
            .into_iter()
            .any(|name| header(name).is_some())
        || matches!(mailbox.as_str(), "mailerdaemon" | "postmaster" | "noreply" | "donotreply")
}
