//! Reads `/sys` and `/proc`, or a copy of them under `$ECITON_SYSTEM_ROOT`, and the memory and disk that are free.

use std::ffi::CString;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

/// The folder that stands for `/`, if another one does.
pub fn redirected_root() -> Option<PathBuf> {
    std::env::var_os("ECITON_SYSTEM_ROOT").map(PathBuf::from)
}

/// A path such as `sys/class/leds`, under the root.
pub fn path(relative: impl AsRef<Path>) -> PathBuf {
    redirected_root().unwrap_or_else(|| "/".into()).join(relative)
}

/// A file's text, trimmed.
pub fn read(file: impl AsRef<Path>) -> Option<String> {
    let text = std::fs::read_to_string(file).ok()?;
    Some(text.trim_matches(|letter: char| letter.is_whitespace() || letter == '\0').to_owned())
}

/// The number that a file holds.
pub fn number<T: std::str::FromStr>(file: impl AsRef<Path>) -> Option<T> {
    read(file)?.parse().ok()
}

/// The entries of a folder whose names start with `prefix`, in order.
pub fn entries(folder: impl AsRef<Path>, prefix: &str) -> Vec<PathBuf> {
    let all = std::fs::read_dir(folder).into_iter().flatten().flatten();
    let mut found: Vec<PathBuf> =
        all.filter(|entry| entry.file_name().as_bytes().starts_with(prefix.as_bytes())).map(|it| it.path()).collect();
    found.sort();
    found
}

/// The value of the first `name: value` line.
pub fn field<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    text.lines().filter_map(|line| line.split_once(':')).find(|(key, _)| key.trim() == name).map(|(_, it)| it.trim())
}

/// A line of `/proc/meminfo`, in bytes.
pub fn memory(name: &str) -> Option<u64> {
    let kibibytes: u64 = field(&read(path("proc/meminfo"))?, name)?.trim_end_matches("kB").trim().parse().ok()?;
    kibibytes.checked_mul(1024)
}

/// The bytes that can be allocated without swapping, within the limits of this process's control groups.
pub fn available_memory() -> Option<u64> {
    let groups = read(path("proc/self/cgroup")).unwrap_or_default();
    let group = groups.lines().find_map(|line| line.strip_prefix("0::/")).unwrap_or("");
    let limits =
        Path::new(group).ancestors().filter_map(|it| number(path("sys/fs/cgroup").join(it).join("memory.max")));
    let address_space = cfg!(target_pointer_width = "32").then_some(2 << 30);
    memory("MemAvailable").into_iter().chain(limits).chain(address_space).min()
}

/// What jobs may take: the available memory or, on a system without `/proc`, all that is installed.
pub fn usable_memory() -> u64 {
    // SAFETY: it takes and returns plain numbers.
    let (pages, page_bytes) = unsafe { (libc::sysconf(libc::_SC_PHYS_PAGES), libc::sysconf(libc::_SC_PAGESIZE)) };
    available_memory().unwrap_or((pages as u64).saturating_mul(page_bytes as u64))
}

/// The bytes that can still be written in a folder.
pub fn free_disk(folder: &Path) -> Option<u64> {
    let name = CString::new(folder.as_os_str().as_bytes()).ok()?;
    // SAFETY: the structure is all integers, and the call gets a terminated string and room for its answer.
    let (status, disk) = unsafe {
        let mut disk = std::mem::zeroed();
        (libc::statvfs64(name.as_ptr(), &mut disk), disk)
    };
    (status == 0).then(|| (u128::from(disk.f_bavail) * u128::from(disk.f_frsize)) as u64)
}

/// When the system started.
pub fn boot_time() -> Option<SystemTime> {
    let seconds: u64 = read(path("proc/stat"))?.lines().find_map(|line| line.strip_prefix("btime "))?.parse().ok()?;
    SystemTime::UNIX_EPOCH.checked_add(Duration::from_secs(seconds))
}
