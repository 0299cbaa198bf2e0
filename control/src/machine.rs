//! A program with its state. A scan is a pure function of that state, of what was set in it, and of the time.

use std::sync::Arc;
use std::time::Duration;

use crate::code::header;
use crate::execute::{Image, Messages, Stop, Trap, read_text};
use crate::variable::Shape;
use crate::{At, Program, Role, Value};

/// Whether the programs run.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// They do not.
    Stop,
    /// The next scan runs the start-up code first.
    Startup,
    /// They do.
    Run,
}

/// When a scan happens.
#[derive(Debug, Clone, Copy)]
pub struct Time {
    /// Since the scan before. Timers count this, and never the wall clock.
    pub elapsed: Duration,
    /// The wall clock, in microseconds since 1970 UTC.
    pub wall: i64,
}

/// What has stopped a scan.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fault {
    /// In the user's files.
    pub at: At,
    /// What happened there.
    pub cause: String,
}

/// A controller's executor.
#[derive(Clone)]
pub struct Machine {
    program: Arc<Program>,
    image: Vec<u64>,
    messages: Messages,
    pub(crate) system: System,
}

/// Where our own variables are: first by index, and then by slot.
#[derive(Clone, Copy)]
pub(crate) struct System {
    mode: usize,
    pub(crate) fault: usize,
    stage: usize,
    paused: usize,
    pub(crate) raised: usize,
    pub(crate) posts: usize,
    pub(crate) posted: usize,
}

impl Machine {
    /// In [`Mode::Startup`], with initial values.
    pub fn new(program: Arc<Program>) -> Self {
        let find = |name| program.find(name).unwrap_or(0);
        let [mode, fault, stage, paused] = ["_mode", "_fault", "_stage", "_paused"].map(find);
        let [raised, posts, posted] =
            ["__raised", "__posts.0", "__posted.0"].map(|name| program.variables()[find(name)].slots().start);
        let system = System { mode, fault, stage, paused, raised, posts, posted };
        let mut machine =
            Self { image: program.compiled.image.clone(), program, messages: Messages::new(), system };
        machine.set_mode(Mode::Startup);
        machine
    }

    /// A machine that goes on where `old` stands, with a changed program. It keeps the mode, and the
    /// values and forces of the variables whose name and type have stayed.
    pub fn succeeding(old: &Self, program: Arc<Program>) -> Self {
        let mut new = Self::new(Arc::clone(&program));
        new.image[..header::SIZE].copy_from_slice(&old.image[..header::SIZE]);
        let value = |machine: &Self, name| Some(machine.get(machine.program.find(name)?));
        // A Mikrol listing holds its algorithms' coefficients, and their places number its calls.
        let has_new_listing = value(old, "__listing") != value(&new, "__listing");
        let is_of_listing = |name: &str| {
            program.order.coefficients.iter().any(|(own, _)| own == name)
                || name
                    .strip_prefix("__")
                    .is_some_and(|rest| rest == "listing" || rest.starts_with(|c: char| c.is_ascii_digit()))
        };
        for (index, variable) in program.variables().iter().enumerate() {
            let Some(before) = old.program.find(&variable.name) else { continue };
            let (shapes, value) =
                ([&variable.shape, &old.program.variables()[before].shape], old.get(before));
            let is_lost_stage = index == new.system.stage
                && !program.stages().iter().any(|stage| value == Value::Int(stage.number.into()));
            match shapes {
                _ if is_lost_stage || has_new_listing && is_of_listing(&variable.name) => continue,
                [shape, former] if shape == former => {
                    new.image[variable.slots()]
                        .copy_from_slice(&old.image[old.program.variables()[before].slots()]);
                }
                [Shape::Enum(_), Shape::Enum(_)] if new.set(index, &value).is_ok() => {}
                _ => continue,
            }
            variable.slots().for_each(|slot| new.put_flag(slot, 0, old.is_forced(before)));
        }
        new
    }

    /// What it runs.
    pub fn program(&self) -> &Arc<Program> {
        &self.program
    }

    /// All that one scan leaves to the next. Copying it to a machine of the same program makes a twin.
    pub fn state(&self) -> &[u64] {
        &self.image[..self.flag(0, 2).0]
    }

    /// See [`state`](Self::state).
    pub fn state_mut(&mut self) -> &mut [u64] {
        let end = self.flag(0, 2).0;
        &mut self.image[..end]
    }

    /// Whether it runs.
    pub fn mode(&self) -> Mode {
        [Mode::Stop, Mode::Startup, Mode::Run]
            .get(self.image[self.slot(self.system.mode)] as usize)
            .copied()
            .unwrap_or(Mode::Stop)
    }

