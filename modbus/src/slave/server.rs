//! The async layer around [`Slave`].

use std::convert::Infallible;
use std::io;

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::Instant;
use tokio_modbus::{ExceptionCode, Response};

use super::device::answer;
use super::{Device, Incoming, Slave};
use crate::stream::{self, Chunk};
use crate::{BROADCAST, Framing, Span};

impl Slave {
    /// Answers for `devices`, each under its unit id, until `stream` fails or ends.
    ///
    /// On RTU and ASCII, requests for other units are left to them, and a broadcast goes to every
    /// device. On TCP, a lone device also answers for units 0 and 255, and any other unit gets the
    /// exception "gateway target device failed to respond".
    pub async fn serve<S>(&mut self, stream: &mut S, devices: &[(u8, impl Device)]) -> io::Error
    where
        S: AsyncRead + AsyncWrite + Unpin,
    {
        let Err(error) = self.run(stream, devices).await;
        error
    }

    async fn run<S>(&mut self, stream: &mut S, devices: &[(u8, impl Device)]) -> io::Result<Infallible>
    where
        S: AsyncRead + AsyncWrite + Unpin,
    {
        let (framing, timing) = (self.framing, self.timing);
        let now = || Instant::now().into_std();
        let mut chunk = Chunk::new();
        loop {
            let bytes = chunk.read(stream, self.deadline()).await?;
            self.receive(bytes, now());
            while let Some(incoming) = self.next_request(now()).map_err(io::Error::other)? {
                let Some(answer) = dispatch(framing, &incoming, devices).await else { continue };
                let answered = now();
                let (frame, send_at) = self.reply(&incoming, &answer, answered);
                if send_at > answered {
                    stream::before(send_at, std::future::pending::<()>()).await;
                }
                stream::send(stream, frame, &timing).await?;
            }
        }
    }
}

/// `None` where the protocol wants silence.
async fn dispatch(
    framing: Framing,
    incoming: &Incoming,
    devices: &[(u8, impl Device)],
) -> Option<Result<Response, ExceptionCode>> {
    if framing != Framing::Tcp && incoming.unit == BROADCAST {
        let write = incoming.request.as_ref().ok().filter(|request| Span::read_by(request).is_none())?;
        for (_, device) in devices {
            // Nobody may answer a broadcast, not even to refuse it.
            let _ = answer(device, write).await;
        }
        return None;
    }
    let device = match (devices.iter().find(|(unit, _)| *unit == incoming.unit), devices) {
        (Some((_, device)), _) => device,
        (None, _) if framing != Framing::Tcp => return None,
        (None, [(_, only)]) if matches!(incoming.unit, 0 | 255) => only,
        (None, _) => return Some(Err(ExceptionCode::GatewayTargetDevice)),
    };
    Some(match &incoming.request {
        Ok(request) => answer(device, request).await,
        Err(code) => Err(*code),
    })
}
