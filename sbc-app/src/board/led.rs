//! A status light: one of the kernel's LEDs, or an LED on a GPIO line.

use super::system::{self, entries, read};
use anyhow::{Context, Result};
use linux_embedded_hal::CdevPin;
use linux_embedded_hal::gpio_cdev::{Chip, Line, LineRequestFlags};
use std::fs;
use std::path::PathBuf;

/// A light. Dropping it gives a kernel LED back to what drove it before.
pub struct Led {
    device: Device,
    inverted: bool,
    lit: Option<bool>,
}

enum Device {
    Kernel { folder: PathBuf, full: String, trigger: String },
    Gpio(CdevPin),
}

impl Led {
    /// Opens `ACT` (a name in `/sys/class/leds`), `gpio:CHIP:OFFSET` or `gpio:LINE NAME`.
    pub fn open(name: &str, inverted: bool) -> Result<Self> {
        let device: Device = match name.strip_prefix("gpio:") {
            Some(line) => {
                let line = find_line(line).context("no such GPIO line can be opened: see `gpioinfo`")?;
                Device::Gpio(CdevPin::new(line.request(LineRequestFlags::OUTPUT, inverted.into(), "eciton")?)?)
            }
            None => {
                let folder = system::path("sys/class/leds").join(name);
                let triggers = read(folder.join("trigger")).context("it is not in /sys/class/leds")?;
                let trigger = triggers.split(['[', ']']).nth(1).unwrap_or("none").to_owned();
                // A brightness of 0 also clears the trigger.
                fs::write(folder.join("brightness"), "0").context("its brightness cannot be written")?;
                Device::Kernel { full: read(folder.join("max_brightness")).unwrap_or("1".into()), folder, trigger }
            }
        };
        Ok(Self { device, inverted, lit: None })
    }

    /// Turns it on or off. A light that fails is no reason to stop work.
    pub fn set(&mut self, lit: bool) {
        if self.lit.replace(lit) == Some(lit) {
            return;
        }
        let high = lit != self.inverted;
        match &self.device {
            Device::Kernel { folder, full, .. } => {
                drop(fs::write(folder.join("brightness"), if high { full } else { "0" }))
            }
            Device::Gpio(pin) => drop(pin.set_value(high.into())),
        }
    }
}

impl Drop for Led {
    fn drop(&mut self) {
        self.set(false);
        if let Device::Kernel { folder, trigger, .. } = &self.device {
            drop(fs::write(folder.join("trigger"), trigger));
        }
    }
}

/// Chips are renumbered between kernels, so a chip may go by its label and a line by its name.
fn find_line(name: &str) -> Option<Line> {
    let mut chips = entries(system::path("dev"), "gpiochip").into_iter().filter_map(|path| Chip::new(path).ok());
    match name.rsplit_once(':').and_then(|(chip, offset)| Some((chip, offset.parse::<u32>().ok()?))) {
        Some((wanted, offset)) => {
            chips.find(|chip| [chip.label(), chip.name()].contains(&wanted))?.get_line(offset).ok()
        }
        None => chips.find_map(|chip| chip.lines().find(|line| line.info().is_ok_and(|it| it.name() == Some(name)))),
    }
}
