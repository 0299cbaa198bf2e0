//! `tagway replay`.

use std::io::{self, BufWriter};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use clap::Args;
use tagway_control::Language;

use super::output;
use crate::controller::{Controller, Programs};
use crate::input::{self, Problems};
use crate::replay::{self, plot::Plot, script};

#[derive(Args)]
pub(super) struct Replay {
    /// Program files, in the order that they run; or one plant file
    #[arg(required = true)]
    files: Vec<PathBuf>,
    /// CSV with the header time,name,value
    #[arg(long, value_name = "CSV")]
    inputs: Option<PathBuf>,
    /// The time of the last scan, such as 40m
    #[arg(long, value_parser = input::duration, value_name = "DURATION")]
    until: Duration,
    /// The time between scans; 10ms unless the plant file says otherwise
    #[arg(long, value_parser = input::duration, value_name = "DURATION")]
    cycle: Option<Duration>,
    /// Which of a plant file's controllers, if it has several
    #[arg(long, value_name = "NAME")]
    controller: Option<String>,
    /// The date and time of the first scan, in the cyclogram's time zone
    #[arg(long, default_value = "2024-01-01T00:00", value_parser = local_time, value_name = "TIME")]
    start: jiff::civil::DateTime,
    /// Also print running times, such as a timer's ET, which change in every scan
    #[arg(long)]
    all: bool,
    /// Draw the timing diagram
    #[arg(long, value_name = "SVG")]
    plot: Option<PathBuf>,
}

fn local_time(text: &str) -> Result<jiff::civil::DateTime, &'static str> {
    text.parse().map_err(|_| "write a date and a time with no zone, as in 2026-12-21T06:30")
}

impl Replay {
    pub(super) fn run(self) -> anyhow::Result<()> {
        let problems = Problems::default();
        let mut controller = self.controller(&problems);
        let rows = controller
            .as_ref()
            .ok()
            .zip(self.inputs.as_ref())
            .map(|(controller, path)| script::read(path, &controller.programs, &problems));
        output::note(&problems.to_string());
        let (controller, rows) = (
            controller.as_mut().map_err(|error| anyhow::anyhow!("{error:#}"))?,
            rows.transpose()?.unwrap_or_default(),
        );
        ensure!(!problems.has_errors(), "the files have errors");
        controller.cycle = self.cycle.unwrap_or(controller.cycle);
        ensure!(controller.cycle >= Duration::from_micros(100), "the cycle must be at least 100us");

        let start = controller.programs.program.zone().to_timestamp(self.start)?.as_microsecond();
        let (mut out, mut plot) = (
            script::Writer::new(BufWriter::new(io::stdout().lock()))?,
            self.plot.as_ref().map(|_| Plot::default()),
        );
        let troubles =
            replay::run(controller, &rows, (start, self.until), self.all, |time, variable, value| {
                if let Some(plot) = &mut plot {
                    plot.add(time, variable, value);
                }
                out.row(time, &variable.name, value)
            })?;
        out.finish()?;
        if let Some((path, plot)) = self.plot.as_ref().zip(plot) {
            std::fs::write(path, plot.draw(self.until))
                .with_context(|| format!("cannot write {}", path.display()))?;
        }
        for warning in &troubles.warnings {
            output::note(&format!("warning: {}\n", input::printable(warning)));
        }
        troubles.fault.map_or(Ok(()), |fault| bail!(fault))
    }

    fn controller(&self, problems: &Problems) -> anyhow::Result<Controller> {
        let is_plant =
            |name: &str| Language::of_file(name).is_none() && name.to_lowercase().ends_with(".toml");
        if let [file] = &self.files[..]
            && is_plant(&file.to_string_lossy())
        {
            let mut controllers = super::plant::load(file)?.controllers;
            let names: Vec<_> = controllers.iter().map(|controller| controller.name.to_string()).collect();
            controllers
                .retain(|controller| self.controller.as_ref().is_none_or(|name| controller.name == *name));
            ensure!(
                controllers.len() == 1,
                "choose one controller with --controller; the plant has {names:?}"
            );
            return Ok(controllers.remove(0));
        }
        let programs = Programs::load(&self.files, None, problems)?.context("the programs have errors")?;
        Ok(Controller::new(Default::default(), programs))
    }
}
