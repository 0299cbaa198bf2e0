//! One node's side of a pair. Its role follows from the newest view that it knows.

use std::collections::VecDeque;
use std::time::Duration;

use tagway_proto::nodes::v1::Plea;

use crate::primary::{CALM_TIME, PLEA_TIME, Partner, Phase, Primary};
use crate::replica::Replica;
use crate::{Member, Swap, View, Word};

/// How often the view is read while nothing is proposed. A swap may have been made whose answer was lost.
const READ_INTERVAL: Duration = Duration::from_millis(250);
/// An arbiter that has been silent for this long counts as lost.
const ARBITER_PATIENCE: Duration = Duration::from_secs(2);

/// What both nodes' plant files say.
#[derive(Debug, Clone, Copy)]
pub struct Settings {
    /// How long a standby hears nothing before it takes over.
    pub takeover: Duration,
    /// Whether this node is the one that a new pair prefers.
    pub is_first: bool,
}

impl Settings {
    /// How often to call [`Pair::tick`].
    pub fn beat(&self) -> Duration {
        self.takeover / 4
    }
}

/// What the owner of a [`Pair`] must do.
#[derive(Debug, Clone, PartialEq)]
pub enum Action {
    /// Send this to the other node. It may be lost, late or repeated.
    Send(Word),
    /// Send this to the arbiter, and give any answer to [`Pair::decided`].
    Ask(Swap),
    /// Start scanning, from [`Pair::state`].
    Lead,
    /// Stop scanning. Scans that have not been released may or may not live on in the other node.
    StepDown,
    /// The scans up to this one are safe: send their outputs, and acknowledge their commands.
    Release(u64),
}

/// Where a node stands, for people.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    /// It leads, and the standby is in step.
    Paired,
    /// It leads, and is bringing the other node into step.
    Teaching,
    /// It leads, and hears no other node.
    Alone,
    /// It can take over.
    Standby,
    /// The view gives it no place.
    Waiting,
}

/// One node's side of a pair. After each call, take its [actions](Self::next_action).
pub struct Pair {
    me: Member,
    settings: Settings,
    view: View,
    replica: Replica,
    primary: Option<Primary>,
    actions: VecDeque<Action>,
    reach: u32,
    /// Since the view's primary was heard.
    silence: Duration,
    /// Since the arbiter answered, if it ever has.
    arbiter_silence: Option<Duration>,
    /// What it was last asked, and how long ago.
    asked: (Swap, Duration),
    /// The other node's incarnation: the last that was heard, and the last that had heard this one.
    heard: u64,
    met: Option<u64>,
    /// The last plea of the view's primary.
    plea: Plea,
    is_seizing: bool,
    /// While a swap is wanted, whether the arbiter has answered since.
    is_heard_back: Option<bool>,
}

impl Pair {
    /// `state` is what the controller starts from, should there be no newer one.
    pub fn new(me: Member, settings: Settings, state: Vec<u64>) -> Self {
        Self {
            me,
            settings,
            view: View::default(),
            replica: Replica { slots: state, term: 0, scan: 0 },
            primary: None,
            actions: VecDeque::new(),
            reach: 0,
            silence: Duration::ZERO,
            arbiter_silence: None,
            asked: (Swap::default(), READ_INTERVAL),
            heard: 0,
            met: None,
            plea: Plea::Unspecified,
            is_seizing: false,
            is_heard_back: None,
        }
    }

    /// The next thing to do.
    pub fn next_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    /// The newest that this node knows.
    pub fn view(&self) -> &View {
        &self.view
    }

    /// The controller's, as this node has it.
    pub fn state(&self) -> &[u64] {
        &self.replica.slots
    }

    /// Whether it leads.
    pub fn is_primary(&self) -> bool {
        self.primary.is_some()
    }

    /// Whether the arbiter has answered of late.
    pub fn has_arbiter(&self) -> bool {
        self.arbiter_silence.is_some_and(|silence| silence < ARBITER_PATIENCE)
    }

    /// Where it stands.
    pub fn standing(&self) -> Standing {
        match self.primary.as_ref().map(|primary| &primary.partner) {
            Some(Some(partner)) if self.view.standby.as_ref() == Some(&partner.member) => Standing::Paired,
            Some(Some(_)) => Standing::Teaching,
            Some(None) => Standing::Alone,
            None if self.view.standby.as_ref() == Some(&self.me) => Standing::Standby,
            None => Standing::Waiting,
        }
    }

    /// Goes on with the state of a changed program. Only a whole copy brings the two into step again.
    pub fn migrate(&mut self, state: Vec<u64>) {
        self.replica.slots = state;
        match &mut self.primary {
            Some(primary) => primary.start_over(),
            None => (self.replica.term, self.replica.scan) = (0, 0),
        }
    }

