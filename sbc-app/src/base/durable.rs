//! Writes that a power cut leaves either done or not done.

use anyhow::{Context, Result};
use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

/// Replaces a file, or makes it and its folder.
pub fn write(path: &Path, bytes: &[u8]) -> Result<()> {
    rename(&write_aside(path, |file| file.write_all(bytes))?, path)
}

/// Writes and syncs `<path>.tmp`, with the permissions of `path`, for the caller to [`rename`]. A failure leaves nothing.
pub fn write_aside(path: &Path, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<PathBuf> {
    let mut aside: OsString = path.into();
    aside.push(".tmp");
    let attempt = || {
        create_folder(folder_of(path))?;
        let mut writer = BufWriter::with_capacity(1 << 16, File::create(&aside)?);
        if let Ok(old) = fs::metadata(path) {
            // A FAT card has no permissions to keep.
            drop(writer.get_ref().set_permissions(old.permissions()));
        }
        fill(&mut writer)?;
        writer.into_inner()?.sync_all()
    };
    attempt()
        .inspect_err(|_| drop(fs::remove_file(&aside)))
        .with_context(|| format!("cannot write {}", path.display()))?;
    Ok(aside.into())
}

/// Renames a file, making the new folder if need be.
pub fn rename(from: &Path, to: &Path) -> Result<()> {
    create_folder(folder_of(to))
        .and_then(|()| fs::rename(from, to))
        .and_then(|()| sync_folder(folder_of(to)))
        .with_context(|| format!("cannot rename {} to {}", from.display(), to.display()))
}

/// Appends a line, on a line of its own even if the last one was torn. A failure leaves the file as it was.
pub fn append_line(path: &Path, line: &str) -> Result<()> {
    let attempt = || {
        create_folder(folder_of(path))?;
        let mut file = File::options().read(true).append(true).create(true).open(path)?;
        let length = file.metadata()?.len();
        let mut last = *b"\n";
        if length > 0 {
            file.read_exact_at(&mut last, length - 1)?;
        }
        let text = format!("{}{line}\n", if last == *b"\n" { "" } else { "\n" });
        file.write_all(text.as_bytes()).and_then(|()| file.sync_all()).inspect_err(|_| drop(file.set_len(length)))?;
        sync_folder(folder_of(path))
    };
    attempt().with_context(|| format!("cannot append to {}", path.display()))
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn create_folder(folder: &Path) -> io::Result<()> {
    if folder.is_dir() {
        return Ok(());
    }
    fs::create_dir_all(folder)?;
    sync_folder(folder_of(folder))
}

fn sync_folder(folder: &Path) -> io::Result<()> {
    match File::open(folder)?.sync_all() {
        // Some network file systems cannot sync a folder.
        Err(error) if matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported) => Ok(()),
        synced => synced,
    }
}
