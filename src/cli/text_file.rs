//! Reads a text file in the encodings and line endings that common editors and shells produce.

use std::io::Read;
use std::path::Path;

use anyhow::{Context, bail};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// Reads UTF-8 or UTF-16, with any line endings. `-` is standard input.
pub fn read(path: &Path) -> anyhow::Result<String> {
    let mut bytes = Vec::new();
    let read = if path == "-" {
        std::io::stdin().read_to_end(&mut bytes).map(drop)
    } else {
        std::fs::read(path).map(|all| bytes = all)
    };
    read.with_context(|| format!("cannot read {}", path.display()))?;

    // Without a byte-order mark, UTF-16 is detected by the zero byte in its first character, assumed to be ASCII.
    let fallback: &Encoding = match bytes[..] {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] => {
            bail!("{} is not UTF-8 or UTF-16 text; save it as UTF-8", path.display())
        }
        [0, ..] => UTF_16BE,
        [_, 0, ..] => UTF_16LE,
        _ => UTF_8,
    };
    let (text, encoding, had_errors) = fallback.decode(&bytes);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    if had_errors {
        let line = text.lines().take_while(|line| !line.contains(char::REPLACEMENT_CHARACTER)).count() + 1;
        bail!("line {line} of {} is not valid {}; save the file as UTF-8", path.display(), encoding.name());
    }
    // Some Windows tools end a file with Ctrl-Z.
    Ok(text.trim_end_matches(['\u{1a}', '\0']).to_owned())
}
