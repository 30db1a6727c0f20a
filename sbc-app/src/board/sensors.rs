//! Temperature, throttling, undervoltage and power, from whichever sensors the kernel offers.

use super::system::{self, entries, number, read};
use serde::Serialize;
use std::path::PathBuf;
use std::time::{Duration, Instant};

/// Parts of the names of sensors that sit on the CPU, the best first.
const CPU_SENSORS: [&str; 7] = ["cpu", "soc", "package", "x86_pkg", "coretemp", "k10temp", "core"];
/// A Raspberry Pi's firmware slows the clock from here on, and does not tell the kernel.
const PI_THROTTLES_AT: f64 = 80.0;
/// On a 3B+ and a 3A+ it goes from 1.4 to 1.2 GHz here already, or at `temp_soft_limit`, which is 70 at most.
const PI_3_PLUS_THROTTLES_AT: f64 = 60.0;

/// One look at the sensors. `None` is a sensor that is missing or failed.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct Reading {
    /// In degrees Celsius.
    pub temperature: Option<f64>,
    pub throttled: Option<bool>,
    /// The temperature from which the firmware slows the clock.
    pub throttles_at: Option<f64>,
    pub undervoltage: Option<bool>,
    pub watts: Option<f64>,
}

/// The files that hold the readings.
pub struct Sensors {
    thermometer: Option<PathBuf>,
    throttles_at: Option<f64>,
    voltage_alarm: Option<PathBuf>,
    firmware_flags: Option<PathBuf>,
    /// Each holds how far the kernel has lowered a clock for heat.
    cooling_states: Vec<PathBuf>,
    power_meter: Option<PathBuf>,
    energy_counter: Option<PathBuf>,
    last_energy: Option<(Instant, u64)>,
}

impl Sensors {
    /// Looks for the sensors.
    pub fn find() -> Self {
        let named = |class: &str, prefix: &str, label: &str| -> Vec<(String, PathBuf)> {
            let with_name = |folder: PathBuf| Some((read(folder.join(label))?.to_lowercase(), folder));
            entries(system::path("sys/class").join(class), prefix).into_iter().filter_map(with_name).collect()
        };
        let files = |devices: &[(String, PathBuf)], name: &str, file: &str| -> Vec<PathBuf> {
            let matching = devices.iter().filter(|device| device.0.contains(name));
            matching.map(|device| device.1.join(file)).filter(|file| file.exists()).collect()
        };
        let zones = named("thermal", "thermal_zone", "type");
        let monitors = named("hwmon", "hwmon", "name");
        let coolers = named("thermal", "cooling_device", "type");
        let on_cpu = |name: &&str| [files(&zones, name, "temp"), files(&monitors, name, "temp1_input")].concat();
        let voltage_alarm = files(&monitors, "rpi_volt", "in0_lcrit_alarm").pop();
        let buses = entries(system::path("sys/devices/platform"), "soc");
        let mut flags = buses.iter().flat_map(|bus| entries(bus, "soc")).map(|device| device.join("get_throttled"));
        let mut counters = [files(&named("powercap", "", "name"), "package", "energy_uj")]
            .into_iter()
            .chain([files(&monitors, "", "energy1_input")])
            .flatten();
        Self {
            thermometer: CPU_SENSORS.iter().flat_map(on_cpu).chain(files(&zones, "", "temp")).next(),
            // Kernels that have the alarm answer a read of these flags with a warning and a backtrace.
            firmware_flags: flags.find(|file| file.exists() && voltage_alarm.is_none()),
            throttles_at: pi_limit().or(voltage_alarm.is_some().then_some(PI_THROTTLES_AT)),
            voltage_alarm,
            cooling_states: files(&coolers, "cpufreq", "cur_state"),
            power_meter: files(&monitors, "", "power1_input").into_iter().next(),
            energy_counter: counters.find(|file| read(file).is_some()),
            last_energy: None,
        }
    }

    /// Reads them. Power from an energy counter is the mean since the last call.
    pub fn read(&mut self) -> Reading {
        let value = |file: &Option<PathBuf>| file.as_deref().and_then(number::<f64>).filter(|it| it.is_finite());
        let temperature = value(&self.thermometer).map(|millidegrees| millidegrees / 1000.0);
        let flags = self.firmware_flags.as_deref().and_then(read).and_then(|hex| u32::from_str_radix(&hex, 16).ok());
        let alarm = value(&self.voltage_alarm).map(|alarm| alarm != 0.0);
        let signs_of_throttling = (self.cooling_states.iter().map(|file| Some(number::<u32>(file)? > 0)))
            .chain([flags.map(|flags| flags & 0b1110 != 0)])
            .chain([alarm, temperature.zip(self.throttles_at).map(|(degrees, limit)| degrees >= limit)]);
        Reading {
            temperature,
            throttles_at: self.throttles_at,
            throttled: signs_of_throttling.flatten().max(),
            undervoltage: alarm.or(flags.map(|flags| flags & 1 != 0)),
            watts: self.microwatts_from_energy().or(value(&self.power_meter)).map(|microwatts| microwatts / 1e6),
        }
    }

    /// As `read`, but takes the time to measure power if that needs two looks.
    pub fn read_patiently(&mut self) -> Reading {
        if self.energy_counter.is_some() && self.last_energy.is_none() {
            self.read();
            std::thread::sleep(Duration::from_millis(250));
        }
        self.read()
    }

    /// A counter that has wrapped round gives no figure, once.
    fn microwatts_from_energy(&mut self) -> Option<f64> {
        let counter = self.energy_counter.as_deref()?;
        let microjoules: u64 = number(counter)?;
        let (then, before) = self.last_energy.replace((Instant::now(), microjoules))?;
        Some(microjoules.checked_sub(before)? as f64 / then.elapsed().as_secs_f64())
    }
}

fn pi_limit() -> Option<f64> {
    let model = system::model().filter(|model| model.starts_with("Raspberry Pi"))?;
    let config = ["boot/firmware/config.txt", "boot/config.txt"].into_iter().find_map(|file| read(system::path(file)));
    let setting = |line: &str| line.trim().strip_prefix("temp_soft_limit=")?.trim().parse::<f64>().ok();
    let soft = config.and_then(|text| text.lines().rev().find_map(setting)).map(|degrees| degrees.min(70.0));
    let is_3_plus = model.contains("Pi 3 ") && model.contains("Plus");
    Some(if is_3_plus { soft.unwrap_or(PI_3_PLUS_THROTTLES_AT) } else { PI_THROTTLES_AT })
}

/// Such as `61.2 °C, not throttled, voltage good, 4.1 W`.
impl std::fmt::Display for Reading {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let parts: [Option<String>; 4] = [
            Some(self.temperature.map_or("no thermometer".into(), |degrees| format!("{degrees:.1} °C"))),
            self.throttled.map(|yes| match self.throttles_at.filter(|&limit| self.temperature >= Some(limit)) {
                Some(limit) => format!("THROTTLED (from {limit} °C)"),
                None => if yes { "THROTTLED" } else { "not throttled" }.into(),
            }),
            self.undervoltage.map(|yes| if yes { "UNDERVOLTAGE" } else { "voltage good" }.into()),
            self.watts.map(|watts| format!("{watts:.1} W")),
        ];
        formatter.pad(&parts.into_iter().flatten().collect::<Vec<String>>().join(", "))
    }
}
