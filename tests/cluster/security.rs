//! A cluster made by `isobar init`, and each of its guards turning someone away.

use std::{
    fs,
    os::unix::fs::PermissionsExt,
    path::PathBuf,
    process::{Command, Stdio},
};

use isobar_proto::{trusting, v1};
use tonic::{
    Code, Request,
    transport::{Certificate, Channel, Identity},
};

use crate::harness::*;

/// This cluster has TLS and access keys, and the test starts its daemons itself.
struct SecureCluster {
    daemons: Vec<Process>,
    folder: tempfile::TempDir,
    /// The coordinator `c` and the nodes `n1`, `n2` and `n3` listen here. The last is not started.
    addresses: [String; 4],
}

impl SecureCluster {
    fn init() -> Self {
        let cluster = Self {
            daemons: Vec::new(),
            folder: scratch_folder(),
            addresses: [(); 4].map(|()| address_on_a_host_of_its_own()),
        };
        let [coordinator, first, second, _] = &cluster.addresses;
        cluster.run_init(&format!("c={coordinator}"), &format!("n1@east={first},n2={second}"));
        cluster
    }

    fn run_init(&self, coordinators: &str, nodes: &str) {
        isobar(&["init", "--coordinators", coordinators, "--nodes", nodes, "--dir"])
            .arg(self.folder.path())
            .succeeds();
    }

    fn start() -> Self {
        let mut cluster = Self::init();
        cluster.daemons = vec![
            cluster.spawn("node", "n1"),
            cluster.spawn("coordinator", "c"),
            cluster.spawn("node", "n2"),
        ];
        for address in &cluster.addresses[1..3] {
            eventually(
                "a node to join",
                || cluster.admin("ready").args(["--node", address]).feed(b""),
                |ready| ready.status.success(),
            );
        }
        cluster
    }

