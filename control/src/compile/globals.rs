//! The controller's state: the variables that all its programs share, and the list of them that users see.

use std::collections::HashMap;

use super::emit::{Place, Value};
use super::types::Type;
use super::{Compiler, Symbol};
use crate::code::{Slot, header};
use crate::st::ast::{Declaration, Name, Section, TypeSpec};
use crate::variable::Enumeration;
use crate::variable::{Role, Shape, Variable};

struct Global {
    name: Name,
    /// Its name, and any others that it has.
    keys: Vec<String>,
    ty: Type,
    words: Vec<u64>,
    has_initial: bool,
    section: Section,
    retain: bool,
}

/// A variable for an address that is used with no declaration.
fn implied(address: &Name) -> Declaration {
    let ty = ["BOOL", "BYTE", "WORD", "DWORD", "LWORD"]["XBWDL".find(&address.text[2..3]).unwrap_or(0)];
    let named = |text: &str| Name { text: text.into(), at: address.at };
    let (name, spec) = (named(&address.text[1..]), TypeSpec::Named(named(ty), None));
    Declaration {
        name,
        section: Section::Local,
        retain: false,
        location: Some(address.clone()),
        spec,
        initial: None,
    }
}

impl Compiler<'_> {
    /// Lays the state out, and gives its variables with their other names.
    pub(super) fn declare_globals(&mut self) -> (Vec<Variable>, Vec<(String, String)>) {
        let (mut globals, mut by_key, mut slots): (Vec<Global>, HashMap<String, usize>, _) =
            (Vec::new(), HashMap::new(), 0);
        let (unit, mut declarations) = (self.unit, Vec::from_iter(&self.unit.globals));
        declarations.sort_by_key(|declaration| declaration.section == Section::External);
        let located = |address: &&Name| {
            !unit
                .globals
                .iter()
                .any(|global| global.location.as_ref().is_some_and(|own| own.text == address.text))
        };
        let implied: Vec<Declaration> = unit.addresses.iter().filter(located).map(implied).collect();
        for declaration in declarations.into_iter().chain(&implied) {
            let Some(global) = self.global(declaration) else { continue };
            let earlier = global.keys.iter().find_map(|key| by_key.get(key)).copied();
            match earlier {
                Some(earlier) => self.merge(&mut globals[earlier], global),
                None if self.fits(slots + global.words.len(), &global.name) => {
                    slots += global.words.len();
                    globals.push(global);
                }
                None => return Default::default(),
            }
            let index = earlier.unwrap_or(globals.len() - 1);
            by_key.extend(globals[index].keys.iter().map(|key| (key.clone(), index)));
        }

        // What evaluating the initial values has left in the image goes.
        (self.image, self.constants, self.free, self.busy) =
            (vec![0; header::SIZE], HashMap::new(), Vec::new(), Vec::new());
        let (mut variables, mut aliases) = (Vec::new(), Vec::new());
        for Global { name, keys, ty, words, section, retain, .. } in globals {
            let slot = self.allocate(&words);
            let role = match section {
                _ if name.text.starts_with("__") => Role::Hidden,
                _ if name.text.starts_with('_') => Role::System,
                Section::Input => Role::Input,
                Section::Output => Role::Output,
                _ => Role::Memory,
            };
            self.flatten(
                &mut variables,
                Variable {
                    name: name.text.clone(),
                    role,
                    retain,
                    is_restless: false,
                    slot,
                    shape: Shape::Bool,
                },
                &ty,
            );
            for key in keys {
                aliases.push((key.clone(), name.text.clone()));
                self.globals
                    .insert(key, Symbol::Variable(Value::new(ty.clone(), Place::Variable(slot)), section));
            }
        }
        (variables, aliases)
    }

    fn global(&mut self, declaration: &Declaration) -> Option<Global> {
        let Declaration { name, location, retain, .. } = declaration;
        if declaration.section == Section::Constant {
            if self.unit.globals.iter().any(|other| {
                other.name.key() == name.key()
                    && other.name.at < name.at
                    && other.section != Section::External
            }) {
                self.errors.add(
                    name.at,
                    format!("{} is declared twice", name.text),
                    "a controller's programs share their names; keep one",
                );
            }
            self.declare_early(&name.key());
            return None;
        }
        let typed = self.declared(declaration);
        match (self.globals.get(&name.key()), &typed) {
            (Some(Symbol::Constant(ty, _)), _) if !matches!(ty, Type::Enum(_)) => {
                if declaration.section != Section::External {
                    self.errors.add(
                        name.at,
                        format!("{} is a constant already", name.text),
                        "rename one of them",
                    );
                }
                return None;
            }
            // Until the state is laid out, this only shows that it is no constant.
            (_, Some((ty, _))) => self.globals.insert(
                name.key(),
                Symbol::Variable(Value::new(ty.clone(), Place::Variable(0)), Section::Local),
            ),
            (_, None) => self.globals.insert(name.key(), Symbol::Faulty),
        };
        let section = match location.as_ref().map(|location| &location.text[..2]) {
            Some("%I") => Section::Input,
            Some("%Q") => Section::Output,
            _ => declaration.section,
        };
        let other = location.as_ref().map(|location| location.text.clone());
        let keys = [name.key()]
            .into_iter()
            .chain(other)
            .chain(crate::mikrol::respelled(&name.key(), self.ordered))
            .collect();
        let (ty, words) = typed?;
        Some(Global {
            name: name.clone(),
            keys,
            ty,
            words,
            has_initial: declaration.initial.is_some(),
            section,
            retain: *retain,
        })
    }

    /// Programs share a variable by each declaring it.
    fn merge(&mut self, earlier: &mut Global, later: Global) {
        let is_instance = matches!(&later.ty, Type::Record(record) if record.routine.is_some())
            && later.section != Section::External;
        let clash = match () {
            () if earlier.ty != later.ty => Some(format!("as {}", earlier.ty)),
            () if earlier.has_initial && later.has_initial && earlier.words != later.words => {
                Some("with another initial value".into())
            }
            () => is_instance.then(|| "and two programs would run the one instance".into()),
        };
        if let Some(clash) = clash {
            return self.errors.add(
                later.name.at,
                format!("{} is already declared, {clash}", later.name.text),
                "a controller's programs share their names; rename one",
            );
        }
        if later.has_initial {
            (earlier.words, earlier.has_initial) = (later.words, true);
        }
        // One program's input is often another's result.
        earlier.section = match (earlier.section, later.section) {
            (own, other) if own == other || other == Section::External => own,
            (Section::Output, _) | (_, Section::Output) => Section::Output,
            _ => Section::Local,
        };
        earlier.retain |= later.retain;
        let new: Vec<String> = later.keys.into_iter().filter(|key| !earlier.keys.contains(key)).collect();
        earlier.keys.extend(new);
    }

    /// Adds `whole`, or each of its elements and members.
    fn flatten(&self, variables: &mut Vec<Variable>, whole: Variable, ty: &Type) {
        let part = |name: &dyn std::fmt::Display, offset: Slot| Variable {
            name: format!("{}.{name}", whole.name),
            slot: whole.slot + offset,
            ..whole.clone()
        };
        let shape = match ty {
            Type::Array(array) => {
                let element = |index| part(&(array.low + i64::from(index)), index * array.element.size());
                return (0..array.length)
                    .for_each(|index| self.flatten(variables, element(index), &array.element));
            }
            Type::Record(record) => {
                for field in record.fields.iter().filter(|field| {
                    !matches!(field.section, Section::InOut | Section::Temp | Section::Constant)
                }) {
                    let (mut member, is_library) =
                        (part(&field.name.text, field.offset), self.is_library(field.name.at));
                    member.retain |= field.retain;
                    member.is_restless |= is_library && field.key == "ET";
                    if is_library && field.section == Section::Local {
                        member.role = Role::Hidden;
                    }
                    self.flatten(variables, member, &field.ty);
                }
                return;
            }
            Type::Int(integer) => Shape::Int(*integer),
            Type::Real => Shape::Real,
            Type::Lreal => Shape::Lreal,
            Type::Time(_) => Shape::Time,
            Type::String(capacity) => Shape::Text(*capacity),
            // The values of `_mode` start with _ only to keep out of the user's way.
            Type::Enum(enumeration) => {
                let values = enumeration
                    .values
                    .iter()
                    .map(|(name, number)| (name.trim_start_matches('_').into(), *number))
                    .collect();
                Shape::Enum(Enumeration { name: enumeration.name.clone(), values }.into())
            }
            _ => Shape::Bool,
        };
        let is_restless = whole.is_restless || whole.role == Role::System && *ty == Type::TIME;
        variables.push(Variable { shape, is_restless, ..whole });
    }
}
