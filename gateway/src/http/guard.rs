//! What every request passes: the checks that keep other sites out, and the token.

use axum::extract::{ConnectInfo, Request, State};
use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use tonic::{Code, Status};

use crate::access::Visitor;
use crate::api::Service;

const HEADERS: [(HeaderName, &str); 4] = [
    (
        header::CONTENT_SECURITY_POLICY,
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    ),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "same-origin"),
    (header::CACHE_CONTROL, "no-store"),
];

/// A call's failure, as JSON with the nearest HTTP status.
pub(super) struct Refusal(Status);

impl From<Status> for Refusal {
    fn from(status: Status) -> Self {
        Self(status)
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let status = match self.0.code() {
            Code::InvalidArgument | Code::OutOfRange => StatusCode::BAD_REQUEST,
            Code::Unauthenticated => StatusCode::UNAUTHORIZED,
            Code::PermissionDenied => StatusCode::FORBIDDEN,
            Code::NotFound => StatusCode::NOT_FOUND,
            Code::FailedPrecondition => StatusCode::CONFLICT,
            Code::ResourceExhausted => StatusCode::TOO_MANY_REQUESTS,
            Code::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        let challenge =
            (status == StatusCode::UNAUTHORIZED).then_some([(header::WWW_AUTHENTICATE, "Bearer")]);
        (status, challenge, axum::Json(serde_json::json!({"error": self.0.message()}))).into_response()
    }
}

/// Another site can make a visitor's browser call us under its own name, by pointing that at our address.
/// Or it can call us under our name, and then the browser says whose page asks.
pub(super) async fn site(
    State((service, has_tls)): State<(Service, bool)>,
    request: Request,
    next: Next,
) -> Result<Response, Refusal> {
    check_site(&service, has_tls, request.headers())?;
    let mut response = next.run(request).await;
    response.headers_mut().extend(HEADERS.map(|(name, value)| (name, HeaderValue::from_static(value))));
    Ok(response)
}

pub(super) async fn token(
    State(service): State<Service>,
    ConnectInfo(visitor): ConnectInfo<Visitor>,
    mut request: Request,
    next: Next,
) -> Result<Response, Refusal> {
    let caller =
        service.admit(&visitor, request.headers().get(header::AUTHORIZATION).map(HeaderValue::as_bytes))?;
    request.extensions_mut().insert(caller);
    Ok(next.run(request).await)
}

fn check_site(service: &Service, has_tls: bool, headers: &HeaderMap) -> Result<(), Status> {
    let text = |name| headers.get(name).map(|value| value.to_str().unwrap_or_default().to_lowercase());
    let authority = text(header::HOST).unwrap_or_default();
    let host = authority
        .rsplit_once(':')
        .filter(|(_, port)| port.parse::<u16>().is_ok())
        .map_or(&*authority, |(host, _)| host);
    let is_ours = host == "localhost"
        || host.trim_matches(['[', ']']).parse::<std::net::IpAddr>().is_ok()
        || service.network.nodes[service.network.me].hosts.iter().any(|known| known == host);
    if !is_ours {
        return Err(Status::permission_denied(
            "this node does not go by that name; add it to the node's `hosts`",
        ));
    }
    // A proxy in front of us may speak https where we do not.
    let is_own = |origin: String| {
        origin.strip_prefix("https://").or(origin.strip_prefix("http://").filter(|_| !has_tls))
            == Some(&authority)
    };
    if !text(header::ORIGIN).is_none_or(is_own) {
        return Err(Status::permission_denied("a page of another site may not call this node"));
    }
    Ok(())
}