    /// A variable's value.
    pub fn get(&self, variable: usize) -> Value {
        self.program.variables()[variable].read(&self.image)
    }

    /// Sets a variable, unless it is forced. The error says what it takes.
    pub fn set(&mut self, variable: usize, value: &Value) -> Result<(), String> {
        let (words, slot) = (self.program.variables()[variable].encode(value)?, self.slot(variable));
        if !self.is_forced(variable) {
            self.image[slot..][..words.len()].copy_from_slice(&words);
        }
        Ok(())
    }

    /// A person's write. To `_mode`, `_stage` and `_paused` it is a command, which may not be permitted.
    pub fn command(&mut self, variable: usize, value: &Value) -> Result<(), String> {
        let (program, System { mode, stage, paused, .. }) = (Arc::clone(&self.program), self.system);
        let current = program.stages().iter().find(|own| Value::Int(own.number.into()) == self.get(stage));
        let refuse = |what: &str, name: &str| Err(format!("the stage {name:?} may not be {what} by hand"));
        match (program.variables()[variable].role, current) {
            _ if self.is_forced(variable) => Err("it is forced; unforce it first".into()),
            _ if variable == mode => {
                match (value.to_string().to_lowercase().as_str(), self.mode()) {
                    ("stop", _) => self.set_mode(Mode::Stop),
                    ("run" | "startup", Mode::Stop) => self.restart(false),
                    ("cold", Mode::Stop) => self.restart(true),
                    ("run", _) => {}
                    _ => return Err("write stop; or, to a controller that is stopped, run or cold".into()),
                }
                Ok(())
            }
            (Role::System, _) if self.mode() == Mode::Stop => Err("the controller is stopped".into()),
            (Role::System, Some(current))
                if variable == paused && !current.may_pause && value.to_string() != "false" =>
            {
                refuse("paused", &current.name)
            }
            (Role::System, Some(_)) if variable == paused => self.set(variable, value),
            (Role::System, Some(current)) if variable == stage => {
                match program.stages().iter().find(|own| own.number.to_string() == value.to_string()) {
                    None => Err(format!("there is no stage {value}")),
                    Some(wanted) if wanted == current => Ok(()),
                    Some(_) if !current.may_stop => refuse("stopped", &current.name),
                    Some(wanted) if !wanted.may_start => refuse("started", &wanted.name),
                    Some(_) => self.set(variable, value),
                }
            }
            (Role::System | Role::Hidden, _) => Err("it cannot be written".into()),
            _ => self.set(variable, value),
        }
    }

    /// Pins a variable against programs, inputs and writes; or with `None` lets it go, with its value.
    pub fn force(&mut self, variable: usize, value: Option<&Value>) -> Result<(), String> {
        let own = &self.program.variables()[variable];
        if matches!(own.role, Role::System | Role::Hidden) && value.is_some() {
            return Err("it cannot be forced".into());
        }
        let (words, slots) = (value.map(|value| own.encode(value)).transpose()?, own.slots());
        self.image[slots.start..]
            .iter_mut()
            .zip(words.iter().flatten())
            .for_each(|(slot, word)| *slot = *word);
        slots.for_each(|slot| self.put_flag(slot, 0, value.is_some()));
        Ok(())
    }

    /// See [`force`](Self::force).
    pub fn is_forced(&self, variable: usize) -> bool {
        self.has_flag(variable, 0)
    }

    /// Whether the variable is an input whose source cannot be trusted. `IS_GOOD` asks the same.
    pub fn is_bad(&self, variable: usize) -> bool {
        self.has_flag(variable, 1)
    }

    /// See [`is_bad`](Self::is_bad).
    pub fn set_bad(&mut self, variable: usize, is_bad: bool) {
        self.put_flag(self.slot(variable), 1, is_bad);
    }

    /// The variables that a change of this slot of the state may concern.
    pub fn variables_at(&self, slot: usize) -> std::ops::Range<usize> {
        let (variables, end) = (self.program.variables(), self.program.compiled.variable_slots);
        let slots = slot
            .checked_sub(end)
            .map_or(slot..slot + 1, |word| word % end.div_ceil(64) * 64..word % end.div_ceil(64) * 64 + 64);
        variables.partition_point(|own| own.slots().end <= slots.start)
            ..variables.partition_point(|own| own.slots().start < slots.end)
    }

    /// Goes to [`Mode::Stop`], and shows why in `_fault`.
    pub fn halt(&mut self, why: &str) {
        self.show_fault(why);
        self.set_mode(Mode::Stop);
    }

