//! The L-network (Л-мережа) of Lomikont controllers: one master and one subscriber on a serial line.
//!
//! Two types matter. A [`Master`] asks, and a [`Subscriber`] answers. Both are state machines that
//! are given bytes and the time, and each has an async method that runs it over any byte stream.
//!
//! ```
//! use tagway_lnet::{Master, Profile, Reply, Request, Run, Subscriber, Timing, Variables};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let (mut near, mut far) = tokio::io::duplex(256); // or a serial port
//! let mut lomikont = Variables::default();
//! lomikont.set("ВА001".parse()?, -250);
//! tokio::spawn(async move {
//!     let mut subscriber = Subscriber::new(Profile::SEEN, Timing::default());
//!     subscriber.serve(&mut far, |request| std::future::ready(lomikont.answer(&request))).await
//! });
//!
//! let mut master = Master::new(Profile::SEEN, Timing::default());
//! let run = Run::new("VA000".parse()?, 2)?;
//! let Reply::Values(cells) = master.call(&mut near, Request::Read(run)).await? else { panic!() };
//! assert_eq!(cells[1].value, -250);
//! # Ok(())
//! # }
//! ```
//!
//! A [`Channel`] chooses a master's requests as the algorithms ЛСПД, ЛСПА, ЛСЗД and ЛСЗА do, and a
//! [`ReadPlan`] as a poller does. [`explain`] takes a frame apart for a person.
//!
//! The manual gives the network's behaviour and none of its bytes, and no real controller has been
//! tried. So the codes are data: see [`Profile`] for what is seen, what is inferred and what is ours.
//!
//! No input from a line makes this crate panic.

mod channel;
mod explain;
mod frame;
mod line;
mod master;
mod message;
mod plan;
mod profile;
mod subscriber;
mod variable;
mod variables;

pub use channel::{Channel, ChannelError, ChannelFault, Direction, Exchange};
pub use explain::{Certainty, Field, explain};
pub use frame::{Frame, FrameError};
pub use line::{Timing, Traffic};
pub use master::{Action, Error, Fault, Master};
pub use message::{Cell, Refusal, Reply, Request, Run, RunError};
pub use plan::ReadPlan;
pub use profile::Profile;
pub use subscriber::{Subscriber, Turn};
pub use variable::{Kind, Variable, VariableError};
pub use variables::Variables;
