//! A controller's retained variables, on disk.

use std::path::Path;
use std::time::Duration;

use arcstr::ArcStr;
use tagway_bus::{Reading, Timestamp, WriteError, WriteRequest};
use tagway_control::{Machine, Variable};
use tokio::task::JoinSet;
use tokio::time::Instant;

use super::mirror::Mirror;
use super::{Controller, values};
use crate::memory::retained::Retained;

/// How often they are saved while programs change them.
const INTERVAL: Duration = Duration::from_secs(1);

pub(super) struct Saving {
    /// `None` while it is being saved, and if nothing is retained.
    file: Option<Retained>,
    under_way: JoinSet<Retained>,
    due: Instant,
    /// Writes to retained variables, which are answered once they are on disk.
    pub(super) waiting: Vec<WriteRequest>,
}

fn retained(controller: &Controller) -> impl Iterator<Item = (usize, &Variable)> {
    controller.programs.program.variables().iter().enumerate().filter(|(_, variable)| variable.retain)
}

fn open(controller: &Controller, data_dir: &Path) -> anyhow::Result<Option<Retained>> {
    retained(controller)
        .next()
        .map(|_| Retained::open(data_dir, &format!("controller-{}", controller.name)))
        .transpose()
}

impl Saving {
    /// Gives `machine` what was saved.
    pub(super) fn open(
        controller: &Controller,
        machine: &mut Machine,
        data_dir: &Path,
    ) -> anyhow::Result<Self> {
        let file = open(controller, data_dir)?;
        for (index, variable) in retained(controller).filter(|_| controller.starts_warm) {
            let saved = file
                .as_ref()
                .and_then(|file| file.reading(controller.gauges[0], &variable.name.to_uppercase())?.value);
            if let Some(Err(cause)) = saved.map(|value| machine.set(index, &values::taken(&value))) {
                machine
                    .halt(&format!("the retained value {cause}; write run to start with its initial value"));
            }
        }
        Ok(Self { file, under_way: JoinSet::new(), due: Instant::now(), waiting: Vec::new() })
    }

    /// Opens the file if a changed controller is the first to need it.
    pub(super) fn succeed(&mut self, controller: &Controller, data_dir: &Path) -> anyhow::Result<()> {
        if self.file.is_none() && self.under_way.is_empty() {
            self.file = open(controller, data_dir)?;
        }
        Ok(())
    }

    pub(super) fn is_due(&self) -> bool {
        self.file.is_some() && (!self.waiting.is_empty() || Instant::now() >= self.due)
    }

    pub(super) fn hurry(&mut self) {
        self.due = Instant::now();
    }

    /// Waits for the save that is under way. `None` if none is.
    pub(super) async fn finish(&mut self) -> Option<()> {
        self.file = self.under_way.join_next().await?.ok();
        Some(())
    }

    /// Starts to save, if anything is unsaved and the last save is over.
    pub(super) fn begin(&mut self, mirror: &mut Mirror) {
        let Some(mut file) =
            self.file.take_if(|file| mirror.is_unsaved || file.is_stale() || !self.waiting.is_empty())
        else {
            return;
        };
        (mirror.is_unsaved, self.due) = (false, Instant::now() + INTERVAL);
        let (controller, requests, now) =
            (&mirror.controller, std::mem::take(&mut self.waiting), Timestamp::now());
        let reading = |index| Reading::good(controller.gauges[0], mirror.value(index), now);
        let values: Vec<_> = retained(controller)
            .map(|(index, variable)| (variable.name.to_uppercase(), reading(index)))
            .collect();
        let name = controller.name.clone();
        self.under_way.spawn_blocking(move || {
            let had_failed = file.is_stale();
            let outcome = file.save(values.iter().map(|(name, reading)| (name.as_str(), reading)));
            let outcome = outcome.map_err(|error| ArcStr::from(format!("{error:#}")));
            if !had_failed && let Err(error) = &outcome {
                tracing::warn!("{name}: {error}");
            }
            requests
                .into_iter()
                .for_each(|request| request.answer(outcome.clone().map_err(WriteError::Unknown)));
            file
        });
    }
}
