//! A node's certificate and key, and the plant's authority, as rustls needs them.

use std::io::Read;
use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;

use anyhow::Context;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::client::verify_server_name;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use tokio_rustls::rustls::{RootCertStore, ServerConfig, crypto};
use tonic::transport::{Certificate, ClientTlsConfig, Identity};

pub(crate) struct Tls {
    /// It asks a client for a certificate, and takes one that has none.
    server: ServerConfig,
    /// For calls to other nodes.
    pub(crate) client: ClientTlsConfig,
    /// The nodes' addresses.
    nodes: Vec<IpAddr>,
}

/// A file of certificates or a key, of up to 1 MB.
pub(crate) fn read_pem(path: &Path) -> std::io::Result<Vec<u8>> {
    const LIMIT: usize = 1 << 20;
    let mut bytes = Vec::new();
    match std::fs::File::open(path)?.take(LIMIT as u64 + 1).read_to_end(&mut bytes)? {
        ..=LIMIT => Ok(bytes),
        _ => Err(std::io::Error::other("it is larger than the limit of 1 MB")),
    }
}

impl Tls {
    /// Reads `ca.pem`, `NODE.pem` and `NODE.key`.
    #[allow(
        deprecated,
        reason = "ring has no post-quantum key exchange, but it builds wherever a C compiler does"
    )]
    pub(crate) fn load(folder: &Path, node: &str, own: IpAddr, nodes: Vec<IpAddr>) -> anyhow::Result<Self> {
        let read = |name: &str| {
            let path = folder.join(name);
            read_pem(&path)
                .with_context(|| format!("cannot read {} (`tagway certs` makes it)", path.display()))
        };
        let (authority, chain, key) =
            (read("ca.pem")?, read(&format!("{node}.pem"))?, read(&format!("{node}.key"))?);
        let server = || -> anyhow::Result<ServerConfig> {
            let (mut roots, ring) = (RootCertStore::empty(), Arc::new(crypto::ring::default_provider()));
            CertificateDer::pem_slice_iter(&authority).try_for_each(|root| anyhow::Ok(roots.add(root?)?))?;
            let clients = WebPkiClientVerifier::builder_with_provider(roots.into(), Arc::clone(&ring))
                .clear_root_hint_subjects()
                .allow_unauthenticated();
            // The parser's own error could quote the key.
            let key = PrivateKeyDer::from_pem_slice(&key).ok().context("the key is not in PEM")?;
            let chain: Vec<_> = CertificateDer::pem_slice_iter(&chain).collect::<Result<_, _>>()?;
            if !own.is_unspecified() && !chain.first().is_some_and(|certificate| is_for(certificate, &[own]))
            {
                tracing::warn!(
                    "{node}.pem is not for this node's address, {own}; remove it, and run `tagway certs`"
                );
            }
            Ok(ServerConfig::builder_with_provider(ring)
                .with_safe_default_protocol_versions()?
                .with_client_cert_verifier(clients.build()?)
                .with_single_cert(chain, key)?)
        };
        let server = server()
            .with_context(|| format!("the certificates of {node} in {} cannot be used", folder.display()))?;
        let client = ClientTlsConfig::new()
            .ca_certificate(Certificate::from_pem(authority))
            .identity(Identity::from_pem(chain, key));
        Ok(Self { server, client, nodes })
    }

    /// `protocol` is the name that ALPN has for it.
    pub(super) fn acceptor(&self, protocol: &str) -> TlsAcceptor {
        let mut server = self.server.clone();
        server.alpn_protocols = vec![protocol.into()];
        Arc::new(server).into()
    }

    /// A plant may use a firm's authority, whose signature alone does not make a node.
    pub(super) fn is_of_a_node(&self, verified: &CertificateDer<'_>) -> bool {
        is_for(verified, &self.nodes)
    }
}

fn is_for(certificate: &CertificateDer<'_>, addresses: &[IpAddr]) -> bool {
    ParsedCertificate::try_from(certificate).is_ok_and(|parsed| {
        addresses.iter().any(|&address| verify_server_name(&parsed, &address.into()).is_ok())
    })
}
