//! Finds the name that was probably meant by a misspelt one.

use strsim::{jaro_winkler, normalized_damerau_levenshtein};

/// A choice with no more Jaro-Winkler similarity than this is too unlike to be suggested.
const MIN_SIMILARITY: f64 = 0.75;

/// Returns the choice most like `given`, ignoring case. The part after the last dot counts most, so
/// that a right key in the wrong table is as near as one with a typo.
pub fn nearest<'a>(given: &str, choices: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let given = given.to_lowercase();
    let similarity = |choice: &str| {
        let choice = choice.to_lowercase();
        normalized_damerau_levenshtein(last_part(&choice), last_part(&given))
            + jaro_winkler(last_part(&choice), last_part(&given))
            + 0.5 * normalized_damerau_levenshtein(&choice, &given)
    };
    choices.into_iter().max_by(|a, b| similarity(a).total_cmp(&similarity(b)))
}

/// Suggests the nearest choice, or lists them all if none is close.
pub fn did_you_mean(given: &str, choices: &[impl AsRef<str>]) -> String {
    let choices: Vec<&str> = choices.iter().map(AsRef::as_ref).collect();
    let is_close = |choice: &&str| {
        jaro_winkler(&given.to_lowercase(), &choice.to_lowercase()) > MIN_SIMILARITY
    };
    match nearest(given, choices.iter().copied().filter(is_close)) {
        Some(nearest) => format!("did you mean `{nearest}`?"),
        None => format!("the choices are `{}`", choices.join("`, `")),
    }
}

fn last_part(name: &str) -> &str {
    name.rsplit_once('.').map_or(name, |(_, last)| last)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_right_key_in_the_wrong_table_is_nearest() {
        let keys = ["placement.horizon", "timing.heartbeat"];
        assert_eq!(nearest("placement.heartbeat", keys), Some("timing.heartbeat"));
        assert_eq!(nearest("anything", []), None);
    }

    #[test]
    fn only_a_close_choice_is_suggested() {
        let choices = ["orders.db", "users"];
        assert_eq!(did_you_mean("Orders", &choices), "did you mean `orders.db`?");
        assert_eq!(did_you_mean("zzz", &choices), "the choices are `orders.db`, `users`");
    }
}
