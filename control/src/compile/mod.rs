//! From the syntax tree to code, checking types on the way. Each file adds methods to [`Compiler`].
//!
//! The image is the state (a header, the variables, and two bits for each: forced and bad), and then
//! constants, frames and temporaries, which hold nothing from one scan to the next.

mod builtin;
mod call;
mod convert;
mod declare;
mod emit;
mod expression;
mod globals;
mod statement;
mod types;

use std::collections::{BTreeMap, BTreeSet, HashMap};

use self::emit::Value;
use self::types::Type;
use crate::At;
use crate::code::{Instruction, Op, Slot, header};
use crate::diagnostic::Errors;
use crate::execute::Messages;
use crate::st::ast::{Section, Unit};
use crate::variable::Variable;

/// What a name stands for.
#[derive(Clone)]
enum Symbol {
    Variable(Value, Section),
    Constant(Type, Vec<u64>),
    /// A value of several enumerations.
    Ambiguous,
    /// Its declaration has been reported.
    Faulty,
}

struct Compiler<'a> {
    unit: &'a Unit,
    errors: &'a mut Errors,
    /// Files from this index on are ours.
    first_library: usize,
    /// Mikrol's variables, which have many spellings.
    ordered: &'a BTreeSet<tagway_lnet::Variable>,
    routines: HashMap<String, usize>,
    types: HashMap<String, Option<declare::Typed>>,
    /// The types and constants whose declarations are being read.
    resolving: Vec<String>,
    globals: HashMap<String, Symbol>,
    locals: HashMap<String, Symbol>,
    callees: BTreeMap<usize, call::Callee>,
    /// The routine that is being compiled.
    current: Option<usize>,
    loops: Vec<statement::Exits>,

    image: Vec<u64>,
    /// Where the variables end.
    variables: usize,
    is_too_large: bool,
    constants: HashMap<u64, Slot>,
    /// Temporaries, with their sizes.
    free: Vec<(Slot, u32)>,
    busy: Vec<(Slot, u32)>,
    code: Vec<Instruction>,
    places: Vec<At>,
    /// What the next instructions are blamed on.
    at: At,
    /// Instructions before this may be jumped over.
    barrier: usize,
    /// For working out constants, which say nothing.
    unheard: Messages,
}

/// What a unit compiles to.
pub(crate) struct Compiled {
    pub(crate) code: Vec<Instruction>,
    pub(crate) places: Vec<At>,
    pub(crate) image: Vec<u64>,
    /// Where the variables end.
    pub(crate) variable_slots: usize,
    pub(crate) startup: Vec<u32>,
    pub(crate) programs: Vec<u32>,
    pub(crate) variables: Vec<Variable>,
    /// Other keys of variables, each with the variable's name.
    pub(crate) aliases: Vec<(String, String)>,
}

impl Compiler<'_> {
    fn is_library(&self, at: At) -> bool {
        at.file >= self.first_library
    }
}

/// The user's routines come before the library's in `unit`, and take the place of any of the same name.
pub(crate) fn compile(
    unit: &Unit,
    first_library: usize,
    ordered: &BTreeSet<tagway_lnet::Variable>,
    errors: &mut Errors,
) -> Compiled {
    let mut routines = HashMap::new();
    for (index, routine) in unit.routines.iter().enumerate() {
        if *routines.entry(routine.name.key()).or_insert(index) != index
            && routine.name.at.file < first_library
        {
            errors.add(
                routine.name.at,
                format!("{} is declared twice", routine.name.text),
                "rename one of them",
            );
        }
    }
    let mut compiler = Compiler {
        unit,
        errors,
        first_library,
        ordered,
        routines,
        types: HashMap::new(),
        resolving: Vec::new(),
        globals: HashMap::new(),
        locals: HashMap::new(),
        callees: BTreeMap::new(),
        current: None,
        loops: Vec::new(),
        image: vec![0; header::SIZE],
        variables: 0,
        is_too_large: false,
        constants: HashMap::new(),
        free: Vec::new(),
        busy: Vec::new(),
        code: Vec::new(),
        places: Vec::new(),
        at: At::default(),
        barrier: 0,
        unheard: Messages::new(),
    };
    for (index, ty) in unit.types.iter().enumerate() {
        if unit.types[..index].iter().any(|other| other.name.key() == ty.name.key())
            || Type::elementary(&ty.name.key()).is_some()
        {
            compiler.errors.add(ty.name.at, format!("there is already a type {}", ty.name.text), "rename it");
        }
        compiler.named_type(&ty.name);
    }
    let (variables, aliases) = compiler.declare_globals();
    compiler.variables = compiler.image.len();
    compiler.allocate(&vec![0; 2 * compiler.variables.div_ceil(64)]);

    let [startup, programs] = [&unit.startup, &unit.programs].map(|bodies| {
        let entry = |body: &Vec<_>| {
            let entry = compiler.label();
            compiler.block(body);
            compiler.emit(Op::Return, 0, 0, 0);
            entry
        };
        bodies.iter().map(entry).collect()
    });
    compiler.compile_routines();
    let Compiler { code, places, mut image, variables: variable_slots, .. } = compiler;
    // A state from elsewhere may hold any length for a string, and reading it must stay inside.
    image.extend([0; 256]);
    Compiled { code, places, image, variable_slots, startup, programs, variables, aliases }
}
