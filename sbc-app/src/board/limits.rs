//! The memory and processor time that are left to this process: by the kernel, its control groups and `ulimit`.

use super::system::{field, number, path, read};
use std::path::{Path, PathBuf};

/// A line in kB of a file such as `proc/meminfo`, in bytes.
fn bytes(file: &str, name: &str) -> Option<u64> {
    field(&read(path(file))?, name)?.trim_end_matches("kB").trim().parse::<u64>().ok()?.checked_mul(1024)
}

/// A line of `/proc/meminfo`, in bytes.
pub fn memory(name: &str) -> Option<u64> {
    bytes("proc/meminfo", name)
}

/// The folders of this process's control groups and of those above them, in version 2 and in version 1.
///
/// A container may see its own group at the top, whatever its path is said to be.
fn groups(controller: &str) -> Vec<PathBuf> {
    let (text, mut folders) = (read(path("proc/self/cgroup")).unwrap_or_default(), Vec::new());
    for (mount, name) in [(path("sys/fs/cgroup"), ""), (path("sys/fs/cgroup").join(controller), controller)] {
        let mut lines = text.lines().filter_map(|line| line.split_once(':')?.1.split_once(":/"));
        let own = lines.find(|(names, _)| names.split(',').any(|it| it == name)).map_or("", |(_, group)| group);
        folders.extend(Path::new(own).ancestors().map(|group| mount.join(group)));
    }
    folders
}

/// What a group's limit leaves. Its cache of files gives way, so only the programs' own memory counts as used.
fn left_in(group: PathBuf) -> Option<u64> {
    let limits = ["memory.max", "memory.high", "memory.limit_in_bytes"].map(|file| number::<u64>(group.join(file)));
    let statistics = read(group.join("memory.stat")).unwrap_or_default();
    let used = statistics.lines().find_map(|line| line.strip_prefix("anon ").or(line.strip_prefix("total_rss ")));
    // Version 1 spells "no limit" as nearly 2^63.
    let limit = limits.into_iter().flatten().min().filter(|&limit| limit < 1 << 62)?;
    Some(limit.saturating_sub(used.and_then(|used| used.parse().ok()).unwrap_or(0)))
}

/// What `ulimit -v` and `ulimit -d` leave.
pub fn address_space() -> Option<u64> {
    let left = |(resource, used)| {
        let mut limit = libc::rlimit64 { rlim_cur: u64::MAX, rlim_max: 0 };
        // SAFETY: the call only fills in the structure.
        unsafe { libc::getrlimit64(resource, &mut limit) };
        (limit.rlim_cur != u64::MAX)
            .then(|| limit.rlim_cur.saturating_sub(bytes("proc/self/status", used).unwrap_or(0)))
    };
    [(libc::RLIMIT_AS, "VmSize"), (libc::RLIMIT_DATA, "VmData")].into_iter().filter_map(left).min()
}

/// The bytes that can be allocated without swapping, within every limit.
pub fn available_memory() -> Option<u64> {
    let never_overcommits = number(path("proc/sys/vm/overcommit_memory")) == Some(2);
    let uncommitted = || Some(memory("CommitLimit")?.saturating_sub(memory("Committed_AS")?));
    let pointers = cfg!(target_pointer_width = "32").then_some(2 << 30);
    let limits = [memory("MemAvailable"), address_space(), never_overcommits.then(uncommitted).flatten(), pointers];
    limits.into_iter().flatten().chain(groups("memory").into_iter().filter_map(left_in)).min()
}

/// What jobs may take: the available memory or, on a system without `/proc`, all that is installed.
pub fn usable_memory() -> u64 {
    // SAFETY: it takes and returns plain numbers.
    let (pages, page_bytes) = unsafe { (libc::sysconf(libc::_SC_PHYS_PAGES), libc::sysconf(libc::_SC_PAGESIZE)) };
    available_memory().unwrap_or((pages as u64).saturating_mul(page_bytes as u64))
}

/// How many cores' worth of time the control groups allow, rounded up, as `docker --cpus` sets it.
pub fn cpu_quota() -> Option<usize> {
    let quota = |group: PathBuf| {
        let version_1 = || Some(read(group.join("cpu.cfs_quota_us"))? + " " + &read(group.join("cpu.cfs_period_us"))?);
        let text = read(group.join("cpu.max")).or_else(version_1)?;
        let (time, period) = text.split_once(' ')?;
        Some(time.parse::<usize>().ok()?.div_ceil(period.parse().ok().filter(|&period| period > 0)?).max(1))
    };
    groups("cpu").into_iter().filter_map(quota).min()
}
