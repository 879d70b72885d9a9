//! Parses an RFC 5322 email, tolerating the mistakes that real mail clients make.

use mail_parser::{Message, MessageParser, MessagePart, MimeHeaders};
use sha2::{Digest, Sha256};

use super::decoding::{repair, text_of, unreadable};
use super::receive::InboundMessage;
use crate::features::conversations::Attachment;
use crate::primitives::address;
use crate::primitives::error::Result;
use crate::primitives::limits::{NAME_CHARS, SUBJECT_CHARS};
use crate::primitives::text::{non_blank, shortened};

const MAX_ATTACHMENTS: usize = 100;
const MAX_REFERENCES: usize = 20;
const UNKNOWN_SENDER: &str = "unknown@invalid";

pub fn read_mail(raw: &[u8]) -> Result<InboundMessage> {
    let raw = repair(raw)?;
    let mail = MessageParser::default().parse(&raw).filter(|mail| mail.header("From").is_some());
    let mail =
        mail.ok_or_else(|| unreadable("it has no From header. Post the raw message, with its headers, as the body"))?;

    // An unquoted comma in a display name makes the header parse as a list whose first entry has no email address.
    let author = mail
        .from()
        .and_then(|from| from.iter().find(|entry| entry.address().is_some_and(|address| address.contains('@'))));
    let (from, is_automatic) = match author.and_then(|author| author.address()).map(address::email) {
        Some(Ok(from)) => (from, is_automatic(&mail)),
        None if !is_automatic(&mail) => return Err(unreadable("its From header holds no address")),
        // This is a bounce without a sender, or the email address is invalid and cannot be replied to.
        _ => (UNKNOWN_SENDER.to_owned(), true),
    };
    let reply_to = mail.reply_to().and_then(|list| list.iter().find_map(|entry| address::email(entry.address()?).ok()));

    let texts = mail.text_bodies().filter(|part| part.is_text()).map(|part| text_of(&mail, part));
    let mut body = texts.collect::<Result<Vec<_>>>()?.join("\n\n");
    if body.trim().is_empty() {
        // Some senders include an empty plain-text part beside the HTML part.
        body = mail
            .html_bodies()
            .filter(|part| part.is_text())
            .map(|part| text_of(&mail, part))
            .collect::<Result<Vec<_>>>()?
            .join("\n\n");
    }
    // These are separate statements, so that at most two copies of a large body exist at once.
    body = body.replace("\r\n", "\n");
    // Control characters are not text, and each would take six bytes in JSON.
    body.retain(|c| !c.is_ascii_control() || matches!(c, '\t' | '\n' | '\r'));
    body = body.trim().to_owned();
    let subject = mail.subject().and_then(|subject| one_line(subject, SUBJECT_CHARS - "Re: …".len()));
    let message_id = mail.message_id().and_then(safe_id);

    // Relays add headers in transit, so the fingerprint that detects duplicates covers only what the sender wrote.
    let mut fingerprint = Sha256::new().chain_update(format!("{from} {message_id:?} {subject:?} ")).chain_update(&body);
    if message_id.is_none() {
        fingerprint.update(mail.header_raw("Date").unwrap_or_default().trim());
        mail.attachments().for_each(|part| fingerprint.update(part.contents()));
    }
    let parents = [mail.references(), mail.in_reply_to()].into_iter().filter_map(|ids| ids.as_text_list()).flatten();
    Ok(InboundMessage {
        from_name: author.and_then(|author| author.name()).and_then(|name| one_line(name, NAME_CHARS - 1)),
        attachments: mail.attachments().take(MAX_ATTACHMENTS).map(attachment).collect(),
        references: parents.rev().filter_map(|id| safe_id(id)).take(MAX_REFERENCES).collect(),
        fingerprint: hex::encode(fingerprint.finalize()),
        external_id: message_id,
        reply_to,
        from,
        subject,
        body,
        is_automatic,
    })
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

/// Returns the Message-ID if it is safe to put in a reply's header, with no risk of header injection.
fn safe_id(id: &str) -> Option<String> {
    let id = id.trim().trim_matches(['<', '>']);
    ((1..=250).contains(&id.len()) && id.bytes().all(|byte| byte.is_ascii_graphic() && !b"<>".contains(&byte)))
        .then(|| id.to_owned())
}

/// Detects bounces, auto-replies and mailing list email, by RFC 3834 and by common non-standard headers. Answering
/// these would cause mail loops.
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
