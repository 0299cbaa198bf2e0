//! The async layer around [`Master`], and the bridge to tokio-modbus's traits.

use std::io;

use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::time::Instant;
use tokio_modbus::slave::{Slave, SlaveContext};
use tokio_modbus::{Request, Response};

use super::{Action, Ahead, Error, Fault, Master};
use crate::Span;
use crate::stream::{self, Chunk};

impl Master {
    /// Sends `request` to `unit` over `stream`, and waits for the reply.
    ///
    /// A broadcast succeeds once it is sent. Dropping the future is safe: the reply is then a late
    /// one like any other.
    pub async fn call<S>(
        &mut self,
        stream: &mut S,
        unit: u8,
        request: &Request<'_>,
    ) -> Result<Response, Error>
    where
        S: AsyncRead + AsyncWrite + Unpin,
    {
        self.start(unit, request);
        self.drive(stream).await.unwrap_or_else(|error| {
            Err(Error { fault: Fault::Link(error.to_string()), sent: self.abandon() })
        })
    }

    /// Sends what [`read_ahead`](Self::read_ahead) gives.
    pub async fn send_ahead<S: AsyncWrite + Unpin>(
        &mut self,
        stream: &mut S,
        unit: u8,
        reads: &[Span],
    ) -> io::Result<()> {
        let timing = self.timing;
        stream::send(stream, self.read_ahead(unit, reads, Instant::now().into_std()), &timing).await
    }

    /// Waits out the reads that have been sent ahead and are no longer wanted, so that the next request does not
    /// queue behind them. It gives up at the first that gets no reply.
    pub async fn finish_ahead<S: AsyncRead + AsyncWrite + Unpin>(&mut self, stream: &mut S) {
        while let Some(&Ahead { unit, read, .. }) = self.ahead.front() {
            let outcome = self.call(stream, unit, &read.read()).await;
            if outcome.is_err_and(|error| !matches!(error.fault, Fault::Exception(_))) {
                self.forget_ahead();
            }
        }
    }

    /// Listens between requests until `stream` fails or ends. Dropping the future loses nothing.
    pub async fn listen<S: AsyncRead + Unpin>(&mut self, stream: &mut S) -> io::Error {
        let mut chunk = Chunk::new();
        loop {
            match chunk.read(stream, None).await {
                Ok(bytes) => self.receive(bytes, Instant::now().into_std()),
                Err(error) => return error,
            }
        }
    }

    async fn drive<S>(&mut self, stream: &mut S) -> io::Result<Result<Response, Error>>
    where
        S: AsyncRead + AsyncWrite + Unpin,
    {
        let timing = self.timing;
        let mut chunk = Chunk::new();
        let mut bytes = chunk.read_waiting(stream).await?;
        loop {
            let now = Instant::now().into_std();
            self.receive(bytes, now);
            bytes = match self.next_action(now) {
                Action::Send(frame) => {
                    stream::send(stream, frame, &timing).await?;
                    &[]
                }
                Action::WaitUntil(deadline) => chunk.read(stream, Some(deadline)).await?,
                Action::Done(outcome) => return Ok(outcome),
                Action::Idle => return Err(io::Error::other("no request is under way")),
            };
        }
    }
}

/// A [`Master`] and its stream, for code that is written against tokio-modbus.
///
/// ```
/// use tagway_modbus::{Area, Bank, Client, Framing, Master, Slave, Timing};
/// use tokio_modbus::prelude::Reader;
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let (port, mut far) = tokio::io::duplex(256);
/// # let meter = Bank::default();
/// # meter.set(Area::InputRegister, 0, &[42]);
/// # tokio::spawn(async move {
/// #     Slave::new(Framing::Ascii, Timing::default()).serve(&mut far, &[(7, meter)]).await
/// # });
/// let master = Master::new(Framing::Ascii, Timing::default());
/// let mut context = Client::new(master, port, 7).into_context();
/// assert_eq!(context.read_input_registers(0, 1).await??, [42]);
/// # Ok(())
/// # }
/// ```
pub struct Client<S> {
    master: Master,
    stream: S,
    unit: u8,
}

impl<S: AsyncRead + AsyncWrite + Unpin + Send + 'static> Client<S> {
    /// A client that asks `unit` until it is told another.
    pub fn new(master: Master, stream: S, unit: u8) -> Self {
        Self { master, stream, unit }
    }

    /// The type that has tokio-modbus's `Reader` and `Writer` methods.
    pub fn into_context(self) -> tokio_modbus::client::Context {
        (Box::new(self) as Box<dyn tokio_modbus::client::Client>).into()
    }
}

impl<S> SlaveContext for Client<S> {
    fn set_slave(&mut self, slave: Slave) {
        self.unit = slave.0;
    }
}

#[async_trait::async_trait]
impl<S: AsyncRead + AsyncWrite + Unpin + Send> tokio_modbus::client::Client for Client<S> {
    async fn call(&mut self, request: Request<'_>) -> tokio_modbus::Result<Response> {
        match self.master.call(&mut self.stream, self.unit, &request).await {
            Ok(response) => Ok(Ok(response)),
            Err(Error { fault: Fault::Exception(code), .. }) => Ok(Err(code)),
            Err(error) => Err(io::Error::other(error).into()),
        }
    }

    async fn disconnect(&mut self) -> io::Result<()> {
        self.stream.shutdown().await
    }
}
