//! The files in the data folder. Only their owner can read them.

use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{ErrorKind, Write};
use std::path::Path;

use anyhow::Context;

pub const DATABASE_FILE: &str = "keyward.db";
pub const SECRET_KEY_FILE: &str = "secret.key";

/// Opens `path` for appending. A new file, and any new parent folder, is accessible only to its owner.
pub fn private_file(path: &Path) -> anyhow::Result<File> {
    let (mut folders, mut file) = (DirBuilder::new(), OpenOptions::new());
    #[cfg(unix)]
    {
        use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
        folders.mode(0o700);
        file.mode(0o600);
    }
    let mut open = || {
        folders.recursive(true).create(path.parent().unwrap_or(Path::new("")))?;
        file.create(true).append(true).open(path)
    };
    open().with_context(|| format!("cannot write {}; check KEYWARD_DATA_DIR", path.display()))
}

pub fn read_secret_key(path: &Path) -> anyhow::Result<Option<String>> {
    match fs::read_to_string(path) {
        Ok(key) => Ok(Some(key).filter(|key| !key.is_empty())),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) => Err(error).with_context(|| format!("cannot read {}", path.display())),
    }
}

pub fn generate_secret_key(path: &Path) -> anyhow::Result<String> {
    let mut file = private_file(path)?;
    // If two processes start together, the lock makes the second process use the first one's key.
    file.lock()?;
    if file.metadata()?.len() == 0 {
        writeln!(file, "{}", hex::encode(rand::random::<[u8; 32]>()))?;
        file.sync_all()?;
    }
    drop(file);
    Ok(fs::read_to_string(path)?)
}
