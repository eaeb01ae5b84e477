//! TLS on both sides, from PEM files.

use crate::settings::{Settings, TlsFiles};
use std::path::Path;
use std::sync::Arc;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::sign::{CertifiedKey, SingleCertAndKey};
use tokio_rustls::rustls::{ClientConfig, RootCertStore, ServerConfig, crypto};
use tokio_rustls::{TlsAcceptor, TlsConnector};

/// `None` is plaintext.
#[derive(Clone)]
pub(crate) struct Tls {
    pub(crate) acceptor: Option<TlsAcceptor>,
    pub(crate) connector: Option<(TlsConnector, ServerName<'static>)>,
}

type Identity = Arc<SingleCertAndKey>;

impl Tls {
    pub(crate) fn load(settings: &Settings) -> Result<Self, String> {
        Ok(Self {
            acceptor: acceptor(&settings.tls).map_err(|cause| format!("TLS toward controllers: {cause}"))?,
            connector: connector(settings).map_err(|cause| format!("TLS toward the switch: {cause}"))?,
        })
    }
}

#[allow(deprecated, reason = "ring has no post-quantum key exchange, but it builds with a C compiler alone")]
pub(crate) fn provider() -> Arc<crypto::CryptoProvider> {
    Arc::new(crypto::ring::default_provider())
}

fn acceptor(files: &TlsFiles) -> Result<Option<TlsAcceptor>, Box<dyn std::error::Error>> {
    let Some(identity) = identity(files)? else {
        return if files.ca.is_some() { Err("a client CA needs a certificate and a key".into()) } else { Ok(None) };
    };
    let clients = match &files.ca {
        Some(ca) => WebPkiClientVerifier::builder_with_provider(roots(ca)?, provider()).build()?,
        None => WebPkiClientVerifier::no_client_auth(),
    };
    let builder = ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
    let mut config = builder.with_client_cert_verifier(clients).with_cert_resolver(identity);
    config.alpn_protocols = vec![b"h2".into()];
    Ok(Some(Arc::new(config).into()))
}

fn connector(settings: &Settings) -> Result<Option<(TlsConnector, ServerName<'static>)>, Box<dyn std::error::Error>> {
    let identity = identity(&settings.switch_tls)?;
    let Some(ca) = &settings.switch_tls.ca else {
        let wanted = identity.is_some() || settings.switch_tls_name.is_some();
        return if wanted { Err("it needs the CA that vouches for the switch".into()) } else { Ok(None) };
    };
    let builder = ClientConfig::builder_with_provider(provider());
    let builder = builder.with_safe_default_protocol_versions()?.with_root_certificates(roots(ca)?);
    let mut config = match identity {
        Some(identity) => builder.with_client_cert_resolver(identity),
        None => builder.with_no_client_auth(),
    };
    config.alpn_protocols = vec![b"h2".into()];
    let host = settings.switch.rsplit_once(':').map_or("", |(host, _)| host).trim_matches(['[', ']']);
    let name = settings.switch_tls_name.as_deref().unwrap_or(host).to_owned();
    Ok(Some((Arc::new(config).into(), name.try_into()?)))
}

fn identity(files: &TlsFiles) -> Result<Option<Identity>, String> {
    match (&files.cert, &files.key) {
        (None, None) => Ok(None),
        (Some(cert), Some(key)) => {
            let no_key = |cause| format!("no private key in {}: {cause}", key.display());
            let (chain, der) = (certificates(cert)?, PrivateKeyDer::from_pem_file(key).map_err(no_key)?);
            let signer =
                provider().key_provider.load_private_key(der).map_err(|cause| format!("{}: {cause}", key.display()))?;
            // rustls would parse the certificate for this, and it parses no X.509 version 1, which Stratum's script makes.
            let holds = |public: &[u8]| chain[0].windows(public.len()).any(|part| part == public);
            if signer.public_key().is_some_and(|public| !holds(&public)) {
                return Err(format!("{} is not the key of {}", key.display(), cert.display()));
            }
            Ok(Some(Arc::new(CertifiedKey::new(chain, signer).into())))
        }
        _ => Err("a certificate and its key go together".into()),
    }
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    match CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>) {
        Ok(found) if found.is_empty() => Err(format!("no certificate in {}", path.display())),
        found => found.map_err(|cause| format!("no certificate in {}: {cause}", path.display())),
    }
}

fn roots(path: &Path) -> Result<Arc<RootCertStore>, String> {
    let mut roots = RootCertStore::empty();
    for certificate in certificates(path)? {
        roots.add(certificate).map_err(|cause| format!("{}: {cause}", path.display()))?;
    }
    Ok(Arc::new(roots))
}

/// A failed connection's error, with what to do if a certificate is too old a kind to be verified.
pub(crate) fn explain(error: &std::io::Error) -> String {
    let text = error.to_string();
    if !text.contains("UnsupportedCertVersion") {
        return text;
    }
    "its certificate is X.509 version 1, which has no names to verify. Sign its request again as version 3: \
     give `openssl x509 -req` an `-extfile` with the line `subjectAltName=DNS:NAME`"
        .into()
}

/// The DNS and URI names of a certificate that has been verified.
pub(crate) fn names(certificate: &CertificateDer) -> Vec<String> {
    let Ok(certificate) = webpki::EndEntityCert::try_from(certificate) else { return Vec::new() };
    let hosts = certificate.valid_dns_names().map(str::to_ascii_lowercase);
    hosts.chain(certificate.valid_uri_names().map(str::to_owned)).collect()
}
