//! Mikrol (Мікрол), the language of the Lomikont. `docs/mikrol.md` has the grammar, and the readings that we chose.

mod call;
mod clock;
mod cursor;
mod fragment;
mod listing;
mod message;
mod operand;
mod order;
mod passports;
mod variables;

use tagway_lnet::{Kind, Variable};

use self::cursor::{Cursor, Mistake, Outcome};
use self::fragment::{Action, Branch, Step, Term};
use self::listing::{Fragment, Listing};
pub(crate) use self::variables::{Order, respelled};
use crate::At;
use crate::diagnostic::Errors;
use crate::st::Translation;

/// Where a section's fragments have got to in a conditional statement.
enum Phase {
    Outside,
    Condition {
        text: String,
        is_whole: bool,
        depth: usize,
    },
    Within(Branch),
    /// A fragment was not understood, so whatever follows it is taken to fit.
    Unknown,
}

pub(crate) fn translate(file: usize, text: &str, order: &mut Order, errors: &mut Errors) -> Translation {
    let (mut listing, mut out) = (Listing::read(text), Translation::new(file));
    let mut report = |place: String, Mistake { offset, cause, help }| {
        errors.add(At { file, offset }, place + &cause, help)
    };
    let section_of = |key: Variable| format!("section {:03o}", key.number());
    if listing.sections.is_empty() && listing.mistakes.is_empty() {
        report(
            String::new(),
            Mistake {
                offset: 0,
                cause: "the listing has no section".into(),
                help: "start one with Секція //000".into(),
            },
        );
    }
    for (key, mistake) in listing.mistakes {
        report(key.map_or(String::new(), |key| section_of(key) + ": "), mistake);
    }
    for &line in &listing.orders {
        order::read(&mut Cursor::new(&[line]), order)
            .unwrap_or_else(|mistake| report(String::new(), mistake));
    }
    listing.sections.sort_by_key(|section| section.key);
    for section in &listing.sections {
        let (key, mut phase) = (order.add(section.key), Phase::Outside);
        if !order.sections.insert(key) {
            let (cause, help) =
                (format!("{} stands twice", section_of(key)), "give each its own number".into());
            report(String::new(), Mistake { offset: section.offset, cause, help });
            continue;
        }
        let block = order.add(Variable::new(Kind::BlockKey, key.number() >> 6).unwrap_or(key));
        // A loop of one turn gives ВСК something to leave.
        out.at(section.offset, format!("IF {block} AND {key} THEN REPEAT"));
        for (index, fragment) in section.fragments.iter().enumerate() {
            let mut cursor = Cursor::new(&fragment.code);
            order.listed += &format!("{key}{}", cursor.folded());
            let (offset, is_last) = (cursor.offset(), index + 1 == section.fragments.len());
            let text = step(&mut cursor, fragment, key, &mut phase, order).and_then(|text| match phase {
                Phase::Condition { .. } if is_last => {
                    cursor.fail("the section ends in a condition", "add its Т or И")
                }
                _ => Ok(text),
            });
            match text {
                Ok(text) => _ = out.at(offset, text),
                Err(mistake) => {
                    report(format!("{}, fragment {:02o}: ", section_of(key), fragment.number), mistake);
                    phase = Phase::Unknown;
                }
            }
        }
        out.add(phase.close()).add("UNTIL TRUE END_REPEAT; END_IF;");
    }
    // A faulty listing's text is not balanced, and would only give its errors again in other words.
    if errors.0.iter().any(|error| error.at.file == file) { Translation::new(file) } else { out }
}

fn step(
    cursor: &mut Cursor,
    fragment: &Fragment<'_>,
    section: Variable,
    phase: &mut Phase,
    order: &mut Order,
) -> Outcome<String> {
    let mut start = cursor.clone();
    let outcome = match fragment::step(cursor, order)? {
        Step::Condition(terms) => phase.test(terms),
        Step::Act(branch, action) => {
            let statement = match action {
                Action::Statement(text) => text,
                Action::Message => {
                    message::translate(&mut start, fragment.text.as_deref().unwrap_or_default(), order)?
                }
                Action::Call => call::translate(
                    cursor,
                    &format!("{:03o}_{:02o}", section.number(), fragment.number),
                    order,
                )?,
            };
            phase.enter(branch).map(|text| text + &statement)
        }
    };
    outcome.or_else(|(cause, help)| start.fail(cause, help))
}

/// Each method gives the text that it makes, or a cause and a hint.
impl Phase {
    fn close(&mut self) -> &'static str {
        if matches!(std::mem::replace(self, Self::Outside), Self::Within(_)) { "END_IF;" } else { "" }
    }

    fn test(&mut self, terms: Vec<Term>) -> Result<String, (&'static str, &'static str)> {
        let mut closing = "";
        match self {
            Self::Unknown => return Ok(String::new()),
            Self::Condition { .. } => {}
            _ => {
                (closing, *self) =
                    (self.close(), Self::Condition { text: String::new(), is_whole: false, depth: 0 })
            }
        }
        let Self::Condition { text, is_whole, depth } = self else { return Ok(String::new()) };
        for term in terms {
            let and = if *is_whole { "AND" } else { "" };
            (*text, *is_whole) = match term {
                Term::Test(test) => (format!("{text} {and} {test}"), true),
                Term::Open => {
                    *depth += 1;
                    (format!("{text} {and} ("), false)
                }
                Term::Close if *is_whole && *depth > 0 => {
                    *depth -= 1;
                    (format!("{text})"), true)
                }
                Term::Joint(joint) if *is_whole => (format!("{text} {joint}"), false),
                _ => return Err(("this joins or closes no condition", "put Е and a condition before it")),
            };
            if text.len() > 4096 {
                return Err(("this condition is too long", "work a part of it out into a ДВ first"));
            }
        }
        Ok(closing.into())
    }

    fn enter(&mut self, branch: Branch) -> Result<String, (&'static str, &'static str)> {
        let text = match (&*self, branch) {
            (Self::Condition { .. }, Branch::Always) => {
                return Err(("the condition above has no Т or И", "put one before this action"));
            }
            (_, Branch::Always) => return Ok(self.close().into()),
            (Self::Condition { text, is_whole: true, depth: 0 }, _) => {
                format!("IF {text} THEN {}", if branch == Branch::Else { "ELSE " } else { "" })
            }
            (Self::Condition { .. }, _) => {
                return Err((
                    "the condition above is not whole",
                    "close its brackets, and end it with a test",
                ));
            }
            (Self::Outside, _) => {
                return Err(("there is no Е above this", "add the condition, or remove the Т or И"));
            }
            (Self::Within(Branch::Else), Branch::Then) => {
                return Err((
                    "Т stands after И",
                    "put every Т first; between conditions, \"and\" needs no word",
                ));
            }
            (Self::Within(Branch::Then), Branch::Else) => "ELSE ".into(),
            _ => String::new(),
        };
        *self = Self::Within(branch);
        Ok(text)
    }
}
