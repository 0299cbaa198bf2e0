//! Reaching a running node.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use clap::Args;
use tagway_proto::v1::tag_bus_client::TagBusClient;
use tonic::metadata::AsciiMetadataValue;
use tonic::service::Interceptor;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint};
use tonic::{Code, Request, Status};

pub(super) type Client = TagBusClient<InterceptedService<Channel, Token>>;

#[derive(Args)]
pub(super) struct Connection {
    /// The node's gRPC address
    #[arg(long, env = "TAGWAY_SERVER", default_value = "127.0.0.1:7410", value_name = "URL")]
    server: String,
    /// A bearer token to send with each call
    #[arg(long, env = "TAGWAY_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// The plant's ca.pem, for a node that has TLS
    #[arg(long, env = "TAGWAY_CA", value_name = "FILE")]
    ca: Option<PathBuf>,
    /// Print one JSON object a line
    #[arg(long)]
    pub(super) json: bool,
}

pub(super) struct Token(Option<AsciiMetadataValue>);

impl Interceptor for Token {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        if let Some(token) = &self.0 {
            request.metadata_mut().insert("authorization", token.clone());
        }
        Ok(request)
    }
}

impl Connection {
    pub(super) async fn open(&self) -> anyhow::Result<Client> {
        let scheme = if self.ca.is_some() { "https" } else { "http" };
        let url = if self.server.contains("://") {
            self.server.clone()
        } else {
            format!("{scheme}://{}", self.server)
        };
        let mut endpoint = Endpoint::from_shared(url.clone())
            .map_err(|_| anyhow!("{url:?} is not a server's address; write http://HOST:PORT"))?;
        if url.starts_with("https") {
            let path =
                self.ca.as_ref().context("https needs the plant's ca.pem; name it with --ca or TAGWAY_CA")?;
            let authority =
                crate::access::read_pem(path).with_context(|| format!("cannot read {}", path.display()))?;
            let host = endpoint.uri().host().unwrap_or_default().trim_matches(['[', ']']).to_owned();
            endpoint = endpoint.tls_config(
                ClientTlsConfig::new().ca_certificate(Certificate::from_pem(authority)).domain_name(host),
            )?;
        }
        ensure!(url.starts_with(scheme), "--ca is for https, and {url} would send the token in the clear");
        // Pings notice a node that has frozen, which would otherwise look like a quiet plant.
        let patience = Duration::from_secs(5);
        let endpoint = endpoint
            .connect_timeout(patience)
            .http2_keep_alive_interval(patience)
            .keep_alive_timeout(patience);
        let channel = endpoint.connect().await.map_err(|error| {
            let cause = anyhow::Error::new(error).root_cause().to_string();
            let advice = match cause.contains("refused") || !url.starts_with("https") {
                true => "start one with `tagway run`, or name another with --server",
                false => "is that its gRPC port, and --ca its plant's ca.pem?",
            };
            anyhow!("cannot reach a node at {url}: {cause}; {advice}")
        })?;
        let token = self.token.as_ref().map(|token| format!("Bearer {token}").parse()).transpose();
        let token =
            Token(token.map_err(|_| anyhow!("the token holds characters that a header cannot carry"))?);
        Ok(TagBusClient::with_interceptor(channel, token).max_decoding_message_size(64 << 20))
    }
}

/// A failed call in the node's own words.
pub(super) fn plainly(status: Status) -> anyhow::Error {
    match std::error::Error::source(&status) {
        Some(_) if status.message() == "transport error" => {
            anyhow!(
                "the connection to the node was lost: {}; a node with TLS needs https:// and --ca",
                status.message()
            )
        }
        Some(_) => anyhow!("the connection to the node was lost: {}", status.message()),
        None if status.code() == Code::Unauthenticated => {
            anyhow!("{}; give one with --token or TAGWAY_TOKEN", status.message())
        }
        None => anyhow!("{}", status.message()),
    }
}
