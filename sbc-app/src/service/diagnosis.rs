//! What the errors of the jobs in hand, and of the latest results, say of the board.

use crate::board::Reading;
use crate::folder::RESULTS_FILE;
use crate::gimps::outcome::{Errors, Outcome};
use crate::job::live::JobNote;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::Path;
use std::time::{Duration, SystemTime};

/// Results count for this long, and only those at the end of the file.
const RECENT: Duration = Duration::from_secs(30 * 86400);
const TAIL_BYTES: u64 = 64 << 10;
const HOT_DEGREES: f64 = 80.0;

/// The likeliest cause and its remedy, if there were errors that round-off does not explain.
pub fn diagnose(folder: &Path, jobs: &[JobNote], sensors: &Reading, voltage_drops: u32) -> Option<String> {
    let counts = jobs.iter().filter_map(|job| job.hardware_errors).chain(recent_errors(folder));
    let count: u64 = counts.map(u64::from).sum();
    let heat = sensors.temperature.filter(|&degrees| degrees >= HOT_DEGREES || sensors.throttled == Some(true));
    let cause = match (count, heat) {
        (0, _) => return None,
        _ if voltage_drops > 0 || sensors.undervoltage == Some(true) => {
            "The voltage has dropped, which points to a weak power supply: try a better one, and a shorter cable".into()
        }
        (_, Some(degrees)) => format!("The board is at {degrees:.0} °C, which points to heat: cool it better"),
        (1, None) => "One may be chance; more would point to bad hardware, heat or a weak power supply".into(),
        (_, None) => "That points to bad hardware, heat or a weak power supply: undo any overclock, and run \
                      `eciton self-test --burn-in 1h`"
            .to_owned(),
    };
    Some(format!("errors caught and put right lately, not from round-off: {count}. {cause}"))
}

fn recent_errors(folder: &Path) -> Vec<u32> {
    let mut tail = Vec::new();
    drop(File::open(folder.join(RESULTS_FILE)).and_then(|mut file| {
        file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(TAIL_BYTES)))?;
        file.take(TAIL_BYTES).read_to_end(&mut tail)
    }));
    let count = |line: &[u8]| {
        let outcome: Outcome = serde_json::from_slice(line).ok()?;
        let age = SystemTime::now().duration_since(humantime::parse_rfc3339_weak(&outcome.timestamp).ok()?);
        let is_ours = outcome.program.name == "eciton" && age.unwrap_or_default() < RECENT;
        Errors::from_code(&outcome.error_code.filter(|_| is_ours)?).map(|errors| errors.of_hardware())
    };
    tail.split(|&byte| byte == b'\n').filter_map(count).collect()
}