    /// Says how many of the nodes with outputs answer this one.
    pub fn set_reach(&mut self, reach: u32) {
        self.reach = reach;
    }

    /// Lets time pass. Time for which this process itself stood still is held against nobody.
    pub fn tick(&mut self, elapsed: Duration) {
        let elapsed = elapsed.min(2 * self.settings.beat());
        self.silence += elapsed;
        self.asked.1 += elapsed;
        self.arbiter_silence = self.arbiter_silence.map(|silence| silence + elapsed);
        if let Some(primary) = &mut self.primary {
            primary.partner.iter_mut().for_each(|partner| partner.silence += elapsed);
            primary.unrest = primary.unrest.saturating_sub(elapsed);
            primary.plea = primary.plea.and_then(|(plea, left)| Some((plea, left.checked_sub(elapsed)?)));
            let is_outreached = primary.partner.as_ref().is_some_and(|partner| partner.reach > self.reach);
            primary.outreached = if is_outreached { primary.outreached + elapsed } else { Duration::ZERO };
            if primary.outreached > self.settings.takeover * 3 / 2 {
                self.plead(Plea::HandOver);
            }
        }
        self.speak();
        self.review();
    }

    /// Takes in what a scan has changed, and gives its number. `has_failed` is whether it called ПРОТ.
    pub fn scanned(&mut self, changes: &[(u32, u64)], has_failed: bool) -> u64 {
        let Some(primary) = &mut self.primary else { return u64::MAX };
        self.replica.scan += 1;
        changes.iter().for_each(|&(slot, contents)| self.replica.slots[slot as usize] = contents);
        primary.note(changes, self.replica.scan);
        let (has_partner, is_better) = (
            primary.partner.is_some(),
            primary.partner.as_ref().is_some_and(|partner| partner.reach >= self.reach),
        );
        // The other node runs the same program on the same state, and would only fail in its turn.
        if has_failed && !primary.unrest.is_zero() {
            primary.unrest = CALM_TIME;
        } else if has_failed && is_better {
            self.plead(Plea::Failure);
        }
        if has_partner {
            self.speak();
        }
        self.review();
        self.replica.scan
    }

    /// Takes in the other node's word.
    pub fn hear(&mut self, word: &Word) {
        let Some(from) = word.from.as_ref().filter(|from| from.node != self.me.node) else { return };
        self.heard = from.incarnation;
        self.met = (word.heard == self.me.incarnation).then_some(from.incarnation).or(self.met);
        self.adopt(word.view.clone().unwrap_or_default());
        let must_speak = match (&mut self.primary, &word.changes) {
            // A copy is sent only to one that has shown that it hears us.
            (Some(primary), None) if word.heard == self.me.incarnation => {
                primary.hear(from, word, &self.replica)
            }
            (None, Some(changes)) if self.view.primary.as_ref() == Some(from) => {
                self.replica.apply(word, changes);
                self.silence = Duration::ZERO;
                if word.view.as_ref() == Some(&self.view) {
                    self.plea = word.plea();
                }
                true
            }
            // One that leads under an old view learns of ours at the next beat.
            _ => false,
        };
        if must_speak {
            self.speak();
        }
        self.review();
    }

    /// Takes in an answer of the arbiter.
    pub fn decided(&mut self, view: View) {
        if self.arbiter_silence.replace(Duration::ZERO).is_none() && self.view.epoch == 0 {
            self.silence = Duration::ZERO;
        }
        self.is_heard_back = self.is_heard_back.map(|_| true);
        self.adopt(view);
        self.review();
    }

    /// Takes in the highest epoch that a node with outputs has seen.
    pub fn fenced(&mut self, epoch: u64) {
        self.adopt(View { epoch, primary: None, standby: None });
        self.review();
    }

    /// The connection from the other node has broken, so there is no point in waiting for it.
    pub fn suspect(&mut self) {
        if self.view.epoch > 0 {
            self.silence = self.settings.takeover;
        }
        let partner = self.primary.as_mut().and_then(|primary| primary.partner.as_mut());
        partner.into_iter().for_each(|partner| partner.silence = self.settings.takeover);
        self.review();
    }

    /// The other node's machine says that no process listens there. Unlike silence, that is proof.
    pub fn bury(&mut self) {
        self.met = Some(0);
        self.review();
    }

    /// Asks the standby to take over, for a while. Says whether there is one.
    pub fn hand_over(&mut self) -> bool {
        let has_standby = self.plead(Plea::HandOver);
        self.speak();
        has_standby
    }

