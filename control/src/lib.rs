//! Control programs, and the executor that scans them.
//!
//! Two types matter. A [`Program`] is a controller's files, compiled. A [`Machine`] holds its state, and
//! runs one scan at a time. It has no clock and no I/O, so a live controller and a replay are the same code.
//!
//! ```
//! use std::time::Duration;
//! use tagway_control::{Language, Machine, Program, Time, Value};
//!
//! let text = "VAR start, motor : BOOL; delay : TON; END_VAR delay(start, T#1s); motor := delay.Q;";
//! let program = Program::compile(&[(Language::StructuredText, text)]).unwrap();
//! let (start, motor) = (program.find("start").unwrap(), program.find("motor").unwrap());
//!
//! let mut machine = Machine::new(program.into());
//! machine.set(start, &Value::Bool(true)).unwrap();
//! for _ in 0..=100 {
//!     machine.scan(Time { elapsed: Duration::from_millis(10), wall: 0 }, &mut || false).unwrap();
//! }
//! assert_eq!(machine.get(motor), Value::Bool(true));
//! ```
//!
//! The other languages are translated into Structured Text, which is checked and compiled to instructions
//! over one flat image. No text makes this crate panic.

mod code;
mod compile;
mod cyclogram;
mod diagnostic;
mod execute;
mod faults;
mod lcp;
mod machine;
mod mikrol;
mod network;
mod program;
mod st;
mod stage;
mod variable;

pub use diagnostic::{At, Diagnostic};
pub use faults::Code;
pub use machine::{Fault, Machine, Mode, Time};
pub use network::Exchange;
pub use program::{Language, Program};
pub use stage::{Stage, StageChart, Transition, Waveform};
pub use variable::{Kind, Role, Value, Variable};
