//! Conversions: those that happen by themselves, and `X_TO_Y`.

use super::Compiler;
use super::emit::{Place, Value};
use super::types::Type;
use crate::At;
use crate::code::{LONGEST_STRING, Op, TextOp};
use crate::st::DAY;
use crate::st::ast::Clock;
use crate::variable::Integer;

/// The type in which two operands meet.
pub(super) fn common(a: &Type, b: &Type) -> Option<Type> {
    Some(match (a, b) {
        (&Type::Int(x), &Type::Int(y)) if x.bits == y.bits => Type::Int(Integer {
            signed: x.signed && (y.signed || x.bits < 64) || y.signed && x.bits < 64,
            ..x
        }),
        (Type::Int(x), Type::Int(y)) => if x.bits > y.bits { a } else { b }.clone(),
        (Type::String(x), Type::String(y)) => Type::String(*x.max(y)),
        (Type::AnyInt, other @ (Type::Int(_) | Type::Bool))
        | (other @ (Type::Int(_) | Type::Bool), Type::AnyInt) => other.clone(),
        _ if a == b => a.clone(),
        _ if !(a.is_real() || a.is_integer()) || !(b.is_real() || b.is_integer()) => return None,
        (Type::Lreal, _) | (_, Type::Lreal) => Type::Lreal,
        (Type::Real, _) | (_, Type::Real) => Type::Real,
        _ => Type::AnyReal,
    })
}

