//! The primary's side: bringing the other node into step, waiting for it, and doing without it.

use std::collections::BTreeMap;
use std::time::Duration;

use tagway_proto::nodes::v1::{Changes, Plea};

use crate::replica::Replica;
use crate::{Member, Word};

/// How long a copy of the state may take before another is sent.
const COPY_TIME: Duration = Duration::from_secs(1);
/// How long a plea is repeated.
pub(crate) const PLEA_TIME: Duration = Duration::from_secs(1);
/// One that has taken over for a failure hands over for one only after this long without any.
pub(crate) const CALM_TIME: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Phase {
    /// Scans do not wait for it.
    Copying,
    /// They do, but no view can name it yet.
    Joining,
    /// The view names it, or a swap that is under way may. Only a newer view ends that.
    Named,
}

pub(crate) struct Partner {
    pub(crate) member: Member,
    pub(crate) phase: Phase,
    /// The scan from which it is sent changes. `None` until a copy has gone.
    since: Option<u64>,
    confirmed: Option<u64>,
    /// Since it last showed that it keeps up.
    pub(crate) silence: Duration,
    pub(crate) reach: u32,
}

impl Partner {
    pub(crate) fn new(member: Member, phase: Phase) -> Self {
        Self { member, phase, since: None, confirmed: None, silence: Duration::ZERO, reach: 0 }
    }
}

#[derive(Default)]
pub(crate) struct Primary {
    pub(crate) partner: Option<Partner>,
    pub(crate) released: u64,
    /// The slots that the partner may lack, each with the scan that last changed it.
    unconfirmed: BTreeMap<u32, u64>,
    /// With how much longer it is made.
    pub(crate) plea: Option<(Plea, Duration)>,
    /// For how long the partner has reached more outputs than we do.
    pub(crate) outreached: Duration,
    /// How much of [`CALM_TIME`] is left.
    pub(crate) unrest: Duration,
}

impl Primary {
    pub(crate) fn new(released: u64, unrest: Duration) -> Self {
        Self { released, unrest, ..Self::default() }
    }

    /// Forgets what the partner has.
    pub(crate) fn start_over(&mut self) {
        self.unconfirmed.clear();
        self.partner.iter_mut().for_each(|partner| (partner.since, partner.confirmed) = (None, None));
    }

    pub(crate) fn note(&mut self, changes: &[(u32, u64)], scan: u64) {
        match self.partner {
            Some(_) => self.unconfirmed.extend(changes.iter().map(|&(slot, _)| (slot, scan))),
            None => self.unconfirmed.clear(),
        }
    }

    /// Takes in the other node's word, and says whether it needs a copy.
    pub(crate) fn hear(&mut self, from: &Member, word: &Word, replica: &Replica) -> bool {
        let Some(partner) = self.partner.as_mut().filter(|partner| partner.member == *from) else {
            let is_free = self.partner.as_ref().is_none_or(|partner| partner.phase != Phase::Named);
            if is_free {
                self.partner = Some(Partner::new(from.clone(), Phase::Copying));
            }
            return is_free;
        };
        partner.reach = word.reach;
        if word.term == replica.term
            && partner.since.is_some_and(|since| (since..=replica.scan).contains(&word.scan))
        {
            if partner.confirmed != Some(word.scan) || word.scan == replica.scan {
                partner.silence = Duration::ZERO;
            }
            (partner.since, partner.confirmed) = (Some(word.scan), Some(word.scan));
            self.unconfirmed.retain(|_, changed| *changed > word.scan);
        }
        false
    }

    /// What the partner is to be sent now.
    pub(crate) fn changes(&mut self, replica: &Replica) -> Changes {
        match self
            .partner
            .as_mut()
            .map(|partner| partner.since.replace(partner.since.unwrap_or(replica.scan)))
        {
            Some(Some(since)) => replica.changes(since, self.unconfirmed.keys().copied().collect()),
            Some(None) => replica.copy(),
            None => replica.changes(replica.scan, Vec::new()),
        }
    }

    /// Moves the partner on a phase, or drops one that no view can name. `may_join` is whether the arbiter
    /// answers: a swap with no answer would tie us to the partner, and bring nothing.
    pub(crate) fn review(&mut self, patience: Duration, may_join: bool) {
        let Some(partner) = &mut self.partner else { return };
        match partner.phase {
            Phase::Copying if partner.silence >= COPY_TIME => self.partner = None,
            Phase::Joining if partner.silence >= patience => self.partner = None,
            Phase::Copying | Phase::Joining
                if may_join && partner.confirmed.is_some() && partner.silence < patience =>
            {
                partner.phase =
                    if partner.confirmed >= Some(self.released) { Phase::Named } else { Phase::Joining };
            }
            _ => {}
        }
    }

    /// The last scan that is safe, if that is a new one.
    pub(crate) fn release(&mut self, replica: &Replica) -> Option<u64> {
        let safe = match &self.partner {
            Some(partner) if partner.phase != Phase::Copying => partner.confirmed?,
            _ => replica.scan,
        };
        (safe > self.released).then(|| self.released = safe).map(|()| safe)
    }
}
