//! The cluster's own certificate authority, and the secrets that it hands out.

use std::{
    fs::{self, DirBuilder},
    io::Write,
    net::IpAddr,
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use isobar_daemon::security::{ADMIN_KEY_FILE, AUTHORITY_FILE, CERTIFICATE_FILE, PRIVATE_KEY_FILE};
use isobar_proto::CERTIFICATE_NAME;
use isobar_types::Credential;
use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose,
};

/// Signs the certificates of one cluster's daemons.
pub(crate) struct CertificateAuthority {
    issuer: Issuer<'static, KeyPair>,
    /// This folder has `ca.pem` and `admin.key`, for the first administrator.
    pub(crate) client_folder: PathBuf,
    pub(crate) is_new: bool,
}

impl CertificateAuthority {
    /// Opens the authority in `folder`, or makes one if there is none.
    pub(crate) fn open(folder: &Path) -> Result<Self> {
        let (key_path, client_folder) =
            (folder.join("authority").join(PRIVATE_KEY_FILE), folder.join("client"));
        let mut parameters = CertificateParams::default();
        parameters.distinguished_name.push(DnType::CommonName, "Isobar cluster authority");
        parameters.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        parameters.key_usages = vec![KeyUsagePurpose::KeyCertSign];
        let is_new = !key_path.try_exists()?;
        if is_new {
            ensure!(
                !client_folder.exists(),
                "{} is missing: put it back, or use a new folder for a new cluster",
                key_path.display()
            );
            let key = KeyPair::generate()?;
            write_private(
                &client_folder.join(AUTHORITY_FILE),
                &parameters.self_signed(&key)?.pem(),
            )?;
            write_private(
                &client_folder.join(ADMIN_KEY_FILE),
                &(Credential::generate()?.reveal() + "\n"),
            )?;
            write_private(&key_path, &key.serialize_pem())?;
        }
        let key = KeyPair::from_pem(&read(&key_path)?)
            .with_context(|| format!("cannot use {}", key_path.display()))?;
        Ok(Self { issuer: Issuer::new(parameters, key), client_folder, is_new })
    }

    /// Fills a daemon's `tls_dir`. The certificate has no end date, so no clock can make it invalid.
    pub(crate) fn issue(
        &self,
        tls_dir: &Path,
        name: &str,
        host: &str,
        is_coordinator: bool,
    ) -> Result<()> {
        let mut names =
            [CERTIFICATE_NAME, host, "localhost", "127.0.0.1", "::1"].map(String::from).to_vec();
        // Some S3 clients put the bucket in the host name.
        names.extend(host.parse::<IpAddr>().is_err().then(|| format!("*.{host}")));
        let mut parameters = CertificateParams::new(names)?;
        parameters.distinguished_name.push(DnType::CommonName, name);
        parameters.extended_key_usages =
            vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth];
        parameters.use_authority_key_identifier_extension = true;
        let key = KeyPair::generate()?;
        write_private(&tls_dir.join(PRIVATE_KEY_FILE), &key.serialize_pem())?;
        write_private(
            &tls_dir.join(CERTIFICATE_FILE),
            &parameters.signed_by(&key, &self.issuer)?.pem(),
        )?;
        for shared in
            std::iter::once(AUTHORITY_FILE).chain(is_coordinator.then_some(ADMIN_KEY_FILE))
        {
            write_private(&tls_dir.join(shared), &read(&self.client_folder.join(shared))?)?;
        }
        Ok(())
    }
}

fn read(path: &Path) -> Result<String> {
    fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))
}

/// Writes a file atomically, so that only its owner can read it.
pub(crate) fn write_private(path: &Path, text: &str) -> Result<()> {
    let write = || {
        let folder = path.parent().unwrap_or(Path::new("."));
        DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
        let mut file = tempfile::NamedTempFile::new_in(folder)?;
        file.write_all(text.as_bytes())?;
        file.as_file().sync_all()?;
        anyhow::Ok(file.persist(path)?)
    };
    write().map(drop).with_context(|| format!("cannot write {}", path.display()))
}
