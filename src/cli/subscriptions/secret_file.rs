//! A new file for a subscription's secret, which only its owner can read.

use std::fs::{File, OpenOptions};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use crate::subscriptions::Fields;

/// Made before the vendor is asked, so that a secret is never generated with nowhere to go. It is
/// removed again unless it gets one.
pub struct SecretFile {
    file: File,
    unfilled: Option<PathBuf>,
}

impl SecretFile {
    pub fn create(path: &Path) -> Result<Self, String> {
        let file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(path);
        let file =
            file.map_err(|error| format!("cannot make the new file {}: {error}", path.display()))?;
        Ok(Self { file, unfilled: Some(path.into()) })
    }

    pub fn fill(mut self, subscription: &Fields) -> Result<(), String> {
        let secret = subscription
            .get("Secret")
            .and_then(|it| it.as_str())
            .ok_or("the answer has no secret to write")?;
        let written = writeln!(self.file, "{secret}").and_then(|()| self.file.sync_all());
        written.map_err(|error| {
            format!("cannot write the secret ({error}); `show` can fetch it again")
        })?;
        self.unfilled = None;
        Ok(())
    }
}

impl Drop for SecretFile {
    fn drop(&mut self) {
        if let Some(path) = &self.unfilled {
            let _ = std::fs::remove_file(path);
        }
    }
}
