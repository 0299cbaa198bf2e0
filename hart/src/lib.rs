//! HART, from the tones on a 4-20 mA loop to a transmitter's variables.
//!
//! A [`Command`] travels in a [`Frame`], and its reply is a [`Response`] that may hold an [`Answer`].
//! A [`Transport`] carries them: a [`Loop`] behind a modem, or an [`ip::Client`]. [`Device`] is the
//! other end, and [`modem`] does in software what a modem chip does.
//!
//! ```
//! use tagway_hart::{Address, Answer, Command, Device, Frame, Response, Variable};
//!
//! let mut device = Device::new(0, 0x123456);
//! device.variables.insert(Variable::PV, Variable::good(Variable::PV, 32, 21.5));
//!
//! let request = Frame::request(Address::Poll(0), true, &Command::ReadIdentity);
//! let reply = device.answer(&request).as_ref().and_then(Response::parse).unwrap();
//! let Ok(Answer::Identity(identity)) = reply.answer else { panic!() };
//!
//! let request = Frame::request(identity.address(), true, &Command::ReadPrimaryVariable);
//! let reply = device.answer(&request).as_ref().and_then(Response::parse).unwrap();
//! assert!(matches!(reply.answer, Ok(Answer::Variables(found)) if found[0].value == 21.5));
//! ```
//!
//! The layouts come from public descriptions, and are checked against Wireshark and captured traffic.
//! No input from a line makes this crate panic.

mod answer;
mod command;
mod device;
mod explain;
mod frame;
pub mod ip;
mod line;
mod master;
pub mod modem;
mod response;
pub mod text;
mod transport;
pub mod units;

pub use answer::{Answer, Identity, Limits, Output, Trust, Variable};
pub use command::{Command, Date, Labels, Range};
pub use device::{Device, Responder};
pub use explain::{Field, explain};
pub use frame::{Address, Frame, FrameError, Kind};
pub use line::{Framer, Heard, Loop, Monitor, Traffic, Wire, serve_loop};
pub use response::{CommunicationErrors, Rejection, Response, ResponseCode, Status};
pub use transport::{Error, Fault, Transport, call};
