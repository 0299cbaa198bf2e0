//! Who may do what: tokens and their roles, TLS, and the limits on connections.

pub(crate) mod certificates;
mod doorman;
mod tls;
mod tokens;

pub(crate) use self::doorman::{Door, Doorman, Visitor};
pub(crate) use self::tls::{Tls, read_pem};
pub(crate) use self::tokens::{Caller, Role, Token, Tokens, new_secret};
