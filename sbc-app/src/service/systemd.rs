//! Tells systemd that the service is ready, what it is doing, and that it is alive.

use std::env;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::{Duration, Instant};

/// The way to the service manager. Without one, it does nothing.
pub struct Systemd {
    socket: Option<(UnixDatagram, SocketAddr)>,
    watchdog: Option<Duration>,
    last_fed: Option<Instant>,
    status: String,
}

impl Systemd {
    /// Reads the environment that systemd gives to a service.
    pub fn connect() -> Self {
        let socket = env::var_os("NOTIFY_SOCKET").and_then(|name| {
            let address = match name.as_bytes() {
                [b'@', name @ ..] => SocketAddr::from_abstract_name(name),
                _ => SocketAddr::from_pathname(&name),
            };
            let socket = UnixDatagram::unbound().ok()?;
            socket.set_nonblocking(true).ok()?;
            Some((socket, address.ok()?))
        });
        let number = |name: &str| env::var(name).ok()?.parse::<u64>().ok();
        let ours: bool = number("WATCHDOG_PID").is_none_or(|pid| pid == u64::from(std::process::id()));
        let watchdog: Option<Duration> = number("WATCHDOG_USEC").filter(|_| ours).map(Duration::from_micros);
        Self { socket, watchdog, last_fed: None, status: String::new() }
    }

    /// Sends `KEY=value`.
    pub fn send(&self, message: &str) {
        if let Some((socket, address)) = &self.socket {
            drop(socket.send_to_addr(message.as_bytes(), address));
        }
    }

    /// Sets the line that `systemctl status` shows.
    pub fn show(&mut self, status: String) {
        if status != self.status {
            self.send(&format!("STATUS={status}"));
            self.status = status;
        }
    }

    /// Feeds the watchdog, if a third of its period has passed.
    pub fn feed_watchdog(&mut self) {
        if self.watchdog.is_some_and(|period| self.last_fed.is_none_or(|fed| fed.elapsed() >= period / 3)) {
            self.send("WATCHDOG=1");
            self.last_fed = Some(Instant::now());
        }
    }
}
