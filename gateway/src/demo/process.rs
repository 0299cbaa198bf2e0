//! The tank and its pump, behind the simulated devices.

use std::time::Duration;

use anyhow::Context;
use tagway_bus::{Bus, Kind, Reading, Timestamp, Value};

pub(super) const STEP: Duration = Duration::from_millis(100);
const FULL_SPEED: f64 = 1500.0;

pub(super) struct Process {
    seconds: f64,
    /// In per cent, revolutions a minute, degrees Celsius and kilowatt-hours.
    level: f64,
    speed: f64,
    temperature: f64,
    energy: f64,
}

impl Default for Process {
    fn default() -> Self {
        Self { seconds: 0.0, level: 62.0, speed: 0.0, temperature: 32.0, energy: 1520.0 }
    }
}

impl Process {
    /// Reads what has been written to the devices, and sets what they measure.
    pub(super) fn step(&mut self, devices: &Bus) -> anyhow::Result<()> {
        let catalog = devices.catalog();
        let id = |name: &str| catalog.find(name).with_context(|| format!("the demo has no tag {name}"));
        let read = |name| {
            anyhow::Ok(
                devices
                    .sample(id(name)?)
                    .value
                    .and_then(|value| value.nearest(Kind::Double)?.as_f64())
                    .unwrap_or(0.0),
            )
        };
        let (wanted, outlet) = (read("drive.Command.Run")? * read("drive.Command.Setpoint")?, read("io.y1")?);
        let (step, seconds) = (STEP.as_secs_f64(), self.seconds);
        let wave = |period: f64| (seconds * std::f64::consts::TAU / period).sin();

        self.seconds += step;
        self.speed += (wanted - self.speed).clamp(-400.0 * step, 400.0 * step);
        let load = self.speed / FULL_SPEED;
        let (inflow, outflow) = (0.9 + 0.25 * wave(47.0), 1.3 * outlet * load * (self.level / 100.0).sqrt());
        self.level = (self.level + step * (inflow - outflow) * 0.9).clamp(0.0, 100.0);
        self.temperature += step * (24.0 + 32.0 * load - self.temperature) / 12.0;
        let (voltage, current) =
            (231.0 - 3.0 * load + 0.6 * wave(19.0), 14.0 * load * load * (0.6 + 0.4 * outlet));
        self.energy += 3.0 * voltage * current * step / 3.6e6;

        let values = [
            ("lomikont.level", self.level),
            ("lomikont.temperature", self.temperature),
            ("pressure.pv", 0.4 + load * load * (5.2 - 1.4 * outlet + 0.05 * wave(5.0))),
            // It shakes while its speed changes.
            (
                "io.vibration",
                load * (2.4 + 0.2 * wave(3.0)) + ((wanted - self.speed).abs() / 400.0).min(1.0) * load * 3.0,
            ),
            ("drive.Status.Speed", self.speed.round()),
            ("drive.Status.Temperature", self.temperature + 9.0 * load),
            ("meter.voltage", voltage),
            ("meter.current", current),
            ("meter.energy", self.energy),
        ];
        for (name, value) in values {
            devices.publish([Reading::good(
                id(name)?,
                Value::Double((value * 100.0).round() / 100.0),
                Timestamp::now(),
            )]);
        }
        Ok(())
    }
}
