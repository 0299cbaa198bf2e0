//! The Lomikont's fault codes. They show in `_fault`, and do not stop the controller.

use std::fmt;

use tagway_lnet::Kind;

use crate::{Machine, Mode, Program};

/// A fault of the manual's table А.1. Write both numbers in octal, as the manual does.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Code {
    /// Which fault.
    pub fault: u8,
    /// Mostly where.
    pub parameter: u8,
}

impl Code {
    /// ПРОТ, by which a program gives up its place in a pair.
    const PROGRAMMED_FAILURE: Self = Self { fault: 0o10, parameter: 0o10 };
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { fault, parameter } = *self;
        write!(f, "{fault:02o}/{parameter:02o} ")?;
        match fault {
            0o10 if parameter == 0o10 => write!(f, "programmed failure"),
            0o10 => write!(f, "programmed error"),
            0o14 => write!(f, "no standby"),
            0o15 => write!(f, "the other node's program differs"),
            0o21 => write!(f, "an analog input is bad"),
            0o22 => write!(f, "a discrete input is bad"),
            0o23 => write!(f, "an analog output is out of reach"),
            0o24 => write!(f, "a discrete output is out of reach"),
            0o25 => write!(f, "ВИ{parameter} is bad"),
            0o26 => write!(f, "a pulse output is out of reach"),
            0o30 => write!(f, "no link on КЛ{}", 6 + u16::from(parameter)),
            0o31 => {
                write!(f, "the subscriber on КЛ{} has not ordered those variables", 6 + u16::from(parameter))
            }
            _ => write!(f, "unknown"),
        }
    }
}

impl Program {
    /// The fault that a Lomikont would show if the module behind this variable did not answer.
    pub fn module_fault(&self, variable: usize) -> Option<Code> {
        let name = &self.variables()[variable].name;
        let own: tagway_lnet::Variable = name.split('_').next()?.parse().ok()?;
        let (fault, in_a_module) = match own.kind() {
            _ if !self.order.variables.contains(&own) => return None,
            Kind::AnalogInput => (0o21, 16),
            Kind::DiscreteInput => (0o22, 8),
            Kind::AnalogOutput => (0o23, 8),
            Kind::DiscreteOutput => (0o24, 8),
            Kind::PulseOutput => (0o26, 8),
            _ => return None,
        };
        Some(Code { fault, parameter: (own.number() / in_a_module) as u8 })
    }
}

impl Machine {
    /// Whether the last scan has called ПРОТ.
    pub fn has_failed(&self) -> bool {
        self.state()[self.system.raised] >> Code::PROGRAMMED_FAILURE.parameter & 1 == 1
    }

    /// Shows in `_fault` these codes and those that the last scan has raised. What has stopped it stays there instead.
    pub fn show_faults(&mut self, found: &[Code]) {
        let raised = self.state()[self.system.raised];
        let raised = (0..24).take_while(|bit| raised >> bit != 0).filter(|bit| raised >> bit & 1 == 1);
        let codes = raised.map(|bit| Code { fault: if bit < 16 { 0o10 } else { 0o25 }, parameter: bit % 16 });
        let mut codes: Vec<Code> = codes.chain(found.iter().copied()).collect();
        let is_clear = codes.is_empty() && self.state()[self.slot(self.system.fault)] == 0;
        if self.mode() == Mode::Run && !is_clear {
            codes.sort();
            codes.dedup();
            self.show_fault(&codes.iter().map(Code::to_string).collect::<Vec<_>>().join("; "));
        }
    }
}
