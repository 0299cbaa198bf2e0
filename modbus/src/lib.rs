//! Modbus RTU, ASCII and TCP, as master and as slave, for lines that misbehave.
//!
//! Two types matter. A [`Master`] asks, and a [`Slave`] answers. Both are state machines that are
//! given bytes and the time, and each has an async method that runs it over any byte stream:
//! [`Master::call`] and [`Slave::serve`].
//!
//! ```
//! use tagway_modbus::{Area, Bank, Framing, Master, Request, Response, Slave, Timing};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let (mut near, mut far) = tokio::io::duplex(256); // or a serial port, or a socket
//! let meter = Bank::default();
//! meter.set(Area::HoldingRegister, 0, &[230, 50]);
//! tokio::spawn(async move {
//!     let mut slave = Slave::new(Framing::Rtu, Timing::default());
//!     slave.serve(&mut far, &[(7, meter)]).await
//! });
//!
//! let mut master = Master::new(Framing::Rtu, Timing::default());
//! let reply = master.call(&mut near, 7, &Request::ReadHoldingRegisters(0, 2)).await?;
//! assert_eq!(reply, Response::ReadHoldingRegisters(vec![230, 50]));
//! # Ok(())
//! # }
//! ```
//!
//! Around them, an [`Address`] and a [`Format`] say where a value lives and how it is laid out, a
//! [`ReadPlan`] gathers values into requests, and [`explain`] takes a frame apart for a person.
//! Requests and responses are tokio-modbus's types, and [`Client`] puts a master behind its traits.
//!
//! No input from a line makes this crate panic.

mod address;
mod echo;
mod explain;
mod format;
mod frame;
mod line;
mod master;
mod pdu;
mod plan;
mod slave;
mod stream;

pub use address::{Address, AddressError, Area, Span};
pub use explain::{Field, explain};
pub use format::{DataType, Format, FormatError, Order, Value};
pub use frame::{FrameError, Framing};
pub use line::{BROADCAST, Timing, Traffic};
pub use master::{Action, Client, Error, Fault, Master};
pub use plan::{Block, PlanLimits, ReadPlan};
pub use slave::{Bank, Device, Incoming, Slave};
pub use tokio_modbus::prelude::ReadCode;
pub use tokio_modbus::{ExceptionCode, Request, Response};
