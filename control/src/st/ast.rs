//! The syntax tree. A part that could not be parsed has been reported, and is `Faulty`.

use crate::At;

#[derive(Debug, Clone)]
pub(crate) struct Name {
    pub(crate) text: String,
    pub(crate) at: At,
}

impl Name {
    /// What names are compared by.
    pub(crate) fn key(&self) -> String {
        key(&self.text)
    }
}

/// In capitals.
pub(crate) fn key(name: &str) -> String {
    name.to_uppercase()
}

/// The types that count microseconds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Clock {
    Duration,
    Date,
    TimeOfDay,
    DateAndTime,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Literal {
    Bool(bool),
    Int(i128),
    Real(f64),
    Time(Clock, i64),
    Text(String),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Operator {
    Or,
    Xor,
    And,
    Equal,
    Unequal,
    Less,
    AtMost,
    Greater,
    AtLeast,
    Add,
    Subtract,
    Multiply,
    Divide,
    Modulo,
    Power,
}

#[derive(Debug, Clone)]
pub(crate) struct Expr {
    pub(crate) at: At,
    /// The offset just after it.
    pub(crate) end: usize,
    pub(crate) kind: ExprKind,
}

#[derive(Debug, Clone)]
pub(crate) enum ExprKind {
    Literal(Literal),
    /// `INT#5`, `Colour#Red`.
    Typed(Name, Box<Expr>),
    Name(Name),
    Member(Box<Expr>, Name),
    Bit(Box<Expr>, i128),
    Index(Box<Expr>, Box<Expr>),
    Not(Box<Expr>),
    Negate(Box<Expr>),
    Binary(Operator, Box<Expr>, Box<Expr>),
    Call(Box<Expr>, Vec<Argument>),
    /// An array's initial values, each with how often it is repeated.
    Elements(Vec<(usize, Expr)>),
    /// A structure's.
    Fields(Vec<Argument>),
    Faulty,
}

#[derive(Debug, Clone)]
pub(crate) struct Argument {
    pub(crate) name: Option<Name>,
    /// Written with `=>`.
    pub(crate) is_output: bool,
    pub(crate) value: Expr,
}

/// A label's value, and if it is a range its greatest one.
pub(crate) type Label = (Expr, Option<Expr>);

#[derive(Debug, Clone)]
pub(crate) enum Statement {
    Assign(Expr, Expr),
    Call(Expr),
    If(Vec<(Expr, Vec<Statement>)>, Vec<Statement>),
    Case(Expr, Vec<(Vec<Label>, Vec<Statement>)>, Vec<Statement>),
    /// The counter, its first and last value, and its step.
    For(Box<[Expr; 4]>, Vec<Statement>),
    While(Expr, Vec<Statement>),
    Repeat(Vec<Statement>, Expr),
    Exit(At),
    Continue(At),
    Return,
}

#[derive(Debug, Clone)]
pub(crate) enum TypeSpec {
    /// With a string's length.
    Named(Name, Option<Expr>),
    Array(Box<(Expr, Expr, TypeSpec)>),
    Struct(Vec<Declaration>),
    Enum(Vec<(Name, Option<Expr>)>),
    Faulty,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Section {
    Local,
    Input,
    Output,
    InOut,
    Temp,
    External,
    Constant,
}

#[derive(Debug, Clone)]
pub(crate) struct Declaration {
    pub(crate) name: Name,
    pub(crate) section: Section,
    pub(crate) retain: bool,
    pub(crate) location: Option<Name>,
    pub(crate) spec: TypeSpec,
    pub(crate) initial: Option<Expr>,
}

/// A function, which may have a result, or a function block.
#[derive(Debug, Clone)]
pub(crate) struct Routine {
    pub(crate) name: Name,
    pub(crate) is_function: bool,
    pub(crate) result: Option<TypeSpec>,
    pub(crate) variables: Vec<Declaration>,
    pub(crate) body: Vec<Statement>,
}

/// All the files of a controller.
#[derive(Debug, Default)]
pub(crate) struct Unit {
    pub(crate) types: Vec<Declaration>,
    pub(crate) routines: Vec<Routine>,
    /// Those of programs too, which share them.
    pub(crate) globals: Vec<Declaration>,
    /// Such as `%IX0.0`, wherever they are used.
    pub(crate) addresses: Vec<Name>,
    pub(crate) startup: Vec<Vec<Statement>>,
    pub(crate) programs: Vec<Vec<Statement>>,
}
