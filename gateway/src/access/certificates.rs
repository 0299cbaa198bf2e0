//! Making a plant's authority, and a certificate for each node.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use rcgen::ExtendedKeyUsagePurpose::{ClientAuth, ServerAuth};
use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, IsCa, Issuer, KeyPair, KeyUsagePurpose,
};

/// A plant outlives the person who would remember to renew.
const YEARS: i32 = 30;

/// Each node comes with its names and addresses. Files that exist are kept. Gives those that were made.
pub(crate) fn make(folder: &Path, nodes: &[(&str, Vec<String>)]) -> anyhow::Result<Vec<PathBuf>> {
    fs::create_dir_all(folder).with_context(|| format!("cannot make {}", folder.display()))?;
    let (mut made, pem) = (Vec::new(), |name: &str| folder.join(format!("{name}.pem")));
    let mut save = |name: &str, certificate: rcgen::Certificate, key: &KeyPair| {
        for (path, text, mode) in [
            (folder.join(format!("{name}.key")), key.serialize_pem(), 0o600),
            (pem(name), certificate.pem(), 0o644),
        ] {
            let file = OpenOptions::new().write(true).create(true).truncate(true).mode(mode).open(&path);
            file.and_then(|mut file| file.write_all(text.as_bytes()))
                .with_context(|| format!("cannot write {}", path.display()))?;
            made.push(path);
        }
        anyhow::Ok(())
    };
    ensure!(
        nodes.iter().all(|(node, _)| *node != "ca"),
        "a node cannot be called ca, as the authority's files are"
    );
    let mut authority = parameters("Tagway plant authority", Vec::new())?;
    authority.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    authority.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    if !pem("ca").exists() {
        let key = KeyPair::generate()?;
        save("ca", authority.self_signed(&key)?, &key)?;
    }
    for (node, names) in nodes.iter().filter(|(node, _)| !pem(node).exists()) {
        let path = folder.join("ca.key");
        let signer = super::read_pem(&path)
            .with_context(|| format!("cannot read {}, which signs {node}'s certificate", path.display()))?;
        let signer = KeyPair::from_pem(&String::from_utf8_lossy(&signer))
            .ok()
            .with_context(|| format!("{} is not a key in PEM", path.display()))?;
        let (mut own, key) = (parameters(node, names.clone())?, KeyPair::generate()?);
        (own.extended_key_usages, own.use_authority_key_identifier_extension) =
            (vec![ServerAuth, ClientAuth], true);
        (own.key_usages, own.is_ca) = (vec![KeyUsagePurpose::DigitalSignature], IsCa::ExplicitNoCa);
        save(node, own.signed_by(&key, &Issuer::from_params(&authority, signer))?, &key)?;
    }
    Ok(made)
}

fn parameters(name: &str, alternatives: Vec<String>) -> anyhow::Result<CertificateParams> {
    let mut parameters = CertificateParams::new(alternatives)
        .context("a name must be an IP address, or a host's name in ASCII")?;
    parameters.distinguished_name = DistinguishedName::new();
    parameters.distinguished_name.push(DnType::CommonName, name);
    // A gateway with no battery starts in 1970.
    let year = jiff::Timestamp::now().to_zoned_datetime(jiff::tz::TimeZone::UTC).year();
    (parameters.not_before, parameters.not_after) =
        (rcgen::date_time_ymd(1970, 1, 1), rcgen::date_time_ymd(i32::from(year) + YEARS, 1, 1));
    Ok(parameters)
}
