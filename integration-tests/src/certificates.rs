use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair, SanType};
use std::path::{Path, PathBuf};
use tonic::transport::{Certificate, ClientTlsConfig, Identity};

/// A certificate authority that lasts for one test.
pub struct Authority(CertifiedIssuer<'static, KeyPair>);

impl Default for Authority {
    fn default() -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        Self(CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap())
    }
}

impl Authority {
    /// A certificate and its key, as PEM, for an IP address, a DNS name or a URI.
    fn issue(&self, name: &str) -> (String, String) {
        let mut params = CertificateParams::new([name.to_owned()]).unwrap();
        if name.contains("://") {
            params.subject_alt_names = vec![SanType::URI(name.try_into().unwrap())];
        }
        let key = KeyPair::generate().unwrap();
        (params.signed_by(&key, &self.0).unwrap().pem(), key.serialize_pem())
    }

    /// Writes a certificate for `name`, its key, and the authority's own certificate, and gives their paths.
    pub fn write(&self, stem: &Path, name: &str) -> [PathBuf; 3] {
        let (certificate, key) = self.issue(name);
        [("pem", certificate), ("key", key), ("ca", self.0.pem())].map(|(extension, text)| {
            std::fs::write(stem.with_extension(extension), text).unwrap();
            stem.with_extension(extension)
        })
    }

    /// A client that trusts this authority, with a certificate from it if it has a name.
    pub fn client(&self, name: Option<&str>) -> ClientTlsConfig {
        let config = ClientTlsConfig::new().ca_certificate(Certificate::from_pem(self.0.pem()));
        match name.map(|name| self.issue(name)) {
            Some((certificate, key)) => config.identity(Identity::from_pem(certificate, key)),
            None => config,
        }
    }
}
