//! The `board` command: all that was detected, and what would be chosen.

use super::context::Context;
use crate::base::output::size;
use crate::board::cores::{Cache, Cluster, cpu_folder};
use crate::board::{Board, CpuList, Sensors, limits, system};
use crate::job::Settings;
use anyhow::Result;
use eciton_core::Backend;
use serde_json::{Value, json};
use std::path::PathBuf;

/// Prints the board, and the cores of `settings`.
pub fn describe(settings: &Settings, context: &Context) -> Result<()> {
    let (text, json) = description(settings, context);
    context.report(text, &json)
}

/// The same, as text and as JSON.
pub fn description(settings: &Settings, context: &Context) -> (String, Value) {
    let model = system::model();
    let (clusters_text, clusters): (Vec<String>, Vec<Value>) = Board::get().clusters.iter().map(cluster).unzip();
    let simd: Vec<&str> = Backend::ALL.iter().filter(|it| it.is_available()).map(|it| it.name()).collect();
    let (memory, available) = (limits::memory("MemTotal"), limits::available_memory());
    let disk = system::free_disk(&context.dir);
    let sensors = Sensors::find().read_patiently();
    let name = |led: PathBuf| led.file_name().unwrap_or_default().to_string_lossy().into_owned();
    let leds: Vec<String> = system::entries(system::path("sys/class/leds"), "").into_iter().map(name).collect();
    let bytes = |bytes: Option<u64>| bytes.map_or("unknown".into(), |bytes| size(bytes).to_string());
    let cache_share = settings.hardware.cache_bytes;
    let lines: [String; 8] = [
        format!("Board    {} ({})", model.as_deref().unwrap_or("unknown"), std::env::consts::ARCH),
        format!("Cores    {}", clusters_text.join("\n         ")),
        format!("Chosen   CPUs {}, with {}K of L2 each", CpuList(settings.cpus.clone()), cache_share >> 10),
        format!("SIMD     {} (available: {})", settings.hardware.backend, simd.join(", ")),
        format!("Memory   {}, {} available", bytes(memory), bytes(available)),
        format!("Disk     {} free", bytes(disk)),
        format!("Sensors  {sensors}"),
        format!("LEDs     {}", if leds.is_empty() { "none".into() } else { leds.join(", ") }),
    ];
    let json = json!({
        "version": 1, "model": model, "architecture": std::env::consts::ARCH, "clusters": clusters,
        "cpus": settings.cpus, "cache-share": cache_share,
        "simd": settings.hardware.backend.name(), "simd-available": simd,
        "memory": memory, "memory-available": available, "disk-free": disk, "sensors": sensors, "leds": leds,
    });
    (lines.join("\n"), json)
}

fn cluster(cluster: &Cluster) -> (String, Value) {
    let first = cluster.cpus[0];
    let megahertz: Option<u64> =
        system::number(cpu_folder(first).join("cpufreq/cpuinfo_max_freq")).map(|it: u64| it / 1000);
    let mut text = format!("{} x {}, CPUs {}", cluster.cpus.len(), cluster.name, CpuList(cluster.cpus.clone()));
    text.extend(megahertz.map(|megahertz| format!(", {megahertz} MHz")));
    let mut caches: Vec<Value> = Vec::new();
    for level in 1..=3 {
        if let Some(Cache { bytes, shared_by }) = cluster.cache(first, level) {
            text += &format!(", L{level} {}K{}", bytes >> 10, if shared_by.len() > 1 { " shared" } else { "" });
            caches.push(json!({"level": level, "bytes": bytes, "shared-by": shared_by}));
        }
    }
    (text, json!({"name": cluster.name, "cpus": cluster.cpus, "megahertz": megahertz, "caches": caches}))
}
