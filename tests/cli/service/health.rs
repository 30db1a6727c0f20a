//! Signs of health: `status`, the sensors, the light, the hook and systemd.

use super::{LONG, RUN, is_too_slow};
use crate::support::{Running, Scratch, program, wait_until};
use serde_json::{Value, json};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;

const THERMOMETER: &str = "root/sys/class/thermal/thermal_zone0/temp";
const ALARM: &str = "root/sys/class/hwmon/hwmon1/in0_lcrit_alarm";
const LIGHT: &str = "root/sys/class/leds/ACT/brightness";

fn pi_with_work(lines: &str) -> Scratch {
    let pi = Scratch::with_work(lines);
    pi.write("root/sys/class/thermal/thermal_zone0/type", "cpu-thermal\n");
    pi.write(THERMOMETER, "50000\n");
    pi.write("root/sys/class/hwmon/hwmon1/name", "rpi_volt\n");
    pi.write(ALARM, "0\n");
    pi.write("root/sys/class/leds/ACT/trigger", "none [mmc0] timer\n");
    pi.write("root/sys/class/leds/ACT/max_brightness", "255\n");
    pi
}

#[test]
fn status_follows_a_job_from_life_to_death() {
    let pi = pi_with_work(&format!("Test={LONG}\nTest=31\n"));
    pi.write("root/sys/class/hwmon/hwmon2/name", "ina226\n");
    pi.write("root/sys/class/hwmon/hwmon2/power1_input", "4000000\n");
    let running = pi.on_board("run --threads 1 --checkpoint-every 1s");
    wait_until("it has saved", || pi.path(&format!("checkpoints/ll-{LONG}.ckpt")).exists());
    let status = pi.wait_for_status("it has a speed", |status| status["jobs"][0]["ms-per-iteration"].is_number());
    let expected = json!({"version": 1, "alive": true, "state": "working", "pid": running.child.id(), "queued": 2,
        "temperature": 50.0, "throttled": false, "undervoltage": false, "watts": 4.0});
    expected.as_object().unwrap().iter().for_each(|(key, value)| assert_eq!(&status[key], value, "{key}"));
    let job = |key: &str| status["jobs"][0][key].as_f64().unwrap();
    assert_eq!((job("exponent"), job("total"), job("errors")), (LONG.into(), (LONG - 2).into(), 0.0));
    let seconds = job("ms-per-iteration") / 1e3;
    assert!((job("eta-seconds") / seconds - (job("total") - job("iteration"))).abs() < 1.0);
    assert!((job("joules-per-iteration") / seconds - 4.0).abs() < 1e-6);
    let text = pi.on_board("status --prometheus-file metrics.prom").wait().stdout;
    assert!(["alive", "50.0 °C", "ms/iter", "ETA", "4.0 W"].iter().all(|word| text.contains(word)), "{text}");
    let metrics = pi.read("metrics.prom");
    assert!(
        metrics.contains("\neciton_temperature_celsius 50\n")
            && metrics.contains(&format!("eciton_errors{{work=\"ll-{LONG}\"}} 0\n"))
    );
    running.stop(libc::SIGKILL);
    let status = pi.json("status");
    assert_eq!(
        [&status["alive"], &status["state"], &status["jobs"][0]["state"]],
        [&json!(false), &json!("dead"), &json!("stopped")]
    );
    assert!(status["jobs"][0]["percent"].as_f64() > Some(0.0));
}

#[test]
fn watching_repeats_until_the_reader_leaves() {
    let scratch = Scratch::new();
    let mut command = std::process::Command::new("sh");
    command.args(["-c", "\"$@\" status --watch --json | head -2", "sh"]).args(program()).current_dir(scratch.path(""));
    assert_eq!(Running::start(&mut command).wait().json_lines().len(), 2);
}

#[test]
fn other_sensors_are_read() {
    let board = Scratch::new();
    board.write("root/sys/devices/platform/soc/soc:firmware/get_throttled", "50005\n");
    board.write("root/sys/class/hwmon/hwmon0/name", "cpu_thermal\n");
    board.write("root/sys/class/hwmon/hwmon0/temp1_input", "61200\n");
    board.write("root/sys/class/powercap/intel-rapl:0/name", "package-0\n");
    board.write("root/sys/class/powercap/intel-rapl:0/energy_uj", "1000\n");
    let text = board.on_board("status").wait().stdout;
    assert!(text.contains("61.2 °C, THROTTLED, UNDERVOLTAGE, 0.0 W"), "{text}");
    board.write("root/sys/devices/platform/soc/soc:firmware/get_throttled", "50000\n");
    assert!(board.on_board("status").wait().stdout.contains("not throttled, voltage good"));
    board.write("root/sys/class/thermal/cooling_device0/type", "cpufreq-cpu0\n");
    board.write("root/sys/class/thermal/cooling_device0/cur_state", "2\n");
    wait_until("a rising counter shows as power", || {
        let mut reader = board.on_board("status --json");
        let mut microjoules = 1000;
        wait_until("it has measured", || {
            microjoules += 1000;
            board.replace("root/sys/class/powercap/intel-rapl:0/energy_uj", microjoules.to_string());
            reader.has_ended()
        });
        reader.wait().last_json()["watts"].as_f64().is_some_and(|watts| (0.001..10.0).contains(&watts))
    });
    assert_eq!(board.on_board("status --json").wait().last_json()["throttled"], true);
}