impl Compiler<'_> {
    /// `value` as an operand of type `ty`, which is [`common`] to it. Integers keep all their bits.
    pub(super) fn promote(&mut self, value: Value, ty: &Type, at: At) -> Option<Value> {
        Some(match (&value.ty, ty) {
            (Type::AnyInt, Type::Bool) => return self.coerce(value, ty, at),
            // So that a REAL equals the literal that it was set to.
            (Type::AnyReal, Type::Real) if self.known(&value).is_some() => {
                self.compute(Op::RealMove, Type::Real, &value, &value)
            }
            (from, to) if from.is_integer() && to.is_real() => self.compute_uncut(
                if from.is_wide_unsigned() { Op::UnsignedToReal } else { Op::ToReal },
                ty.clone(),
                &value,
                &value,
            ),
            (Type::String(_), _) => value,
            (from, to) => Value { is_uncut: value.is_uncut || from != to && to.cut().spare > 0, ..value }
                .retyped(ty.clone()),
        })
    }

    /// `value` as it is stored in a variable of type `ty`.
    pub(super) fn coerce(&mut self, value: Value, ty: &Type, at: At) -> Option<Value> {
        let fits = match (&value.ty, ty, self.known(&value)) {
            (Type::AnyInt, Type::Bool, Some(0 | 1)) => return Some(value.retyped(Type::Bool)),
            (Type::AnyInt, Type::Int(integer), Some(number)) if !integer.range().contains(&number.into()) => {
                return self.fail(
                    at,
                    format!("{number} does not fit {ty}"),
                    format!("it holds {} to {}", integer.range().start(), integer.range().end()),
                );
            }
            (Type::Int(from), Type::Int(to), _) => from.bits <= to.bits,
            (Type::AnyInt, Type::Int(_), _) | (Type::String(_), Type::String(_), _) => true,
            (from, to, _) => from == to || to.is_real() && (from.is_real() || from.is_integer()),
        };
        if !fits {
            let help = match value.ty.is_scalar() && ty.is_scalar() && !matches!(ty, Type::Enum(_)) {
                true => format!("convert it with {}_TO_{ty}(...), if that is meant", value.ty),
                false => "use a value of that type".into(),
            };
            return self.fail(at, format!("expected {ty}, and found {}", value.ty), help);
        }
        self.bound_truncation(&value, ty);
        let promoted = self.promote(value, ty, at)?;
        Some(self.cut(promoted))
    }

    /// `TRUNC` learns only from its use what its result must fit.
    fn bound_truncation(&mut self, value: &Value, ty: &Type) {
        if matches!((&value.ty, ty), (Type::AnyInt, Type::Int(_)))
            && let Some(maker) = self.maker(value).filter(|maker| matches!(maker.op, Op::Round))
        {
            maker.cut = ty.cut();
        }
    }

    /// `X_TO_Y`. Times count in milliseconds there, and dates in seconds.
    pub(super) fn convert(&mut self, value: Value, ty: &Type, at: At) -> Option<Value> {
        let unit = |clock| if matches!(clock, Clock::Duration | Clock::TimeOfDay) { 1000 } else { 1_000_000 };
        self.bound_truncation(&value, ty);
        let value = self.cut(value);
        Some(match (value.ty.clone(), ty) {
            (Type::String(_), Type::String(_)) => value,
            (from, to) if from == *to => value,
            (Type::Time(Clock::DateAndTime), &Type::Time(clock @ (Clock::Date | Clock::TimeOfDay))) => {
                let day = self.number(Type::LINT, DAY);
                let of_day = self.compute(Op::Modulo, ty.clone(), &value, &day);
                if clock == Clock::Date {
                    self.compute(Op::Subtract, ty.clone(), &value, &of_day)
                } else {
                    of_day
                }
            }
            (Type::Time(_), Type::Time(_)) => value.retyped(ty.clone()),
            (Type::Time(clock), _) => {
                let (working, op) =
                    if ty.is_real() { (Type::Lreal, Op::RealDivide) } else { (Type::LINT, Op::Divide) };
                let [value, unit] = [value.retyped(Type::LINT), self.number(Type::LINT, unit(clock))]
                    .map(|operand| self.promote(operand, &working, at));
                let count = self.compute(op, working, &value?, &unit?);
                return self.convert(count, ty, at);
            }
            (from, &Type::Time(clock)) if from.is_real() || from.is_integer() => {
                let (value, unit) = (
                    self.promote(value, &Type::Lreal, at)?,
                    self.number(Type::Lreal, (unit(clock) as f64).to_bits() as i64),
                );
                let microseconds = self.compute(Op::RealMultiply, Type::Lreal, &value, &unit);
                self.compute(Op::Round, ty.clone(), &microseconds, &unit)
            }
            (Type::Bool, Type::String(_)) => {
                let choices = vec![self.string("FALSE"), self.string("TRUE")];
                return self.select(value, choices, at);
            }
            (from, Type::String(_)) if from.is_scalar() => {
                let op = if from.is_real() {
                    TextOp::AppendReal
                } else if from.is_wide_unsigned() {
                    TextOp::AppendUnsigned
                } else {
                    TextOp::AppendInteger
                };
                let (number, text) = (self.slot(&value), self.empty_string());
                self.emit(Op::Text(op), text, number, u32::from(from == Type::Real));
                Value::new(Type::String(LONGEST_STRING), Place::Variable(text))
            }
            (Type::String(_), Type::Bool) => {
                let yes = self.string("TRUE");
                return self.compare(crate::st::ast::Operator::Equal, value, yes, at);
            }
            (Type::String(_), to) if to.is_real() || to.is_integer() => self.compute(
                Op::Text(if to.is_real() { TextOp::ParseReal } else { TextOp::ParseInteger }),
                ty.clone(),
                &value,
                &value,
            ),
            (from, Type::Bool) if from.is_scalar() => {
                let zero = self.number(from.clone(), 0);
                self.compute(
                    if from.is_real() { Op::RealUnequal } else { Op::Unequal },
                    Type::Bool,
                    &value,
                    &zero,
                )
            }
            (from, Type::Int(_)) if from.is_scalar() => {
                self.compute(if from.is_real() { Op::Round } else { Op::Move }, ty.clone(), &value, &value)
            }
            (Type::Bool | Type::Enum(_), to) if to.is_real() => {
                return self.coerce(value.retyped(Type::LINT), ty, at);
            }
            _ => return self.coerce(value, ty, at),
        })
    }

    /// A temporary of the greatest length.
    pub(super) fn empty_string(&mut self) -> u32 {
        let (text, zero) = (self.temporary(1 + LONGEST_STRING), self.constant(0));
        self.emit(Op::Move, text, zero, 0);
        text
    }
}
