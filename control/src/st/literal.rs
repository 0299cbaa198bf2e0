//! The spellings of durations, dates and direct addresses.

use super::ast::Clock;

/// In microseconds.
pub(crate) const DAY: i64 = 86_400_000_000;

/// `1h30m`, `1.5s`, `-250ms`, in microseconds.
pub(crate) fn duration(text: &str) -> Option<i64> {
    let text = text.to_lowercase().replace(['_', ' '], "").replace(',', ".");
    let (mut rest, sign) = text.strip_prefix('-').map_or((text.as_str(), 1.0), |rest| (rest, -1.0));
    let mut total = None;
    while !rest.is_empty() {
        let (amount, after) = rest.split_at(rest.find(char::is_alphabetic)?);
        let (unit, after) = after.split_at(after.find(|c: char| !c.is_alphabetic()).unwrap_or(after.len()));
        let units =
            [("d", DAY as f64), ("h", 3.6e9), ("m", 6e7), ("min", 6e7), ("s", 1e6), ("ms", 1e3), ("us", 1.0)];
        *total.get_or_insert(0.0) += amount.parse::<f64>().ok().filter(|amount| *amount >= 0.0)?
            * units.iter().find(|(name, _)| *name == unit)?.1;
        rest = after;
    }
    total.filter(|&total| total < 9e15).map(|total| (sign * total).round() as i64)
}

/// The kind of literal that a word before `#` starts.
pub(super) fn clock(prefix: &str) -> Option<Clock> {
    Some(match prefix.to_uppercase().as_str() {
        // The first Т is Cyrillic.
        "Т" | "T" | "TIME" | "LT" | "LTIME" => Clock::Duration,
        "D" | "DATE" => Clock::Date,
        "TOD" | "TIME_OF_DAY" => Clock::TimeOfDay,
        "DT" | "DATE_AND_TIME" | "DTL" => Clock::DateAndTime,
        _ => return None,
    })
}

/// Dates count from 1970.
pub(super) fn time(clock: Clock, text: &str) -> Option<i64> {
    match clock {
        Clock::Duration => duration(text),
        Clock::Date => {
            let mut parts = text.splitn(3, '-');
            let date = jiff::civil::Date::new(
                parts.next()?.parse().ok()?,
                parts.next()?.parse().ok()?,
                parts.next()?.parse().ok()?,
            )
            .ok()?;
            Some(date.duration_since(jiff::civil::date(1970, 1, 1)).as_micros() as i64)
        }
        Clock::TimeOfDay => {
            let mut parts = text
                .splitn(3, ':')
                .map(|part| part.parse::<f64>().ok().filter(|part| (0.0..60.0).contains(part)));
            let seconds =
                3600.0 * parts.next()?? + 60.0 * parts.next()?? + parts.next().unwrap_or(Some(0.0))?;
            Some((seconds * 1e6).round() as i64).filter(|&time| time < DAY)
        }
        Clock::DateAndTime => {
            let (date, of_day) = text.rsplit_once('-')?;
            Some(time(Clock::Date, date)? + time(Clock::TimeOfDay, of_day)?)
        }
    }
}

/// `%I0.3` as `%IX0.3`.
pub(crate) fn address(text: &str) -> Option<String> {
    let text = text.to_uppercase();
    let (area, rest) = text.strip_prefix('%')?.split_at_checked(1)?;
    let (size, numbers) =
        rest.split_at_checked(1).filter(|(size, _)| "XBWDL".contains(size)).unwrap_or(("X", rest));
    let numbers: Option<Vec<String>> =
        numbers.split('.').map(|number| Some(number.parse::<u16>().ok()?.to_string())).collect();
    "IQM".contains(area).then_some(format!("%{area}{size}{}", numbers?.join(".")))
}