    fn spawn(&self, role: &str, name: &str) -> Process {
        let log = fs::File::create(self.path(&format!("{name}.log"))).unwrap();
        let mut daemon = isobar(&[role, "--config"]);
        daemon
            .arg(self.path(name).join("config.toml"))
            .env("RUST_LOG", "isobar=trace")
            .stderr(log)
            .start()
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn admin_key(&self) -> String {
        fs::read_to_string(self.path("client/admin.key")).unwrap().trim().into()
    }

    fn with(&self, key: &str, command: &str) -> Command {
        let mut client = isobar(&command.split(' ').collect::<Vec<_>>());
        client
            .env("ISOBAR_NODE", &self.addresses[1])
            .env("ISOBAR_CA", self.path("client/ca.pem"))
            .env("ISOBAR_KEY", key);
        client.current_dir(self.folder.path());
        client
    }

    fn admin(&self, command: &str) -> Command {
        let mut client = self.with("", command);
        client.env("ISOBAR_KEY_FILE", self.path("client/admin.key"));
        client
    }

    fn new_key(&self, rights: &str) -> String {
        self.admin(&format!("key create {rights} --json")).json()["key"].as_str().unwrap().into()
    }

    /// Returns the codes with which the peer, Raft, coordinator and coordinator's admin services answer.
    fn call_daemon_services(&self, certificate_of: Option<PathBuf>) -> [Code; 4] {
        let read = |path: PathBuf| fs::read(path).unwrap();
        let identity = certificate_of.map(|tls| {
            Identity::from_pem(read(tls.join("certificate.pem")), read(tls.join("private-key.pem")))
        });
        let tls = identity.into_iter().fold(
            trusting(Certificate::from_pem(read(self.path("client/ca.pem")))),
            |tls, identity| tls.identity(identity),
        );
        fn keyed<T: Default>(key: &str) -> Request<T> {
            let mut request = Request::new(T::default());
            request
                .metadata_mut()
                .insert("authorization", format!("Bearer {key}").parse().unwrap());
            request
        }
        let key = self.admin_key();
        tokio::runtime::Runtime::new().unwrap().block_on(async {
            let channel = |index: usize| -> Channel {
                isobar_proto::endpoint(&self.addresses[index].parse().unwrap(), Some(tls.clone()))
                    .unwrap()
                    .connect_lazy()
            };
            // The recipient is real, so that only the guard can refuse.
            let identity: serde_json::Value =
                serde_json::from_slice(&read(self.path("n1/data/identity.json"))).unwrap();
            let cluster = identity["cluster"].as_u64().unwrap();
            let mut pinged = Vec::new();
            for node in [1, 2] {
                let mut request = keyed::<v1::PingRequest>(&key);
                request.get_mut().to = Some(v1::Recipient { cluster, node });
                pinged.push(
                    v1::peer_client::PeerClient::new(channel(1)).ping(request).await.map(drop),
                );
            }
            [
                pinged.into_iter().reduce(Result::or).unwrap(),
                v1::raft_client::RaftClient::new(channel(0)).greet(keyed(&key)).await.map(drop),
                v1::coordinator_client::CoordinatorClient::new(channel(0))
                    .join(keyed(&key))
                    .await
                    .map(drop),
                v1::admin_client::AdminClient::new(channel(0))
                    .list_keys(keyed(&key))
                    .await
                    .map(drop),
            ]
            .map(|answer| answer.map_or_else(|status| status.code(), |()| Code::Ok))
        })
    }
}

#[test]
fn a_key_opens_only_what_it_was_made_for_and_only_until_it_is_revoked() {
    let cluster = SecureCluster::start();
    fs::write(cluster.path("file"), noise(1, 2 * MIB)).unwrap();
    for command in
        ["bucket create mine", "bucket create theirs", "put file mine/", "put file theirs/"]
    {
        cluster.admin(command).succeeds();
    }
    let [reader, writer, owner] =
        ["--read mine", "--write mine", "--admin mine"].map(|rights| cluster.new_key(rights));
    assert!(cluster.with(&reader, "get mine/file -").succeeds() == noise(1, 2 * MIB));
    assert_eq!(cluster.with(&reader, "ls --json").json().as_array().unwrap().len(), 1);
    cluster.with(&writer, "put file mine/again").succeeds();
    cluster.with(&owner, "bucket set mine --max-copies 2").succeeds();

    let on_their_bucket = [
        "get theirs/file -",
        "ls theirs",
        "where theirs/file",
        "explain theirs/file",
        "load theirs/file",
        "put file theirs/",
        "rm -r theirs",
        "bucket rm theirs",
    ];
    let on_the_cluster = [
        "status",
        "pause",
        "scrub",
        "drain n2",
        "backup stolen",
        "key ls",
        "key create --admin *",
        "key revoke x",
        "coordinators remove c",
    ];
    let refusals = [
        (&reader, &["put file mine/", "rm mine/file"][..]),
        (&writer, &["bucket set mine --max-copies 3", "bucket rm mine"]),
        (&owner, &on_their_bucket),
        (&owner, &on_the_cluster),
    ];
    for (key, commands) in refusals {
        commands
            .iter()
            .for_each(|command| cluster.with(key, command).fails_saying(&["lacks the right"]));
    }
    let wrong = format!("{}:{}", &reader[..20], "0".repeat(46));
    for command in ["get mine/file -", "put file mine/", "ls", "ls mine", "rm mine/file", "status"]
    {
        cluster.with("", command).fails_saying(&["needs an access key"]);
        cluster.with(&wrong, command).fails_saying(&["wrong or has been revoked"]);
    }

    cluster.admin(&format!("key revoke {reader}")).succeeds();
    for address in &cluster.addresses[1..3] {
        cluster
            .with(&reader, "get mine/file -")
            .args(["--node", address])
            .fails_saying(&["wrong or has been revoked"]);
    }
    cluster.admin(&format!("key revoke {}", cluster.admin_key())).fails_saying(&["last key"]);

    let logs = ["c.log", "n1.log", "n2.log"]
        .map(|log| fs::read_to_string(cluster.path(log)).unwrap())
        .concat();
    let listed = String::from_utf8(cluster.admin("key ls --json").succeeds()).unwrap();
    assert!(logs.contains("key revoked") && listed.contains(&writer[..20]));
    for key in [reader, writer, owner, cluster.admin_key()] {
        assert!(!logs.contains(&key[21..]) && !listed.contains(&key[21..]), "a secret has leaked");
    }
    for secret in ["authority/private-key.pem", "client/admin.key", "n1/tls/private-key.pem"] {
        assert_eq!(
            fs::metadata(cluster.path(secret)).unwrap().permissions().mode() & 0o077,
            0,
            "{secret}"
        );
    }
}

#[test]
fn a_node_that_missed_a_revocation_does_not_honour_the_key_when_it_is_back() {
    let cluster = SecureCluster::start();
    cluster.admin("bucket create b").succeeds();
    let key = cluster.new_key("--write b");
    let frozen = Frozen::new(cluster.daemons[0].0.id());
    let revoke =
        format!("key revoke {} --node {}", key.split(':').next().unwrap(), cluster.addresses[2]);
    cluster.admin(&revoke).succeeds();
    // With the coordinator frozen in turn, the request is sure to arrive before the next heartbeat.
    let coordinator = Frozen::new(cluster.daemons[1].0.id());
    drop(frozen);
    let mut list = cluster.with(&key, "ls b").stderr(Stdio::piped()).start();
    throughout(2, || assert_eq!(list.0.try_wait().unwrap(), None));
    drop(coordinator);
    let message = std::io::read_to_string(list.0.stderr.take().unwrap()).unwrap();
    assert!(message.contains("revoked"), "{message}");
}

#[test]
fn only_the_clusters_own_certificates_open_the_daemons_services() {
    let (cluster, foreign) = (SecureCluster::start(), SecureCluster::init());
    assert_eq!(
        cluster.call_daemon_services(Some(cluster.path("n2/tls"))),
        [Code::Ok, Code::Ok, Code::InvalidArgument, Code::Ok]
    );
    assert_eq!(
        cluster.call_daemon_services(None),
        [Code::PermissionDenied; 4],
        "the administrator's key opened one"
    );
    assert!(
        cluster.call_daemon_services(Some(foreign.path("n1/tls"))).iter().all(|code| ![
            Code::Ok,
            Code::InvalidArgument
        ]
        .contains(code))
    );

    cluster
        .admin("status")
        .env("ISOBAR_CA", foreign.path("client/ca.pem"))
        .fails_saying(&["certificate", "ca.pem"]);
    cluster.admin("status").env_remove("ISOBAR_CA").fails_saying(&["only over TLS"]);
    cluster.with("", "status").env_remove("ISOBAR_CA").fails_saying(&["cannot reach", "TLS"]);

    // The same authority, asked again, equips a newcomer.
    cluster
        .run_init(&format!("c={}", cluster.addresses[0]), &format!("n3={}", cluster.addresses[3]));
    let _newcomer = cluster.spawn("node", "n3");
    eventually(
        "three nodes",
        || cluster.admin("status --json").json()["nodes"].as_array().unwrap().len(),
        |&nodes| nodes == 3,
    );
}

/// `isobar init` gives each daemon further ports, which must be free too.
fn address_on_a_host_of_its_own() -> String {
    let [a, b, c] = [(); 3].map(|()| fastrand::u8(2..255));
    format!("127.{a}.{b}.{c}:7000")
}
