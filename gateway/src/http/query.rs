//! A request's query string, read key by key. What nobody asks for is an unknown key.

use std::fmt::Display;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use tonic::Status;

use super::guard::Refusal;

pub(super) struct Query(Vec<(String, String)>);

impl<S: Sync> FromRequestParts<S> for Query {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Refusal> {
        let pairs = axum::extract::Query::try_from_uri(&parts.uri)
            .map_err(|error| Status::invalid_argument(error.body_text()))?;
        Ok(Self(pairs.0))
    }
}

impl Query {
    /// Every value of a key that may be repeated.
    pub(super) fn all(&mut self, key: &str) -> Vec<String> {
        self.0.extract_if(.., |(own, _)| own == key).map(|(_, value)| value).collect()
    }

    pub(super) fn text(&mut self, key: &str) -> String {
        self.all(key).pop().unwrap_or_default()
    }

    pub(super) fn get<T, E: Display>(
        &mut self,
        key: &str,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<Option<T>, Status> {
        self.all(key)
            .pop()
            .map(|text| parse(&text).map_err(|error| Status::invalid_argument(format!("`{key}`: {error}"))))
            .transpose()
    }

    pub(super) fn finish(self) -> Result<(), Status> {
        self.0
            .first()
            .map_or(Ok(()), |(key, _)| Err(Status::invalid_argument(format!("this route takes no {key:?}"))))
    }
}