#[test]
fn heat_pauses_the_work_until_it_is_well_below_the_limit() {
    let pi = pi_with_work(&format!("Test={LONG}\n"));
    let running = pi.on_board("run --threads 1 --temperature-limit 70");
    pi.wait_for_status("it works", |status| status["jobs"][0]["state"] == "working");
    pi.replace(THERMOMETER, "70000");
    let paused = pi.wait_for_status("it pauses", |status| status["jobs"][0]["state"] == "paused");
    // The voltage drop shows when the service has seen the new temperature.
    pi.replace(THERMOMETER, "66000");
    pi.replace(ALARM, "1");
    pi.wait_for_status("it has looked", |status| status["undervoltage-events"] == 1);
    let later =
        |status: &Value| status["jobs"][0]["updated"].as_u64() > paused["jobs"][0]["updated"].as_u64().map(|it| it + 1);
    let status = pi.wait_for_status("time has passed", later);
    assert_eq!(
        (&status["state"], &status["jobs"][0]["iteration"]),
        (&json!("paused"), &paused["jobs"][0]["iteration"])
    );
    pi.replace(THERMOMETER, "65000");
    pi.wait_for_status("it goes on", |status| {
        status["jobs"][0]["iteration"].as_u64() > paused["jobs"][0]["iteration"].as_u64()
    });
    pi.replace(THERMOMETER, "90000");
    pi.wait_for_status("it pauses", |status| status["jobs"][0]["state"] == "paused");
    assert!(running.stop(libc::SIGTERM).succeeds().stderr.contains("65.0 °C: resumed"));
}

#[test]
fn undervoltage_brings_the_check_forward() {
    if is_too_slow() {
        return;
    }
    let pi = pi_with_work("PRP=1,2,521009,-1\n");
    let running = pi.on_board("run --threads 1 --inject-fault 50 --proof-power 0");
    let before = pi.wait_for_status("the fault is in", |status| status["jobs"][0]["iteration"].as_u64() > Some(50));
    assert_eq!(before["jobs"][0]["errors"], 0);
    pi.replace(ALARM, "1");
    pi.wait_for_status("it is caught", |status| {
        assert!(status["jobs"][0]["iteration"].as_u64() < Some(200_000), "only the usual check would catch it");
        status["jobs"][0]["errors"] == 1
    });
    assert!(running.stderr().contains("undervoltage"));
}

#[test]
fn the_light_tells_four_states_apart() {
    let pi = pi_with_work("");
    // How often it changes, and how much of the time it is on, over four seconds that it spends in one state.
    let pattern = || {
        let start = std::time::Instant::now();
        let look = |_| {
            std::thread::sleep(Duration::from_millis(20));
            pi.read(LIGHT).parse::<u8>().ok().map(|brightness| brightness == 255)
        };
        let looks: Vec<bool> = (0..).take_while(|_| start.elapsed().as_secs() < 4).filter_map(look).collect();
        (
            looks.windows(2).filter(|pair| pair[0] != pair[1]).count(),
            100 * looks.iter().filter(|&&lit| lit).count() / looks.len().max(1),
        )
    };
    let running = pi.on_board("run --threads 1 --led ACT");
    wait_until("it flashes", || matches!(pattern(), (1..=3, 1..=15)));
    pi.replace("worktodo.txt", format!("Test={LONG}\n"));
    wait_until("it blinks slowly", || matches!(pattern(), (3..=6, 30..=70)));
    pi.replace("worktodo.txt", "Test=15\n");
    wait_until("it blinks fast", || matches!(pattern(), (10.., _)));
    pi.replace("worktodo.txt", "Test=127\n");
    wait_until("the prime is found", || pi.results().len() == 1);
    wait_until("it stays on", || pattern() == (0, 100));
    running.stop(libc::SIGTERM).succeeds();
    assert_eq!((pi.read(LIGHT), pi.read("root/sys/class/leds/ACT/trigger")), ("0".into(), "mmc0".into()));
    assert!(
        pi.on_board("run --exit-when-done --led gpio:nowhere:1").wait().succeeds().stderr.contains("no status light")
    );
}