    pub(crate) fn show_fault(&mut self, text: &str) {
        // It fits, since it is cut to size.
        let _ = self.set(self.system.fault, &Value::Text(text.chars().take(255).collect()));
    }

    /// Runs the programs once, and first the start-up code if that is due. A fault stops the machine.
    ///
    /// `is_overdue` is the watchdog. It is asked every few thousand turns of loops. Nothing is allocated
    /// unless there is a fault.
    pub fn scan(&mut self, time: Time, is_overdue: &mut dyn FnMut() -> bool) -> Result<(), Fault> {
        self.messages.begin_scan();
        let (mode, pins) = (self.mode(), self.flag(0, 0).0..self.flag(0, 1).0);
        if mode == Mode::Stop {
            return Ok(());
        }
        let Self { program, image, messages, system } = self;
        image[system.raised] = 0;
        image[system.posts..][..2].fill(0);
        let compiled = &program.compiled;
        let elapsed = if mode == Mode::Run { time.elapsed.as_micros() as u64 } else { 0 };
        let offset = program.extras.zone.as_ref().and_then(|zone| {
            Some(zone.to_offset(jiff::Timestamp::from_microsecond(time.wall).ok()?).seconds())
        });
        image[header::NOW as usize] = image[header::NOW as usize].wrapping_add(elapsed);
        image[header::ELAPSED as usize] = elapsed;
        image[header::LOCAL_TIME as usize] =
            time.wall.wrapping_add(i64::from(offset.unwrap_or(0)) * 1_000_000) as u64;
        image[header::FIRST_SCAN as usize] = (mode == Mode::Startup).into();

        let (is_pinned, variables) = (image[pins].iter().any(|&word| word != 0), compiled.variable_slots);
        let mut entries = compiled.startup.iter().filter(|_| mode == Mode::Startup).chain(&compiled.programs);
        let outcome = entries.try_for_each(|&entry| match is_pinned {
            true => {
                Image::<true> { slots: image, variables }.run(&compiled.code, entry, messages, is_overdue)
            }
            false => {
                Image::<false> { slots: image, variables }.run(&compiled.code, entry, messages, is_overdue)
            }
        });
        self.set_mode(if outcome.is_ok() { Mode::Run } else { Mode::Stop });
        outcome.map_err(|stop| self.explain(&stop))
    }

    /// What the last scan has said, but for what the scan before said too.
    pub fn messages(&self) -> impl Iterator<Item = String> {
        self.messages.news()
    }

    fn explain(&self, Stop { trap, calls }: &Stop) -> Fault {
        let mut places =
            calls.iter().rev().map(|&instruction| self.program.compiled.places[instruction as usize]);
        let cause = match *trap {
            Trap::DivisionByZero => "division by zero".into(),
            Trap::Index => "an index is out of range".into(),
            Trap::DoesNotFit => "a real does not fit the integer that it is converted to".into(),
            Trap::NoNumber => "a text is not a number of the type that it is converted to".into(),
            Trap::Watchdog => "the watchdog has ended the scan".into(),
            Trap::Failed(text) => read_text(&self.image, text),
        };
        Fault { at: places.find(|at| at.file < self.program.first_library).unwrap_or_default(), cause }
    }

    /// Variables take their initial values, but for inputs, forced ones, and unless `cold` retained ones.
    fn restart(&mut self, cold: bool) {
        let program = Arc::clone(&self.program);
        for (index, variable) in program.variables().iter().enumerate() {
            if variable.role != Role::Input && !self.is_forced(index) && (cold || !variable.retain) {
                self.image[variable.slots()].copy_from_slice(&program.compiled.image[variable.slots()]);
            }
        }
        self.set_mode(Mode::Startup);
    }

    fn set_mode(&mut self, mode: Mode) {
        let slot = self.slot(self.system.mode);
        self.image[slot] = mode as u64;
    }

    pub(crate) fn slot(&self, variable: usize) -> usize {
        self.program.variables()[variable].slot as usize
    }

    /// The word and the mask of a slot's bit: in set 0 for forced, and in set 1 for bad.
    fn flag(&self, slot: usize, set: usize) -> (usize, u64) {
        let end = self.program.compiled.variable_slots;
        (end + set * end.div_ceil(64) + slot / 64, 1 << (slot % 64))
    }

    fn has_flag(&self, variable: usize, set: usize) -> bool {
        let (word, mask) = self.flag(self.slot(variable), set);
        self.image[word] & mask != 0
    }

    fn put_flag(&mut self, slot: usize, set: usize, on: bool) {
        let (word, mask) = self.flag(slot, set);
        self.image[word] = self.image[word] & !mask | if on { mask } else { 0 };
    }
}
