//! Prost's encoding, by way of plain slices. It reads and writes a byte at a time, and each such step costs
//! several times as much on tonic's own buffers.

use std::marker::PhantomData;

use prost::Message;
use prost::bytes::{Buf, BufMut};
use tonic::Status;
use tonic::codec::{Codec, DecodeBuf, Decoder, EncodeBuf, Encoder};

pub(crate) struct Slices<Out, In>(PhantomData<(Out, In)>);

impl<Out, In> Default for Slices<Out, In> {
    fn default() -> Self {
        Self(PhantomData)
    }
}

impl<Out: Outgoing + Send + 'static, In: Message + Default + 'static> Codec for Slices<Out, In> {
    type Encode = Out;
    type Decode = In;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self::default()
    }

    fn decoder(&mut self) -> Self {
        Self::default()
    }
}

impl<Out: Outgoing, In> Encoder for Slices<Out, In> {
    type Item = Out;
    type Error = Status;

    fn encode(&mut self, message: Out, buffer: &mut EncodeBuf<'_>) -> Result<(), Status> {
        buffer.put_slice(&message.into_bytes());
        Ok(())
    }
}

impl<Out, In: Message + Default> Decoder for Slices<Out, In> {
    type Item = In;
    type Error = Status;

    fn decode(&mut self, buffer: &mut DecodeBuf<'_>) -> Result<Option<In>, Status> {
        let bytes = buffer.copy_to_bytes(buffer.remaining());
        // INTERNAL is gRPC's code for a message that does not parse.
        In::decode(&*bytes).map(Some).map_err(|error| Status::internal(error.to_string()))
    }
}

pub(crate) trait Outgoing {
    fn into_bytes(self) -> Vec<u8>;
}

impl<M: Message> Outgoing for M {
    fn into_bytes(self) -> Vec<u8> {
        self.encode_to_vec()
    }
}

/// A message that its sender has encoded already.
pub struct Encoded(pub Vec<u8>);

impl Outgoing for Encoded {
    fn into_bytes(self) -> Vec<u8> {
        self.0
    }
}