#[test]
fn the_hook_gets_results_and_failures_as_data() {
    let line = "Test=$(touch ran)\"`touch ran`";
    let scratch = Scratch::with_work(&format!("Test=31\n{line}\nTest=61\n"));
    scratch.write("eciton.toml", "hook = 'cat >> $ECITON_EVENT.json; echo noise; exit 3'");
    let ended = scratch.run(&format!("{RUN} --json"));
    assert!(ended.json_lines().len() == 2 && ended.stderr.contains("The hook failed"));
    assert_eq!(scratch.read("result.json"), scratch.read("results.txt"));
    let failure: Value = serde_json::from_str(&scratch.read("failure.json")).unwrap();
    assert_eq!((&failure["line"], &failure["line-number"]), (&json!(line), &json!(2)));
    assert!(!scratch.path("ran").exists());
    scratch.write("eciton.toml", "hook = 'sleep 1000'\nhook-timeout = '100ms'");
    assert!(scratch.run(RUN).succeeds().stderr.contains("ended after 100ms"));
}

#[test]
fn systemd_hears_of_the_start_of_life_and_of_the_stop() {
    let scratch = Scratch::with_work(&format!("Test={LONG}\n"));
    let path = scratch.path("notify").to_str().unwrap().to_owned();
    for (name, address) in
        [(path.clone(), SocketAddr::from_pathname(&path)), (format!("@{path}"), SocketAddr::from_abstract_name(&path))]
    {
        let socket = UnixDatagram::bind_addr(&address.unwrap()).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(600))).unwrap();
        let mut messages = std::iter::repeat_with(|| {
            let mut buffer = [0; 1000];
            let length = socket.recv(&mut buffer).unwrap();
            String::from_utf8(buffer[..length].to_vec()).unwrap()
        });
        let mut command = scratch.command("run --threads 1");
        let mut running = Running::start(command.env("NOTIFY_SOCKET", name).env("WATCHDOG_USEC", "300000"));
        assert_eq!(messages.next().unwrap(), "READY=1");
        assert!(messages.next().unwrap().starts_with(&format!("STATUS=working, M{LONG} ")));
        assert_eq!(messages.by_ref().filter(|message| message == "WATCHDOG=1").take(4).count(), 4);
        running.signal(libc::SIGTERM);
        assert!(messages.any(|message| message == "STOPPING=1"));
        running.wait().succeeds();
    }
}

#[test]
fn systemd_accepts_the_unit() {
    let scratch = Scratch::new();
    let unit = include_str!("../../../cross/package/eciton.service");
    scratch.write("eciton.service", unit.replace("/usr/bin/eciton", env!("CARGO_BIN_EXE_eciton")));
    let mut command = std::process::Command::new("systemd-analyze");
    match command.args(["verify", "--man=no"]).arg(scratch.path("eciton.service")).output() {
        Ok(output) => assert!(
            output.status.success() && !String::from_utf8_lossy(&output.stderr).contains("eciton"),
            "{output:?}"
        ),
        Err(_) => eprintln!("skipped: systemd-analyze is not installed"),
    }
}

#[test]
fn status_says_what_the_errors_point_to() {
    let pi = pi_with_work("Test=127\nTest=131\n");
    let problems = || pi.on_board("status --json").wait().last_json()["problems"].to_string();
    pi.run(&format!("{RUN} --inject-fault 50")).succeeds();
    assert!(problems().contains("round-off: 2. That points to bad hardware"), "{}", problems());
    pi.replace(THERMOMETER, "84000");
    assert!(problems().contains("84 °C, which points to heat"), "{}", problems());
    pi.replace(ALARM, "1");
    assert!(pi.on_board("status").wait().stdout.contains("points to a weak power supply"));

    // Round-off is no fault of the board, and old errors are forgotten.
    let mut results = pi.results();
    (results[0]["error-code"], results[1]["timestamp"]) = ("00000300".into(), "2001-02-03 04:05:06".into());
    pi.replace("results.txt", format!("{}\n{}\n", results[0], results[1]));
    assert_eq!(problems(), "[]");

    // A job counts while it runs, and then by its checkpoint.
    let running = pi.on_board(&format!("ll {LONG} --threads 1 --inject-fault 1"));
    wait_until("it has gone back", || problems().contains("round-off: 1."));
    running.stop(libc::SIGTERM).succeeds();
    assert!(problems().contains("round-off: 1."), "{}", problems());
}
