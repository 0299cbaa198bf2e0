//! What the master knows of one device, and what it asks next. It has no I/O.

use std::collections::VecDeque;

use arcstr::ArcStr;
use tagway_hart::{Address, Command, Identity, Status, Variable};

use super::place::Place;

/// A command that has been ignored this many times in a row is taken to be unknown to the device.
const STRIKES: u8 = 2;

/// A device as the plant file describes it.
#[derive(Clone, Default)]
pub(super) struct Description {
    pub(super) address: u8,
    pub(super) device_id: Option<u32>,
    pub(super) device_type: Option<u16>,
    pub(super) accepts_replacement: bool,
    pub(super) acknowledges_changes: bool,
    pub(super) places: Vec<Place>,
}

pub(super) struct Transmitter {
    pub(super) description: Description,
    /// Of the device that we take values from.
    pub(super) identity: Option<Identity>,
    /// Whether that device is known to be the one at the address now.
    pub(super) is_identified: bool,
    pub(super) lacks_command_9: bool,
    /// The rest of this poll.
    pub(super) plan: VecDeque<Command>,
    /// The commands for settings that are to be read anew.
    stale: Vec<Command>,
    postponed: Vec<Command>,
    /// Whether the last status said that the configuration has changed.
    changed: bool,
    polls: usize,
    ignored: Option<(Command, u8)>,
}

impl Transmitter {
    pub(super) fn new(description: &Description) -> Self {
        Self {
            description: description.clone(),
            identity: None,
            is_identified: false,
            lacks_command_9: false,
            plan: VecDeque::new(),
            stale: Vec::new(),
            postponed: Vec::new(),
            changed: false,
            polls: 0,
            ignored: None,
        }
    }

    /// Where command 0 goes. Some devices take it only in a short frame.
    pub(super) fn search_address(&self) -> Address {
        match (
            self.description.device_type.map(u16::to_be_bytes),
            self.description.device_id.map(u32::to_be_bytes),
        ) {
            (Some([a, b]), Some([_, c, d, e])) => Address::Long([a & 0x3F, b, c, d, e]),
            _ => Address::Poll(self.description.address),
        }
    }

    /// Takes the reply to command 0. Gives the device that it has replaced, or why it is not taken.
    pub(super) fn identify(&mut self, found: Identity) -> Result<Option<Address>, ArcStr> {
        let (at, replaced) = (
            self.search_address(),
            self.identity.map(|known| known.address()).filter(|&known| known != found.address()),
        );
        if let Some(wanted) = self.description.device_id.filter(|&wanted| wanted != found.device_id) {
            return Err(arcstr::format!(
                "another device, {}, is at {at}, and the plant file has device_id = 0x{wanted:06X}",
                found.address()
            ));
        }
        if let Some(replaced) = replaced.filter(|_| !self.description.accepts_replacement) {
            return Err(arcstr::format!(
                "another device, {}, has replaced {replaced} at {at}; restart the node to take it, or set `accept_replacement`",
                found.address()
            ));
        }
        self.lacks_command_9 = found.revision < 6 || self.lacks_command_9 && replaced.is_none();
        (self.identity, self.is_identified, self.stale) = (Some(found), true, self.settings());
        self.changed = false;
        self.begin_poll();
        Ok(replaced)
    }

    pub(super) fn begin_poll(&mut self) {
        self.plan.clear();
        if !self.is_identified {
            return self.plan.push_back(Command::ReadIdentity);
        }
        self.plan_variables();
        self.stale.append(&mut self.postponed);
        // While the flag stands, a further change cannot raise it. So the settings are read in turn.
        let settings = self.settings();
        self.polls += 1;
        if self.changed && self.stale.is_empty() && !settings.is_empty() {
            self.stale.push(settings[self.polls % settings.len()].clone());
        }
        if self.description.places.contains(&Place::MoreStatus) {
            self.plan.push_back(Command::ReadMoreStatus);
        }
    }

    /// Command 9 gives each variable's own status, so it is preferred.
    pub(super) fn plan_variables(&mut self) {
        let wants = |code| {
            self.description
                .places
                .iter()
                .any(|place| matches!(*place, Place::Variable(own) | Place::Unit(own) if own == code))
        };
        let codes: Vec<u8> =
            (Variable::PV..=Variable::QV).chain(0..Variable::PERCENT).filter(|&code| wants(code)).collect();
        let (dynamic, own) = codes.split_at(codes.partition_point(|&code| code >= Variable::PV));
        self.plan
            .retain(|command| !matches!(command, Command::ReadVariables(_) | Command::ReadCurrentAndPercent));
        if wants(Variable::PERCENT) || wants(Variable::CURRENT) && !self.lacks_command_9 {
            self.plan.push_front(Command::ReadCurrentAndPercent);
        }
        let slots = if self.identity.is_some_and(|identity| identity.revision >= 7) { 8 } else { 4 };
        own.chunks(slots).rev().for_each(|codes| self.plan.push_front(Command::ReadVariables(codes.into())));
        // With no variable wanted, it still shows that the device lives, and whether it has been changed.
        if self.lacks_command_9 || dynamic.is_empty() && self.plan.is_empty() {
            self.plan.push_front(Command::ReadDynamicVariables);
        } else if !dynamic.is_empty() {
            self.plan.push_front(Command::ReadVariables(dynamic.into()));
        }
    }

    /// It stays the same until it is [done](Self::done).
    pub(super) fn next_command(&mut self) -> Option<Command> {
        if self.plan.is_empty() && self.is_identified && !self.stale.is_empty() {
            self.plan.push_back(self.stale.remove(0));
        }
        self.plan.front().cloned()
    }

    pub(super) fn done(&mut self, command: &Command) {
        self.plan.retain(|planned| planned != command);
        self.ignored.take_if(|(ignored, _)| ignored == command);
    }

    /// The next command got no reply. Whoever answers at the address next may be another device.
    pub(super) fn lost(&mut self) {
        if let Some(command) = self.plan.pop_front().filter(|command| *command != Command::ReadIdentity) {
            let strikes = self
                .ignored
                .take()
                .filter(|(ignored, _)| *ignored == command)
                .map_or(0, |(_, strikes)| strikes);
            self.ignored = Some((command, strikes.saturating_add(1)));
        }
        self.is_identified = false;
    }

    /// Whether the device answers command 0, and never this one.
    pub(super) fn ignores(&self, command: &Command) -> bool {
        let is_optional = !matches!(command, Command::ReadIdentity | Command::ReadDynamicVariables);
        is_optional
            && self
                .ignored
                .as_ref()
                .is_some_and(|(ignored, strikes)| ignored == command && *strikes >= STRIKES)
    }

    pub(super) fn note_status(&mut self, status: Status) {
        let was_changed = std::mem::replace(&mut self.changed, status.has(Status::CONFIGURATION_CHANGED));
        if self.changed && !was_changed || status.has(Status::COLD_START) {
            self.stale = self.settings();
            // First, so that a change during the reading raises the flag again.
            if self.changed && self.description.acknowledges_changes {
                self.stale.insert(0, Command::ResetChangedFlag(None));
            }
        }
    }

    /// A setting that could not be read is asked for again in the next poll.
    pub(super) fn postpone(&mut self, command: &Command) {
        self.postponed.extend(self.settings().into_iter().filter(|setting| setting == command));
    }

    fn settings(&self) -> Vec<Command> {
        let mut commands: Vec<Command> =
            self.description.places.iter().filter_map(|place| place.setting()).collect();
        commands.sort_by_key(|command| command.encode().0);
        commands.dedup();
        commands
    }
}
