//! Expressions: names, members, indexes and operators.

use super::convert::common;
use super::emit::{Place, Value};
use super::types::Type;
use super::{Compiler, Symbol};
use crate::At;
use crate::code::{Op, TextOp};
use crate::diagnostic::suggest;
use crate::st::DAY;
use crate::st::ast::{Clock, Expr, ExprKind, Literal, Name, Operator, Section, key};
use crate::variable::Integer;

/// Whether evaluating it can fail or has an effect, so that AND and OR should not do that needlessly.
fn is_risky(expr: &Expr) -> bool {
    match &expr.kind {
        ExprKind::Index(..)
        | ExprKind::Call(..)
        | ExprKind::Binary(Operator::Divide | Operator::Modulo, ..) => true,
        ExprKind::Binary(_, left, right) => is_risky(left) || is_risky(right),
        ExprKind::Not(inner)
        | ExprKind::Negate(inner)
        | ExprKind::Member(inner, _)
        | ExprKind::Bit(inner, _) => is_risky(inner),
        _ => false,
    }
}

impl Compiler<'_> {
    /// As it is stored in a variable of type `ty`.
    pub(super) fn expect(&mut self, expr: &Expr, ty: &Type) -> Option<Value> {
        let value = self.beside(expr, ty)?;
        self.coerce(value, ty, expr.at)
    }

    /// Where an enumeration is wanted, its values' names come before any other.
    fn beside(&mut self, expr: &Expr, ty: &Type) -> Option<Value> {
        if let (ExprKind::Name(name), Type::Enum(enumeration)) = (&expr.kind, ty)
            && let Some(&(_, number)) = enumeration.values.iter().find(|(value, _)| key(value) == name.key())
        {
            return Some(self.number(ty.clone(), number));
        }
        self.expression(expr)
    }

    pub(super) fn expression(&mut self, expr: &Expr) -> Option<Value> {
        let at = expr.at;
        Some(match &expr.kind {
            ExprKind::Literal(literal) => match *literal {
                Literal::Bool(on) => self.number(Type::Bool, on.into()),
                Literal::Int(number) if number > i64::MAX.into() => {
                    self.number(Type::Int(Integer { bits: 64, signed: false }), number as i64)
                }
                Literal::Int(number) if number < i64::MIN.into() => {
                    return self.fail(at, "this number has more than 64 bits", "write a real");
                }
                Literal::Int(number) => self.number(Type::AnyInt, number as i64),
                Literal::Real(number) => self.number(Type::AnyReal, number.to_bits() as i64),
                Literal::Time(clock, microseconds) => self.number(Type::Time(clock), microseconds),
                Literal::Text(ref text) if text.chars().count() > 255 => {
                    return self.fail(at, "this text is too long", "keep to 255 characters");
                }
                Literal::Text(ref text) => self.string(text),
            },
            ExprKind::Typed(name, inner) => {
                return self.named_type(name).and_then(|(ty, _)| self.expect(inner, &ty));
            }
            ExprKind::Name(name) => return self.name(name),
            ExprKind::Member(base, member) => return self.member(base, member),
            ExprKind::Bit(base, bit) => {
                let (word, mask) = self.bit_of(base, *bit)?;
                let masked = self.compute(Op::And, word.ty.clone(), &word, &mask);
                self.compute(Op::Equal, Type::Bool, &masked, &mask)
            }
            ExprKind::Index(base, index) => return self.element(base, index),
            ExprKind::Not(inner) => return self.expression(inner).and_then(|value| self.not(value, at)),
            ExprKind::Negate(inner) => {
                let value = self.expression(inner)?;
                let zero = self.number(value.ty.clone(), 0);
                return self.operate(Operator::Subtract, zero, value, at);
            }
            ExprKind::Binary(operator, left, right) => return self.binary(*operator, left, right),
            ExprKind::Call(callee, arguments) => return self.call(callee, arguments),
            ExprKind::Elements(_) | ExprKind::Fields(_) => {
                return self.fail(at, "a list can only be an initial value", "declare a variable with it");
            }
            ExprKind::Faulty => return None,
        })
    }

    pub(super) fn symbol(&self, key: &str) -> Option<&Symbol> {
        let known = self.locals.get(key).or_else(|| self.globals.get(key));
        known.or_else(|| self.globals.get(&crate::mikrol::respelled(key, self.ordered)?))
    }

    fn name(&mut self, name: &Name) -> Option<Value> {
        match self.symbol(&name.key()).cloned() {
            Some(Symbol::Variable(value, _)) => Some(value),
            Some(Symbol::Constant(ty, words)) => Some(match words[..] {
                [bits] => self.number(ty, bits as i64),
                _ => Value::new(ty, Place::Constant(self.allocate(&words))),
            }),
            Some(Symbol::Ambiguous) => self.fail(
                name.at,
                format!("{} is a value of several enumerations", name.text),
                format!("write TYPE#{}", name.text),
            ),
            Some(Symbol::Faulty) => None,
            None if self.declare_early(&name.key()) => self.name(name),
            None => {
                let known = self
                    .unit
                    .globals
                    .iter()
                    .map(|global| global.name.text.as_str())
                    .chain(self.locals.keys().map(String::as_str));
                let help = suggest(&name.text, known, "declare it, with its type");
                self.fail(name.at, format!("there is no variable {}", name.text), help)
            }
        }
    }

    fn member(&mut self, base: &Expr, member: &Name) -> Option<Value> {
        if let ExprKind::Name(name) = &base.kind
            && self.symbol(&name.key()).is_none()
            && self.unit.types.iter().any(|ty| ty.name.key() == name.key())
        {
            return self.named_type(name).and_then(|(ty, _)| {
                self.expect(&Expr { kind: ExprKind::Name(member.clone()), ..base.clone() }, &ty)
            });
        }
        let value = self.expression(base)?;
        let Type::Record(record) = &value.ty else {
            return self.fail(
                member.at,
                format!("{} has no members", value.ty),
                "remove the dot and the name",
            );
        };
        let fields = || record.fields.iter().filter(|field| field.section != Section::InOut);
        match fields().find(|field| field.key == member.key()) {
            Some(field) => Some(value.part(&field.ty, field.offset)),
            None => {
                let names = || fields().map(|field| field.name.text.as_str());
                let all = format!(
                    "it has {}",
                    names().filter(|name| !name.starts_with('_')).take(20).collect::<Vec<_>>().join(", ")
                );
                self.fail(
                    member.at,
                    format!("{} has no member {}", record.name, member.text),
                    suggest(&member.text, names(), &all),
                )
            }
        }
    }

    /// An integer, and the mask of one of its bits.
    pub(super) fn bit_of(&mut self, base: &Expr, bit: i128) -> Option<(Value, Value)> {
        let word = self.expression(base)?;
        match word.ty {
            Type::Int(integer) if bit < integer.bits.into() => {
                Some((word, self.number(Type::LINT, 1 << bit)))
            }
            _ => {
                self.fail(base.at, format!("{} has no bit {bit}", word.ty), "bits count from 0, in integers")
            }
        }
    }

    pub(super) fn integer(&mut self, expr: &Expr) -> Option<Value> {
        let value = self.expression(expr)?;
        if value.ty.is_integer() {
            Some(value)
        } else {
            self.fail(
                expr.at,
                format!("expected an integer, and found {}", value.ty),
                "convert it with TO_INT(...)",
            )
        }
    }

    fn element(&mut self, base: &Expr, index: &Expr) -> Option<Value> {
        let (value, number) = (self.expression(base), self.integer(index));
        let (value, number) = (value?, number?);
        let Type::Array(array) = &value.ty else {
            return self.fail(base.at, format!("{} is not an array", value.ty), "remove the index");
        };
        let (low, size) =
            (self.number(Type::LINT, array.low), self.number(Type::LINT, array.element.size().into()));
        let position =
            if array.low == 0 { number } else { self.compute(Op::Subtract, Type::LINT, &number, &low) };
        match self.known(&position) {
            Some(position) if (0..array.length.into()).contains(&position) => {
                return Some(value.part(&array.element, position as u32 * array.element.size()));
            }
            Some(_) => {
                return self.fail(
                    index.at,
                    format!("this index is outside {}", value.ty),
                    "correct it, or the array's bounds",
                );
            }
            None => {}
        }
        let (checked, start) = (self.slot(&position), self.pointer(&value));
        self.at = index.at;
        self.emit(Op::CheckIndex, 0, checked, array.length);
        let position = Value::new(Type::LINT, Place::Variable(checked));
        let offset = if array.element.size() == 1 {
            position
        } else {
            self.compute(Op::Multiply, Type::LINT, &position, &size)
        };
        let address =
            self.compute(Op::Add, Type::LINT, &offset, &Value::new(Type::LINT, Place::Variable(start)));
        Some(Value::new(array.element.clone(), Place::Pointed(self.slot(&address), 0)))
    }

    pub(super) fn not(&mut self, value: Value, at: At) -> Option<Value> {
        let ones = match value.ty {
            Type::Bool => 1,
            Type::Int(_) | Type::AnyInt => value.ty.cut().integer(u64::MAX),
            _ => {
                return self.fail(
                    at,
                    format!("NOT does not take {}", value.ty),
                    "put brackets around a comparison: NOT (a > b)",
                );
            }
        };
        let (ones, value) = (self.number(Type::LINT, ones as i64), self.cut(value));
        Some(self.compute(Op::Xor, value.ty.clone(), &value, &ones))
    }

    fn binary(&mut self, operator: Operator, left: &Expr, right: &Expr) -> Option<Value> {
        let Some(a) = self.expression(left) else { return self.expression(right).and(None) };
        if matches!(operator, Operator::And | Operator::Or) && a.ty == Type::Bool && is_risky(right) {
            let result = Value::new(Type::Bool, Place::Variable(self.temporary(1)));
            self.store(&result, &a);
            let decided = self.slot(&result);
            let skip =
                self.emit(if operator == Operator::And { Op::JumpUnless } else { Op::JumpIf }, 0, decided, 0);
            let b = self.expect(right, &Type::Bool)?;
            self.store(&result, &b);
            self.land([skip]);
            return Some(result);
        }
        // Among bools, "a and not b" is "b < a", and "a or not b" is "b <= a".
        if let (Operator::And | Operator::Or, Type::Bool, ExprKind::Not(inner)) =
            (operator, &a.ty, &right.kind)
        {
            let b = self.expect(inner, &Type::Bool)?;
            return Some(self.compute(
                if operator == Operator::And { Op::Less } else { Op::AtMost },
                Type::Bool,
                &b,
                &a,
            ));
        }
        let b = self.beside(right, &a.ty)?;
        self.operate(operator, a, b, right.at)
    }

    /// Both in their common type.
    pub(super) fn meet(&mut self, a: Value, b: Value, at: At) -> Option<(Type, Value, Value)> {
        let Some(ty) = common(&a.ty, &b.ty) else {
            return self.fail(
                at,
                format!("{} and {} do not go together", a.ty, b.ty),
                "convert one of them; a time is written T#5s",
            );
        };
        let (a, b) = (self.promote(a, &ty, at)?, self.promote(b, &ty, at)?);
        Some((ty, a, b))
    }

    pub(super) fn operate(&mut self, operator: Operator, a: Value, b: Value, at: At) -> Option<Value> {
        use Operator::*;
        self.at = at;
        if matches!(operator, Equal | Unequal | Less | AtMost | Greater | AtLeast) {
            return self.compare(operator, a, b, at);
        }
        if matches!(operator, Divide | Modulo) && self.known(&b) == Some(0) {
            return self.fail(at, "this divides by zero", "correct the divisor");
        }
        let time = match (&a.ty, operator, &b.ty) {
            (&Type::Time(clock), Add | Subtract, Type::Time(Clock::Duration)) => Some(clock),
            (Type::Time(x), Subtract, Type::Time(y)) if x == y => Some(Clock::Duration),
            (Type::Time(Clock::Duration), Multiply | Divide, number)
            | (number, Multiply, Type::Time(Clock::Duration))
                if number.is_integer() || number.is_real() =>
            {
                Some(Clock::Duration)
            }
            _ => None,
        };
        if let Some(clock) = time {
            let [a, b] = [a, b].map(|operand| {
                if operand.ty.is_real() {
                    operand.retyped(Type::Lreal)
                } else {
                    Value::new(Type::LINT, operand.place)
                }
            });
            let result = self.operate(operator, a, b, at)?;
            let mut result = self.convert(result, &Type::LINT, at)?;
            if clock == Clock::TimeOfDay {
                let day = self.number(Type::LINT, DAY);
                for op in [Op::Modulo, Op::Add, Op::Modulo] {
                    result = self.compute(op, Type::LINT, &result, &day);
                }
            }
            return Some(result.retyped(Type::Time(clock)));
        }
        let a = if operator == Power && a.ty.is_integer() { self.promote(a, &Type::AnyReal, at)? } else { a };
        let (ty, a, b) = self.meet(a, b, at)?;
        let op = match (operator, ty.is_integer(), ty.is_real()) {
            (And | Or | Xor, is_integer, _) if is_integer || ty == Type::Bool => {
                let op = [Op::Or, Op::Xor, Op::And][operator as usize];
                return Some(Value { is_uncut: a.is_uncut || b.is_uncut, ..self.compute(op, ty, &a, &b) });
            }
            (Add, true, _) => Op::Add,
            (Subtract, true, _) => Op::Subtract,
            (Multiply, true, _) => Op::Multiply,
            (Divide, true, _) if ty.is_wide_unsigned() => Op::DivideUnsigned,
            (Modulo, true, _) if ty.is_wide_unsigned() => Op::ModuloUnsigned,
            (Divide, true, _) => Op::Divide,
            (Modulo, true, _) => Op::Modulo,
            (Add, _, true) => Op::RealAdd,
            (Subtract, _, true) => Op::RealSubtract,
            (Multiply, _, true) => Op::RealMultiply,
            (Divide, _, true) => Op::RealDivide,
            (Power, _, true) => Op::RealPower,
            _ => {
                return self.fail(
                    at,
                    format!("this operator does not take {ty}"),
                    "convert the operands; text is joined with CONCAT",
                );
            }
        };
        Some(self.compute_uncut(op, ty, &a, &b))
    }

    pub(super) fn compare(&mut self, operator: Operator, a: Value, b: Value, at: At) -> Option<Value> {
        let (ty, mut a, mut b) = self.meet(a, b, at)?;
        match ty {
            Type::String(_) => {
                (a, b) =
                    (self.compute(Op::Text(TextOp::Compare), Type::LINT, &a, &b), self.number(Type::LINT, 0))
            }
            Type::Real => (a, b) = (self.cut(a), self.cut(b)),
            _ if ty.is_wide_unsigned() => {
                let top = self.number(Type::LINT, i64::MIN);
                [a, b] = [a, b].map(|operand| self.compute(Op::Xor, Type::LINT, &operand, &top));
            }
            _ if !ty.is_scalar() => {
                return self.fail(at, format!("{ty} cannot be compared"), "compare its parts");
            }
            _ => {}
        }
        if matches!(operator, Operator::Greater | Operator::AtLeast) {
            std::mem::swap(&mut a, &mut b);
        }
        let ops = match operator {
            Operator::Equal => [Op::Equal, Op::RealEqual],
            Operator::Unequal => [Op::Unequal, Op::RealUnequal],
            Operator::Less | Operator::Greater => [Op::Less, Op::RealLess],
            _ => [Op::AtMost, Op::RealAtMost],
        };
        Some(self.compute(ops[usize::from(ty.is_real())], Type::Bool, &a, &b))
    }
}
