//! Messages between the parts of a controller, wherever they run. One that finds no room is dropped.

use std::collections::HashMap;

use tagway_bus::WriteRequest;
use tagway_proto::nodes::v1::Post;
use tagway_proto::nodes::v1::post::Body;
use tokio::sync::mpsc;

use super::{Network, WAITING};

/// A part of a controller.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Addressee {
    Controller,
    Outputs,
    Arbiter,
}

/// Each with the node that it is from, or about.
#[allow(clippy::large_enum_variant, reason = "nearly all are posts")]
pub(crate) enum Mail {
    Post(usize, Post),
    /// Its connection has ended.
    Broken(usize),
    /// Its machine says that no process listens there.
    Refused(usize),
}

#[derive(Default)]
pub(super) struct Offices {
    boxes: HashMap<(usize, Addressee), mpsc::Sender<Mail>>,
    /// By node, while there is a connection.
    pub(super) lanes: HashMap<usize, mpsc::Sender<Post>>,
    /// By seat.
    pub(super) commands: HashMap<usize, mpsc::Sender<WriteRequest>>,
}

pub(super) const ROOM: usize = 256;

impl Network {
    pub(crate) fn mailbox(&self, seat: usize, addressee: Addressee) -> mpsc::Receiver<Mail> {
        let (sender, receiver) = mpsc::channel(ROOM);
        self.offices.lock().boxes.insert((seat, addressee), sender);
        receiver
    }

    /// The writes and forces that are for a controller on this node.
    pub(crate) fn commands(&self, seat: usize) -> mpsc::Receiver<WriteRequest> {
        let (sender, receiver) = mpsc::channel(WAITING);
        self.offices.lock().commands.insert(seat, sender);
        receiver
    }

    pub(crate) fn post(&self, to: usize, post: Post) {
        if to == self.me {
            self.deliver(to, post);
        } else if let Some(lane) = self.offices.lock().lanes.get(&to) {
            drop(lane.try_send(Post { node: self.name(self.me).to_string(), ..post }));
        }
    }

    pub(super) fn deliver(&self, from: usize, post: Post) {
        let addressee = match post.body {
            None => return,
            Some(Body::Outputs(_)) => Addressee::Outputs,
            Some(Body::Swap(_)) => Addressee::Arbiter,
            Some(Body::Word(_) | Body::Receipt(_) | Body::View(_)) => Addressee::Controller,
        };
        let seat = self.map().seats.iter().position(|seat| seat.name == post.controller);
        if let Some(mailbox) =
            seat.and_then(|seat| self.offices.lock().boxes.get(&(seat, addressee)).cloned())
        {
            drop(mailbox.try_send(Mail::Post(from, post)));
        }
    }

    pub(super) fn tell_controllers(&self, mail: impl Fn() -> Mail) {
        let offices = self.offices.lock();
        let mailboxes =
            offices.boxes.iter().filter(|((_, addressee), _)| *addressee == Addressee::Controller);
        mailboxes.for_each(|(_, mailbox)| drop(mailbox.try_send(mail())));
    }
}
