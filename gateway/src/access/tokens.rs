//! Tokens, and what the bearer of one may do.

use std::sync::Arc;

use anyhow::anyhow;
use arcstr::ArcStr;
use ring::digest::{SHA256, digest};
use ring::rand::{SystemRandom, generate};
use subtle::ConstantTimeEq;
use tagway_bus::Patterns;
use tonic::Status;

use super::Visitor;
use crate::events::Actor;
use crate::input::SECRET_PREFIX;

/// Each may do what those before it may.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum)]
pub(crate) enum Role {
    /// Look at everything
    Read,
    /// Also write tags and acknowledge alarms
    Operate,
    /// Also force tags, stop controllers, switch pairs over, and reload
    Engineer,
}

impl Role {
    pub(crate) const NAMES: [(&str, Self); 3] =
        [("read", Self::Read), ("operate", Self::Operate), ("engineer", Self::Engineer)];

    pub(crate) fn name(self) -> &'static str {
        Self::NAMES[self as usize].0
    }
}

/// `[token.NAME]`.
#[derive(PartialEq)]
pub(crate) struct Token {
    pub(crate) name: ArcStr,
    /// As [`hash`] gives it.
    pub(crate) hash: String,
    pub(crate) role: Role,
    /// `None` for all tags.
    pub(crate) tags: Option<Patterns>,
}

/// A secret is 256 random bits, so a slow or salted hash would add nothing.
fn hash(secret: &str) -> String {
    format!("sha256:{}", hexadecimal(digest(&SHA256, secret.as_bytes()).as_ref()))
}

fn hexadecimal(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// And its hash.
pub(crate) fn new_secret() -> anyhow::Result<(String, String)> {
    let bits = generate::<[u8; 32]>(&SystemRandom::new())
        .map_err(|_| anyhow!("the system gives no random numbers"))?;
    let secret = format!("{SECRET_PREFIX}{}", hexadecimal(&bits.expose()));
    Ok((secret.clone(), hash(&secret)))
}

/// A plant's. With none, everyone may do everything.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Tokens(pub(crate) Vec<Arc<Token>>);

impl Tokens {
    /// `header` is the call's `authorization`. No error repeats any of it.
    pub(crate) fn admit(&self, visitor: &Visitor, header: Option<&[u8]>) -> Result<Caller, Status> {
        let mut token = None;
        if !self.0.is_empty() {
            let (scheme, secret) =
                header.and_then(|header| str::from_utf8(header).ok()?.split_once(' ')).unwrap_or_default();
            if !scheme.eq_ignore_ascii_case("bearer") {
                return Err(Status::unauthenticated("this node needs a token"));
            }
            let given = hash(secret.trim());
            // Every one is compared, whole.
            for known in &self.0 {
                token = bool::from(known.hash.as_bytes().ct_eq(given.as_bytes()))
                    .then(|| Arc::clone(known))
                    .or(token);
            }
            if token.is_none() {
                return Err(Status::unauthenticated("the token is not one of this plant's"));
            }
        }
        visitor.seat()?;
        Ok(Caller { token, address: visitor.address })
    }

    /// Whether a caller that has been admitted earlier would be now, with the same rights.
    pub(crate) fn uphold(&self, caller: &Caller) -> bool {
        caller.token.as_ref().map_or(self.0.is_empty(), |token| self.0.contains(token))
    }
}

/// Someone who has been admitted.
#[derive(Clone)]
pub(crate) struct Caller {
    token: Option<Arc<Token>>,
    pub(crate) address: std::net::SocketAddr,
}

impl Caller {
    pub(crate) fn role(&self) -> Role {
        self.token.as_ref().map_or(Role::Engineer, |token| token.role)
    }

    pub(crate) fn require(&self, role: Role) -> Result<(), Status> {
        if self.role() < role {
            return Err(Status::permission_denied(format!(
                "this needs the role {}, and the token's is {}",
                role.name(),
                self.role().name()
            )));
        }
        Ok(())
    }

    pub(crate) fn sees_all(&self) -> bool {
        self.token.as_ref().is_none_or(|token| token.tags.is_none())
    }

    pub(crate) fn require_all(&self) -> Result<(), Status> {
        if !self.sees_all() {
            return Err(Status::permission_denied("this needs a token that is not limited to some tags"));
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn sees(&self, tag: &str) -> bool {
        self.token.as_ref().and_then(|token| token.tags.as_ref()).is_none_or(|tags| tags.matches(tag))
    }

    pub(crate) fn require_tag(&self, tag: &str) -> Result<(), Status> {
        if !self.sees(tag) {
            return Err(Status::permission_denied(format!("{tag:?} is not among the token's tags")));
        }
        Ok(())
    }

    pub(crate) fn actor(&self) -> Actor {
        let who = self.token.as_ref().map(|token| token.name.clone());
        Actor { who: who.unwrap_or_default(), origin: self.address.to_string().into() }
    }
}
