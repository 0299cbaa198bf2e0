//! Structured Text as syntax. The other languages are translated into it, so they share all that follows.

pub(crate) mod ast;
mod declarations;
mod expressions;
mod lexer;
mod literal;
mod parser;
mod statements;
mod translation;

pub(crate) use self::lexer::Token;
pub(crate) use self::literal::{DAY, address, duration};
pub(crate) use self::parser::Parser;
pub(crate) use self::translation::{Translation, quoted};
