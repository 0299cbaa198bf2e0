//! `[tls]` and `[token.*]`.

use std::path::PathBuf;

use tagway_bus::Patterns;

use super::Reader;
use super::tags::check_name;
use crate::access::{Role, Token, Tokens};
use crate::input::{Keys, Mistake};

const MOST_TOKENS: usize = 1000;

impl Reader<'_> {
    /// The folder of the certificates. Only the node that runs has its own, so they are not read here.
    pub(super) fn tls(&self, plant: &mut Keys<'_>) -> Option<PathBuf> {
        let mut keys = plant.table("tls")?;
        let folder = self.folder.join(keys.get::<&str>("dir").unwrap_or("certs"));
        keys.finish();
        Some(folder)
    }

    pub(super) fn tokens(&self, plant: &mut Keys<'_>) -> Tokens {
        let mut tokens = Tokens::default();
        for (name, mut keys) in plant.named_tables("token") {
            check_name(name, &keys);
            let hash =
                keys.require("hash", "\"sha256:...\", which `tagway token` prints").get_with("hash", hash);
            let role = keys.require("role", "\"read\"").choice("role", &Role::NAMES);
            let tags = self.tags.patterns(&mut keys, "tags").map(|list| Patterns::new(&list));
            keys.finish();
            if let Some(other) = tokens.0.iter().find(|other| Some(&other.hash) == hash.as_ref()) {
                keys.error(
                    "hash",
                    format!("the token {} has the same hash", other.name),
                    "make each with `tagway token`",
                );
            } else if tokens.0.len() == MOST_TOKENS {
                keys.error(
                    "",
                    format!("a plant has at most {MOST_TOKENS} tokens"),
                    "remove those that are not used",
                );
                break;
            }
            tokens.0.extend(
                hash.zip(role).map(|(hash, role)| Token { name: name.into(), hash, role, tags }.into()),
            );
        }
        tokens
    }
}

fn hash(text: &str) -> Result<String, Mistake> {
    let text = text.trim().to_lowercase();
    let is_sound = text
        .strip_prefix("sha256:")
        .is_some_and(|digits| digits.len() == 64 && digits.bytes().all(|digit| digit.is_ascii_hexdigit()));
    is_sound.then_some(text).ok_or(Mistake::new(
        "it is not a hash",
        "copy the line that `tagway token` prints; the secret itself never goes in this file",
    ))
}
