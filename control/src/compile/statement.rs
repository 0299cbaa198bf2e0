//! Statements.

use super::emit::{Place, Value};
use super::types::Type;
use super::{Compiler, Symbol};
use crate::At;
use crate::code::Op;
use crate::st::ast::{Expr, ExprKind, Label, Operator, Section, Statement};

/// The jumps that leave a loop, and those that start its next turn.
#[derive(Default)]
pub(super) struct Exits {
    exits: Vec<usize>,
    continues: Vec<usize>,
}

impl Compiler<'_> {
    pub(super) fn block(&mut self, statements: &[Statement]) {
        for statement in statements {
            let busy = self.busy.len();
            if !self.errors.is_full() && !self.is_too_large {
                self.statement(statement);
            }
            self.free.extend(self.busy.drain(busy..));
        }
    }

    fn statement(&mut self, statement: &Statement) -> Option<()> {
        match statement {
            Statement::Assign(target, source) => {
                self.at = target.at;
                if let ExprKind::Bit(word, bit) = &target.kind {
                    return self.assign_bit(word, *bit, source);
                }
                let Some(target) = self.target(target) else { return self.expression(source).and(None) };
                let value = self.expect(source, &target.ty)?;
                self.store(&target, &value);
            }
            Statement::Call(call) => _ = self.expression(call)?,
            Statement::If(branches, otherwise) => {
                let branches = branches.iter().map(|(condition, body)| (condition, body.as_slice()));
                self.branches(branches, otherwise, |this, condition| this.unless(condition));
            }
            Statement::Case(selector, branches, otherwise) => self.case(selector, branches, otherwise)?,
            Statement::For(header, body) => self.count(header, body)?,
            Statement::While(condition, body) => {
                let (top, done) = (self.label(), self.unless(condition));
                self.turn(top, condition.at, body, |_| Some(done))?;
            }
            Statement::Repeat(body, until) => {
                let top = self.label();
                self.turn(top, until.at, body, |this| {
                    let again = this.unless(until);
                    let done = this.emit(Op::Jump, 0, 0, 0);
                    this.land(again);
                    Some(vec![done])
                })?;
            }
            Statement::Exit(at) | Statement::Continue(at) => {
                let jump = self.emit(Op::Jump, 0, 0, 0);
                let Some(Exits { exits, continues }) = self.loops.last_mut() else {
                    return self.fail(*at, "this is not inside a loop", "RETURN leaves the program");
                };
                if matches!(statement, Statement::Exit(_)) { exits.push(jump) } else { continues.push(jump) }
            }
            Statement::Return => _ = self.emit(Op::Return, 0, 0, 0),
        }
        Some(())
    }

    /// A variable, or a part of one, that may be assigned.
    pub(super) fn target(&mut self, expr: &Expr) -> Option<Value> {
        let (value, mut root) = (self.expression(expr)?, expr);
        while let ExprKind::Member(base, _) | ExprKind::Index(base, _) = &root.kind {
            root = base;
        }
        match &root.kind {
            ExprKind::Name(name) => match self.symbol(&name.key()) {
                Some(Symbol::Variable(_, Section::Input)) => self.fail(
                    expr.at,
                    format!("{} is an input, which does not change during a scan", name.text),
                    "assign another variable",
                ),
                Some(Symbol::Variable(..)) => Some(value),
                _ => self.fail(expr.at, format!("{} is a constant", name.text), "declare it as a variable"),
            },
            _ => self.fail(expr.at, "this is not a variable", "only a variable can be assigned"),
        }
    }

    fn assign_bit(&mut self, word: &Expr, bit: i128, source: &Expr) -> Option<()> {
        let ((_, mask), target, on) =
            (self.bit_of(word, bit)?, self.target(word)?, self.expect(source, &Type::Bool)?);
        let (others, set) =
            (self.not(mask.clone(), word.at)?, self.compute(Op::Multiply, Type::LINT, &on, &mask));
        let cleared = self.compute(Op::And, Type::LINT, &target, &others);
        let changed = self.compute(Op::Add, target.ty.clone(), &cleared, &set);
        self.store(&target, &changed);
        Some(())
    }

    /// Jumps that are taken unless `condition` holds.
    fn unless(&mut self, condition: &Expr) -> Vec<usize> {
        self.at = condition.at;
        let (jumps, mut last) = (&mut Vec::new(), condition);
        if let ExprKind::Binary(Operator::And, left, right) = &condition.kind
            && !matches!(right.kind, ExprKind::Literal(_))
        {
            (*jumps, last) = (self.unless(left), right);
        }
        jumps.extend(self.expect(last, &Type::Bool).map(|holds| self.jump_unless(&holds)));
        std::mem::take(jumps)
    }

    pub(super) fn jump_unless(&mut self, holds: &Value) -> usize {
        let one = self.constant(1);
        if let Some(maker) = self.maker(holds) {
            let fused = match maker.op {
                Op::Equal => Some(Op::JumpUnlessEqual),
                Op::Unequal => Some(Op::JumpUnlessUnequal),
                Op::Less => Some(Op::JumpUnlessLess),
                Op::AtMost => Some(Op::JumpUnlessAtMost),
                Op::Xor if maker.b == one => Some(Op::JumpIf),
                _ => None,
            };
            if let Some(op) = fused {
                maker.op = op;
                return self.code.len() - 1;
            }
        }
        let slot = self.slot(holds);
        self.emit(Op::JumpUnless, 0, slot, 0)
    }

    /// Runs the first branch whose test passes. `unless` gives the jumps of a test that fails.
    fn branches<'s, T>(
        &mut self,
        branches: impl ExactSizeIterator<Item = (T, &'s [Statement])>,
        otherwise: &[Statement],
        mut unless: impl FnMut(&mut Self, T) -> Vec<usize>,
    ) {
        let (mut ends, count) = (Vec::new(), branches.len());
        for (index, (test, body)) in branches.enumerate() {
            let busy = self.busy.len();
            let failed = unless(self, test);
            self.free.extend(self.busy.drain(busy..));
            self.block(body);
            if index + 1 < count || !otherwise.is_empty() {
                ends.push(self.emit(Op::Jump, 0, 0, 0));
            }
            self.land(failed);
        }
        self.block(otherwise);
        self.land(ends);
    }

    fn case(
        &mut self,
        selector: &Expr,
        branches: &[(Vec<Label>, Vec<Statement>)],
        otherwise: &[Statement],
    ) -> Option<()> {
        let value = self.expression(selector)?;
        if !value.ty.is_integer() && !matches!(value.ty, Type::Enum(_)) {
            return self.fail(
                selector.at,
                format!("CASE does not take {}", value.ty),
                "select by an integer or an enumeration",
            );
        }
        let (value, mut seen) = (
            Value::new(value.ty.clone(), Place::Variable(self.slot(&value))),
            std::collections::BTreeMap::new(),
        );
        self.branches(
            branches.iter().map(|(labels, body)| (labels, body.as_slice())),
            otherwise,
            |this, labels| {
                let mut matched = None;
                for (low, high) in labels {
                    let [Some(least), Some(most)] =
                        [low, high.as_ref().unwrap_or(low)].map(|label| this.constant_of(label, &value.ty))
                    else {
                        continue;
                    };
                    if most < least || seen.range(..=most).next_back().is_some_and(|(_, &end)| end >= least) {
                        this.errors.add(
                            low.at,
                            "this label is empty, or an earlier one has its value",
                            "give each value one branch",
                        );
                    }
                    seen.insert(least, most);
                    let [low, high] = [least, most].map(|bound| this.number(Type::LINT, bound));
                    let mut within = this.compute(
                        if least == most { Op::Equal } else { Op::AtMost },
                        Type::Bool,
                        &low,
                        &value,
                    );
                    if least != most {
                        let below = this.compute(Op::AtMost, Type::Bool, &value, &high);
                        within = this.compute(Op::And, Type::Bool, &within, &below);
                    }
                    matched = Some(matched.map_or(within.clone(), |earlier| {
                        this.compute(Op::Or, Type::Bool, &earlier, &within)
                    }));
                }
                matched.map(|matched| this.jump_unless(&matched)).into_iter().collect()
            },
        );
        Some(())
    }

    /// The last value and the step are taken once. The test comes before the counter wraps, so a loop up to
    /// the greatest value of a type narrower than 64 bits ends.
    fn count(&mut self, [counter, first, last, step]: &[Expr; 4], body: &[Statement]) -> Option<()> {
        self.at = counter.at;
        let target = self.integer(counter).and_then(|_| self.target(counter));
        let [last, step] = [last, step].map(|expr| self.integer(expr).map(|value| self.kept(value)));
        let first = target.as_ref().and_then(|target| self.expect(first, &target.ty));
        let (Some(target), Some(first), Some(last), Some(step)) = (target, first, last, step) else {
            self.loops.push(Exits::default());
            self.block(body);
            return self.loops.pop().and(None);
        };
        if self.known(&step) == Some(0) {
            return self.fail(counter.at, "this loop's step is zero", "correct BY");
        }
        if let (Type::Int(integer), Some(last)) = (&target.ty, self.known(&last))
            && integer.bits < 64
            && match self.known(&step) {
                Some(1) => i128::from(last) > *integer.range().end(),
                Some(-1) => i128::from(last) < *integer.range().start(),
                _ => false,
            }
        {
            let cause = format!("this loop would never end, since {last} does not fit {}", target.ty);
            return self.fail(counter.at, cause, "give the counter a wider type");
        }
        let next = Value::new(Type::LINT, Place::Variable(self.temporary(1)));
        self.store(&next, &first);
        let top = self.label();
        let wrapped = self.compute(Op::Move, target.ty.clone(), &next, &next);
        self.store(&target, &wrapped);
        let goes_on = match self.known(&step) {
            Some(1..) => self.compute(Op::AtMost, Type::Bool, &next, &last),
            Some(_) => self.compute(Op::AtMost, Type::Bool, &last, &next),
            None => {
                let (left, zero) =
                    (self.compute(Op::Subtract, Type::LINT, &last, &next), self.number(Type::LINT, 0));
                let ahead = self.compute(Op::Multiply, Type::LINT, &left, &step);
                self.compute(Op::AtMost, Type::Bool, &zero, &ahead)
            }
        };
        let done = self.jump_unless(&goes_on);
        self.turn(top, counter.at, body, |this| {
            let stepped = this.compute(Op::Add, Type::LINT, &target, &step);
            this.store(&next, &stepped);
            Some(vec![done])
        })
    }

    /// A loop's body, what follows it in each turn, and the jump back. `tail` gives the jumps that end the loop.
    fn turn(
        &mut self,
        top: u32,
        at: At,
        body: &[Statement],
        tail: impl FnOnce(&mut Self) -> Option<Vec<usize>>,
    ) -> Option<()> {
        self.loops.push(Exits::default());
        self.block(body);
        let Exits { exits, continues } = self.loops.pop()?;
        self.land(continues);
        let done = tail(self)?;
        self.at = at;
        self.emit(Op::Loop, top, 0, 0);
        self.land(exits.into_iter().chain(done));
        Some(())
    }
}
