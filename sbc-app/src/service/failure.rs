//! Why `run` last ended on an error, kept for `status`: nobody watches a headless board start.

use crate::base::output::{escaped, now};
use crate::base::text::Text;
use crate::job::live::{self, ServiceNote};
use std::fmt::Display;
use std::fs;
use std::path::Path;

/// One line of text.
const FILE: &str = ".run.error";

/// Keeps the cause, unless another `run` is at work in the folder. A folder that cannot be written keeps none.
pub fn note(folder: &Path, cause: impl Display) {
    if !matches!(live::read::<ServiceNote>(folder, live::SERVICE), Some((_, true))) {
        drop(fs::write(folder.join(FILE), format!("run ended at {} UTC: {:.2000}\n", now(), escaped(cause))));
    }
}

pub fn forget(folder: &Path) {
    drop(fs::remove_file(folder.join(FILE)));
}

pub fn last(folder: &Path) -> Option<String> {
    Some(Text::read(&folder.join(FILE), 1 << 16).ok()?.content.trim().to_owned()).filter(|cause| !cause.is_empty())
}
