//! Looks after the board while `run` works: its temperature, its supply, and the status light.

use super::Config;
use crate::base::output::log;
use crate::board::{Led, Reading, Sensors};
use std::time::{Duration, Instant};

/// The kernel's undervoltage alarm lasts two seconds, so this misses none.
const LOOK_EVERY: Duration = Duration::from_millis(500);
/// A thermometer that stays silent this long no longer holds the work.
const READING_LASTS: Duration = Duration::from_secs(60);
/// After its first few times, an event is logged only this often.
const LOG_EVERY: Duration = Duration::from_secs(3600);

/// What the light says.
#[derive(Clone, Copy)]
pub enum Signal {
    Working,
    Idle,
    Error,
    PrimeFound,
}

pub struct Health {
    sensors: Sensors,
    pub reading: Reading,
    last_look: Option<Instant>,
    last_temperature: Instant,
    /// Where work pauses, and where it goes on.
    thresholds: Option<(f64, f64)>,
    pub is_too_hot: bool,
    pauses: Tally,
    pub undervoltages: Tally,
    led: Option<Led>,
    start: Instant,
}

/// Counts an event that may come thousands of times, and keeps it from filling the log.
#[derive(Default)]
pub struct Tally {
    pub count: u32,
    logged: Option<(u32, Instant)>,
}

impl Tally {
    fn add(&mut self, line: String) {
        self.count += 1;
        if self.count <= 5 || self.logged.is_none_or(|(_, time)| time.elapsed() >= LOG_EVERY) {
            self.logged = Some((self.count, Instant::now()));
            log(format_args!("{line} (time {})", self.count));
        }
    }
}

impl Health {
    /// A missing light or thermometer is logged, and work goes on without.
    pub fn new(config: &Config) -> Self {
        let open = |name: &String| {
            let complain = |error: &anyhow::Error| log(format_args!("warning: no status light on {name}: {error:#}"));
            Led::open(name, config.led_inverted).inspect_err(complain).ok()
        };
        let mut sensors = Sensors::find();
        if config.temperatures.is_some() && sensors.read().temperature.is_none() {
            log("warning: there is a temperature limit, but no thermometer");
        }
        Self {
            sensors,
            reading: Reading::default(),
            last_look: None,
            last_temperature: Instant::now(),
            thresholds: config.temperatures,
            is_too_hot: false,
            pauses: Tally::default(),
            undervoltages: Tally::default(),
            led: config.led.as_ref().and_then(open),
            start: Instant::now(),
        }
    }

    /// Reads the sensors if that is due. True if the voltage has just dropped.
    pub fn look(&mut self) -> bool {
        if self.last_look.is_some_and(|time| time.elapsed() < LOOK_EVERY) {
            return false;
        }
        self.last_look = Some(Instant::now());
        let before = std::mem::replace(&mut self.reading, self.sensors.read());
        match (self.reading.temperature, self.thresholds) {
            (Some(degrees), Some((limit, cool))) => self.follow_temperature(degrees, limit, cool),
            _ => self.is_too_hot &= self.last_temperature.elapsed() < READING_LASTS,
        }
        let dropped = self.reading.undervoltage == Some(true) && before.undervoltage != Some(true);
        if dropped {
            self.undervoltages.add("warning: undervoltage; checking the work early. Try a better power supply".into());
        }
        dropped
    }

    fn follow_temperature(&mut self, degrees: f64, limit: f64, cool: f64) {
        self.last_temperature = Instant::now();
        let is_too_hot = degrees >= limit || self.is_too_hot && degrees > cool;
        if is_too_hot && !self.is_too_hot {
            self.pauses.add(format!("Temperature {degrees:.1} °C: paused until it is down to {cool} °C"));
        } else if self.is_too_hot && !is_too_hot && self.pauses.logged.is_some_and(|it| it.0 == self.pauses.count) {
            log(format_args!("Temperature {degrees:.1} °C: resumed"));
        }
        self.is_too_hot = is_too_hot;
    }

    /// Keeps the light blinking. Call it ten times a second.
    pub fn signal(&mut self, signal: Signal) {
        let (lit, period) = match signal {
            Signal::Working => (1000, 2000),
            Signal::Idle => (200, 4000),
            Signal::Error => (200, 400),
            Signal::PrimeFound => (1, 1),
        };
        self.led.iter_mut().for_each(|led| led.set(self.start.elapsed().as_millis() % period < lit));
    }
}
