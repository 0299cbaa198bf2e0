//! A timed diagram: what holds from each moment of a stage on.

use super::document::Item;
use crate::st::{Translation, duration};

/// Times are in microseconds.
pub(super) struct Diagram {
    pub(super) points: Vec<(i64, u8)>,
    pub(super) every: Option<i64>,
    pub(super) times: Option<i64>,
}

/// One value, or a table of times.
pub(super) fn read(item: Item<'_, '_>, values: &[(&str, u8)]) -> Option<Diagram> {
    if !item.is_table() {
        return Some(Diagram { points: vec![(0, item.choice(values)?)], every: None, times: None });
    }
    let (mut points, mut every, mut times) = (Vec::new(), None, None);
    for entry in item.entries() {
        match (entry.key, duration(entry.key).filter(|&time| time >= 0)) {
            ("every", _) => every = entry.duration(),
            ("times", _) => {
                times = entry.number().and_then(|count| {
                    (count >= 1.0 && count.fract() == 0.0)
                        .then_some(count as i64)
                        .or_else(|| entry.fail("expected a count", "write 1 or more"))
                })
            }
            (_, Some(time)) if points.iter().all(|&(other, _)| other != time) => {
                points.extend(entry.choice(values).map(|value| (time, value)))
            }
            _ => item.fail_at(
                entry.key_at,
                format!("{:?} is not a new moment of the stage", entry.key),
                "write one such as 0s, 500ms or 1m30s, or `every` and `times`",
            )?,
        }
    }
    points.sort();
    Some(Diagram { points, every, times })
}

/// Writes the statements that set `variable` by the diagram in `item`.
pub(super) fn write(
    out: &mut Translation,
    item: Item<'_, '_>,
    variable: &str,
    values: &[(&str, u8)],
) -> Option<()> {
    let Diagram { points, every, times } = read(item, values)?;
    if let ([(0, value)], None, None) = (&points[..], every, times) {
        out.at(item.at(), format!("{variable} := {value};"));
        return Some(());
    }
    let &(last, _) = points
        .last()
        .or_else(|| item.fail("this diagram has no points", "write one such as { 0s = 1, 10s = 0 }"))?;
    let time = match (every, times) {
        (Some(every), _) if last >= every => {
            return item.fail("a point lies beyond `every`", "lengthen the period");
        }
        (None, Some(_)) => return item.fail("`times` needs `every`", "add the period"),
        (None, None) => "_stage_time".into(),
        (Some(every), times) => {
            let end = times.map_or(i64::MAX, |times| every.saturating_mul(times)).min(1 << 52) - 1;
            format!(
                "MIN(_stage_time, T#{end}us) - T#{every}us * (TO_LINT(MIN(_stage_time, T#{end}us)) / {})",
                (every / 1000).max(1)
            )
        }
    };
    if every.is_some_and(|every| every % 1000 != 0) {
        return item.fail("`every` is not whole milliseconds", "round it");
    }
    out.at(item.at(), format!("__moment := {time};"));
    // Between periods, the last point holds until the first.
    if let (Some(every), Some((_, value))) = (every, points.last()) {
        out.add(format!("IF _stage_time >= T#{every}us THEN {variable} := {value}; END_IF;"));
    }
    points.iter().for_each(|(time, value)| {
        _ = out.add(format!("IF __moment >= T#{time}us THEN {variable} := {value}; END_IF;"))
    });
    Some(())
}