    /// Whether to lead even though the view gives this node no right to. Whatever is newer than its state is lost.
    pub fn seize(&mut self, is_seizing: bool) {
        self.is_seizing = is_seizing && self.primary.is_none();
        self.review();
    }

    fn plead(&mut self, plea: Plea) -> bool {
        let has_standby = self.standing() == Standing::Paired;
        self.primary
            .iter_mut()
            .filter(|_| has_standby)
            .for_each(|primary| primary.plea = Some((plea, PLEA_TIME)));
        has_standby
    }

    fn adopt(&mut self, view: View) {
        if (view.epoch, view.primary.is_some()) <= (self.view.epoch, self.view.primary.is_some()) {
            return;
        }
        let plea = std::mem::take(&mut self.plea);
        (self.view, self.silence, self.is_seizing) = (view, Duration::ZERO, false);
        if self.view.primary.as_ref() != Some(&self.me) {
            return self.actions.extend(self.primary.take().map(|_| Action::StepDown));
        }
        let primary = self.primary.get_or_insert_with(|| {
            self.replica.term = self.view.epoch;
            self.actions.push_back(Action::Lead);
            Primary::new(self.replica.scan, if plea == Plea::Failure { CALM_TIME } else { Duration::ZERO })
        });
        primary.plea = None;
        if primary.partner.as_ref().map(|partner| &partner.member) != self.view.standby.as_ref() {
            primary.partner = self.view.standby.clone().map(|standby| Partner::new(standby, Phase::Named));
        }
        self.speak();
    }

    fn speak(&mut self) {
        let plea = self.primary.as_ref().and_then(|primary| primary.plea).map(|(plea, _)| plea);
        self.actions.push_back(Action::Send(Word {
            from: Some(self.me.clone()),
            view: Some(self.view.clone()),
            heard: self.heard,
            term: self.replica.term,
            scan: self.replica.scan,
            reach: self.reach,
            changes: self.primary.as_mut().map(|primary| primary.changes(&self.replica)),
            plea: plea.unwrap_or_default().into(),
        }));
    }

    /// Releases what is safe, and asks the arbiter for what is wanted.
    fn review(&mut self) {
        // Less than the standby's, so that a cut between the two leaves the primary in place.
        let (patience, has_arbiter) = (self.settings.takeover * 3 / 4, self.has_arbiter());
        let standby = match &mut self.primary {
            Some(primary) => {
                primary.review(patience, has_arbiter);
                self.actions.extend(primary.release(&self.replica).map(Action::Release));
                let named = primary.partner.as_ref().filter(|partner| partner.phase == Phase::Named);
                named.and_then(|partner| match partner.silence >= patience {
                    true => Some(None),
                    false => self.view.standby.is_none().then(|| Some(partner.member.clone())),
                })
            }
            None => self.should_lead().then_some(None),
        };
        // A node that has gone deaf suspects everyone. If its swap won, nobody would be left to lead.
        // So it first reads the view, and proposes only on an answer.
        let is_new_wish = standby.is_some() && self.is_heard_back.is_none();
        self.is_heard_back = standby.as_ref().map(|_| self.is_heard_back == Some(true));
        let proposal = |standby| View { epoch: self.view.epoch + 1, primary: Some(self.me.clone()), standby };
        let (swap, (last, age)) =
            (Swap { view: standby.filter(|_| self.is_heard_back == Some(true)).map(proposal) }, &self.asked);
        let is_urgent = self.is_heard_back.is_some() || self.arbiter_silence.is_none();
        let is_due = is_new_wish
            || swap != *last
            || *age >= if is_urgent { self.settings.beat() } else { READ_INTERVAL };
        if is_due {
            self.asked = (swap.clone(), Duration::ZERO);
            self.actions.push_back(Action::Ask(swap));
        }
    }

    fn should_lead(&self) -> bool {
        let takeover = self.settings.takeover;
        match (&self.view.primary, &self.view.standby) {
            _ if self.is_seizing => self.arbiter_silence.is_some(),
            (_, Some(standby)) if *standby == self.me => {
                self.silence >= takeover || self.plea != Plea::Unspecified
            }
            // This node led when it died. Its disk has the newest state, unless the standby still lives.
            (Some(primary), standby) if primary.node == self.me.node => {
                standby.as_ref().is_none_or(|standby| self.met.is_some_and(|met| met != standby.incarnation))
            }
            _ => {
                self.view.epoch == 0
                    && self.arbiter_silence.is_some()
                    && self.silence >= takeover * if self.settings.is_first { 1 } else { 5 }
            }
        }
    }
}
