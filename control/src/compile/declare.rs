//! From declarations to types and initial values.

use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use super::emit::{MOST_SLOTS, Place, Value};
use super::types::{Array, COMMON_NAMES, Field, Record, Type};
use super::{Compiler, Symbol};
use crate::code::{LONGEST_STRING, Slot};
use crate::diagnostic::suggest;
use crate::st::ast::{Declaration, Expr, ExprKind, Name, Section, TypeSpec};
use crate::variable::Enumeration;

const DEEPEST_TYPE: usize = 32;

/// A type, and the slots of an initial value.
pub(super) type Typed = (Type, Vec<u64>);

impl Compiler<'_> {
    /// `None` after an error.
    pub(super) fn constant_of(&mut self, expr: &Expr, ty: &Type) -> Option<i64> {
        let value = self.expect(expr, ty)?;
        self.known(&value).or_else(|| {
            self.fail(expr.at, "this must be a constant", "write a literal, or declare it under VAR CONSTANT")
        })
    }

    pub(super) fn named_type(&mut self, name: &Name) -> Option<Typed> {
        let key = name.key();
        if let Some(ty) = Type::elementary(&key) {
            return Some((ty.clone(), ty.defaults()));
        }
        if let Some(known) = self.types.get(&key) {
            return known.clone();
        }
        let (declared, routine) =
            (self.unit.types.iter().find(|ty| ty.name.key() == key), self.routines.get(&key).copied());
        let routine = routine.filter(|&index| !self.unit.routines[index].is_function);
        if declared.is_none() && routine.is_none() {
            let own = self
                .unit
                .types
                .iter()
                .map(|ty| &ty.name)
                .chain(self.unit.routines.iter().map(|routine| &routine.name));
            let help = suggest(
                &name.text,
                own.map(|name| name.text.as_str()).chain(COMMON_NAMES),
                "use one such as BOOL, INT, REAL or TIME",
            );
            return self.fail(name.at, format!("there is no type {}", name.text), help);
        }
        if self.resolving.contains(&key) || self.resolving.len() == DEEPEST_TYPE {
            return self.fail(
                name.at,
                format!("{} contains itself, or lies more than {DEEPEST_TYPE} types deep", name.text),
                "break the chain",
            );
        }
        self.resolving.push(key.clone());
        let outer = std::mem::take(&mut self.locals);
        let resolved = match declared {
            Some(declared) => self.declared(declared),
            None => routine
                .and_then(|index| self.frame(index))
                .map(|record| (Type::Record(Rc::clone(&record)), record.defaults.clone())),
        };
        self.locals = outer;
        self.resolving.pop();
        self.types.entry(key).insert_entry(resolved).get().clone()
    }

    /// A routine's variables as a record. A function's result is the first.
    pub(super) fn frame(&mut self, index: usize) -> Option<Rc<Record>> {
        let routine = &self.unit.routines[index];
        let result = routine.result.clone().map(|spec| Declaration {
            name: routine.name.clone(),
            section: Section::Output,
            retain: false,
            location: None,
            spec,
            initial: None,
        });
        let own = routine.variables.iter().filter(|variable| variable.section != Section::External);
        self.record(&routine.name.text, result.iter().chain(own), Some(index))
    }

    fn record<'d>(
        &mut self,
        name: &str,
        declarations: impl Iterator<Item = &'d Declaration>,
        routine: Option<usize>,
    ) -> Option<Rc<Record>> {
        let (mut record, outer) = (
            Record { name: name.into(), fields: Vec::new(), defaults: Vec::new(), routine },
            self.locals.clone(),
        );
        let (mut is_sound, mut seen) = (true, HashMap::new());
        for declaration @ Declaration { name, section, retain, .. } in declarations {
            if seen.insert(name.key(), ()).is_some() {
                self.errors.add(name.at, format!("{} is declared twice", name.text), "rename one of them");
            }
            if let Some(location) = &declaration.location {
                self.errors.add(
                    location.at,
                    "only a program's variables can be located",
                    "pass it as a parameter",
                );
            }
            let Some((ty, words)) = self
                .declared(declaration)
                .filter(|(_, words)| self.fits(record.defaults.len() + words.len(), name))
            else {
                is_sound = false;
                continue;
            };
            if *section == Section::Constant {
                self.locals.insert(name.key(), Symbol::Constant(ty.clone(), words.clone()));
            }
            record.fields.push(Field {
                name: name.clone(),
                key: name.key(),
                ty,
                section: *section,
                retain: *retain,
                offset: record.defaults.len() as Slot,
            });
            record.defaults.extend(if *section == Section::InOut { vec![0] } else { words });
        }
        self.locals = outer;
        record.defaults.resize(record.defaults.len().max(1), 0);
        is_sound.then(|| Rc::new(record))
    }

    pub(super) fn fits(&mut self, slots: usize, name: &Name) -> bool {
        if slots > MOST_SLOTS / 2 {
            self.errors.add(
                name.at,
                format!("with {}, the variables pass the limit of {} values", name.text, MOST_SLOTS / 2),
                "make the arrays smaller",
            );
        }
        slots <= MOST_SLOTS / 2
    }

    pub(super) fn declared(&mut self, declaration: &Declaration) -> Option<Typed> {
        let (ty, mut words) = self.resolve(&declaration.spec, &declaration.name)?;
        if let Some(initial) = &declaration.initial {
            self.initialise(&ty, initial, &mut words);
        }
        Some((ty, words))
    }

    fn resolve(&mut self, spec: &TypeSpec, name: &Name) -> Option<Typed> {
        let ty = match spec {
            TypeSpec::Named(name, None) => return self.named_type(name),
            TypeSpec::Named(_, Some(length)) => match u32::try_from(self.constant_of(length, &Type::LINT)?) {
                Ok(capacity @ 1..=LONGEST_STRING) => Type::String(capacity),
                _ => return self.fail(length.at, "a string holds 1 to 255 characters", "correct its length"),
            },
            TypeSpec::Array(parts) => {
                let (low, high, element) = (
                    self.constant_of(&parts.0, &Type::LINT),
                    self.constant_of(&parts.1, &Type::LINT),
                    self.resolve(&parts.2, name),
                );
                let (low, (element, words)) = (low?, element?);
                let Ok(length @ 1..) = usize::try_from(i128::from(high?) - i128::from(low) + 1) else {
                    return self.fail(parts.0.at, "this array has no elements", "put the lower bound first");
                };
                self.fits(length.saturating_mul(words.len()), name).then_some(())?;
                return Some((
                    Type::Array(Rc::new(Array { low, length: length as u32, element })),
                    words.repeat(length),
                ));
            }
            TypeSpec::Struct(fields) => Type::Record(self.record(&name.text, fields.iter(), None)?),
            TypeSpec::Enum(names) => self.enumeration(name, names)?,
            TypeSpec::Faulty => return None,
        };
        Some((ty.clone(), ty.defaults()))
    }

    fn enumeration(&mut self, name: &Name, names: &[(Name, Option<Expr>)]) -> Option<Type> {
        let mut values: Vec<(String, i64)> = Vec::new();
        for (value, number) in names {
            let number = number
                .as_ref()
                .map_or(Some(values.last().map_or(0, |last| last.1.wrapping_add(1))), |number| {
                    self.constant_of(number, &Type::LINT)
                })?;
            values.push((value.text.clone(), number));
        }
        let ty = Type::Enum(Arc::new(Enumeration { name: name.text.clone(), values: values.clone() }));
        for ((value, _), (_, number)) in names.iter().zip(values) {
            match self.globals.get(&value.key()) {
                None => {
                    _ = self.globals.insert(value.key(), Symbol::Constant(ty.clone(), vec![number as u64]))
                }
                Some(Symbol::Constant(other @ Type::Enum(_), _)) if *other != ty => {
                    _ = self.globals.insert(value.key(), Symbol::Ambiguous)
                }
                Some(_) => {}
            }
        }
        Some(ty)
    }

    fn initialise(&mut self, ty: &Type, initial: &Expr, words: &mut [u64]) -> Option<()> {
        match (ty, &initial.kind) {
            (Type::Array(array), ExprKind::Elements(elements)) => {
                // A flat list fills an array of several dimensions row by row.
                let mut element = &array.element;
                while let (Type::Array(inner), false) =
                    (element, matches!(elements[0].1.kind, ExprKind::Elements(_)))
                {
                    element = &inner.element;
                }
                let mut places = words.chunks_mut(element.size() as usize);
                for value in elements.iter().flat_map(|(count, value)| std::iter::repeat_n(value, *count)) {
                    let place = places.next().or_else(|| {
                        self.fail(
                            value.at,
                            "there are more values than elements",
                            "remove some, or widen the array",
                        )
                    })?;
                    self.initialise(element, value, place)?;
                }
            }
            (Type::Record(record), ExprKind::Fields(arguments)) => {
                for argument in arguments {
                    let field = record.fields.iter().find(|field| {
                        field.section != Section::InOut
                            && argument.name.as_ref().is_some_and(|name| name.key() == field.key)
                    });
                    let field = field.or_else(|| {
                        self.fail(
                            argument.value.at,
                            format!("{} has no such member", record.name),
                            "write (member := value)",
                        )
                    })?;
                    self.initialise(
                        &field.ty,
                        &argument.value,
                        &mut words[field.offset as usize..][..field.ty.size() as usize],
                    );
                }
            }
            _ if ty.is_scalar() => words[0] = self.constant_of(initial, ty)? as u64,
            _ => match self.expect(initial, ty)? {
                Value { ty, place: Place::Constant(slot), .. } if ty.size() as usize <= words.len() => {
                    words[..ty.size() as usize]
                        .copy_from_slice(self.image.get(slot as usize..)?.get(..ty.size() as usize)?);
                }
                _ => {
                    return self.fail(
                        initial.at,
                        "this must be a constant that fits",
                        "write a shorter literal",
                    );
                }
            },
        }
        Some(())
    }

    /// Declares a constant that is used above its declaration. Says whether there was one.
    pub(super) fn declare_early(&mut self, key: &str) -> bool {
        let constant = self
            .unit
            .globals
            .iter()
            .find(|global| global.section == Section::Constant && global.name.key() == key);
        let Some(constant) = constant.filter(|_| {
            self.resolving.len() < DEEPEST_TYPE && !self.resolving.iter().any(|other| other == key)
        }) else {
            return false;
        };
        self.resolving.push(key.into());
        let symbol =
            self.declared(constant).map_or(Symbol::Faulty, |(ty, words)| Symbol::Constant(ty, words));
        self.resolving.pop();
        self.globals.insert(key.into(), symbol);
        true
    }
}
