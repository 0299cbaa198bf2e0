//! What a misspelled name may have meant.

/// The candidate that `word` is most likely a typing error of.
pub(crate) fn closest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    // Comparing costs the product of the lengths, and a plant may have a million names.
    const MOST_COMPARED: usize = 5000;
    let word = word.to_lowercase();
    let allowed = (word.chars().count() / 3).clamp(1, 3);
    let near = candidates.into_iter().filter(|other| other.len().abs_diff(word.len()) <= 2 * allowed);
    let distances =
        near.take(MOST_COMPARED).map(|other| (strsim::osa_distance(&word, &other.to_lowercase()), other));
    distances
        .filter(|&(distance, _)| distance <= allowed)
        .min_by_key(|&(distance, _)| distance)
        .map(|(_, other)| other)
}

/// "did you mean ...?", or else the first few candidates.
pub(crate) fn suggest<'a>(
    word: &str,
    candidates: impl IntoIterator<Item = &'a str, IntoIter: Clone>,
) -> String {
    let candidates = candidates.into_iter();
    match closest(word, candidates.clone()) {
        Some(near) => format!("did you mean `{near}`?"),
        None => format!("use one of: {}", candidates.take(24).collect::<Vec<_>>().join(", ")),
    }
}
