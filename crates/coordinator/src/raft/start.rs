//! Starting a member: from its folder, from nothing, or from a backup.

use std::{
    collections::{BTreeMap, BTreeSet, HashSet},
    fs::File,
    io::BufReader,
    net::{Ipv4Addr, SocketAddr},
    path::Path,
    sync::Arc,
};

use isobar_catalog::{Catalog, Recovery};
use isobar_daemon::Dialer;
use isobar_proto::{Address, v1};
use isobar_types::{random_id, unix_ms};
use openraft::{
    CommittedLeaderId, Membership, Raft, SnapshotPolicy, StorageHelper,
    error::{Fatal, RaftError},
    storage::RaftLogStorage,
};
use prost::Message;
use tracing::warn;

use super::{
    consensus::Consensus,
    convert::{LogId, StoredMembership, Vote, write_position},
    error::FolderError,
    guards::{GuardError, Guards, resign_unless_ahead},
    heartbeats,
    log::Log,
    members::Members,
    network::Network,
    server::RaftService,
    state_machine::StateMachine,
    types::{MemberId, MemberRecord, StorageError, member_id},
};
use crate::{
    error::{BoxError, Error},
    settings::Settings,
};

/// Starts this coordinator's member, and returns it with the service that the other members call.
pub(crate) async fn start(
    settings: &Settings,
    dialer: Arc<Dialer>,
) -> Result<(Consensus, RaftService), Error> {
    let unusable = |error: FolderError| unusable(settings, error);
    let (log, machine) = open(&settings.data_dir).map_err(unusable)?;
    let mut log = log.purge_only_when_saved(machine.saved()).await.map_err(unusable)?;
    let (me, catalog) = (member_id(&settings.name), machine.catalog());
    let members = settings.members.iter();
    let addresses = members.map(|member| (member_id(&member.name), member.address.clone()));
    let network = Network::new(addresses.collect(), dialer, machine.snapshot_source());
    check_with_others(settings, &network, &mut log, machine.clone()).await?;

    let config = openraft::Config {
        heartbeat_interval: heartbeats::PERIOD.as_millis() as u64,
        election_timeout_min: 1500,
        election_timeout_max: 3000,
        install_snapshot_timeout: 120_000,
        snapshot_policy: SnapshotPolicy::LogsSinceLast(settings.snapshot_every),
        max_in_snapshot_log_to_keep: settings.snapshot_every / 10,
        ..openraft::Config::default()
    };
    let fatal = |error: Fatal<MemberId>| Error::Raft(error.into());
    let raft = Raft::new(me, Arc::new(config), network.clone(), log.clone(), machine)
        .await
        .map_err(fatal)?;
    let record = own_record(settings);
    if !settings.join {
        // Every founder offers the same membership. It is turned down where there is a history.
        let founders = settings.members.iter().map(|member| {
            (
                member_id(&member.name),
                MemberRecord { name: member.name.to_string(), address: member.address.to_string() },
            )
        });
        if let Err(RaftError::Fatal(error)) = raft
            .initialize(
                [(me, record.clone())].into_iter().chain(founders).collect::<BTreeMap<_, _>>(),
            )
            .await
        {
            return Err(fatal(error));
        }
        let is_left_out = raft.with_raft_state(move |state| {
            let membership = state.membership_state.effective();
            membership.nodes().next().is_some() && membership.get_node(&me).is_none()
        });
        if is_left_out.await.map_err(fatal)? {
            return Err(Error::NotAMember(settings.name.clone()));
        }
    }
    tokio::spawn(heartbeats::pause_while_busy(raft.clone()));
    let members = Members::new(raft.clone(), network.clone(), record);
    let consensus =
        Consensus::new(raft.clone(), catalog, members.clone(), network.stop_reason.clone());
    let (process, guards) = (network.process, Guards::new(raft.clone(), network, members));
    Ok((consensus.clone(), RaftService { raft, log, consensus, guards, process }))
}

/// Asks the other members, and whoever is where this one used to be, whether it is safe to start.
async fn check_with_others(
    settings: &Settings,
    network: &Network,
    log: &mut Log,
    mut machine: StateMachine,
) -> Result<(), Error> {
    let log_failed = |error: StorageError| unusable(settings, error);
    let me = member_id(&settings.name);
    let membership =
        StorageHelper::new(log, &mut machine).get_membership().await.map_err(log_failed)?;
    let logged =
        membership.effective().nodes().map(|(&id, record)| (id, network.address(id, record)));
    let configured = network.addresses.iter().map(|(&id, address)| (id, Some(address.clone())));
    let mut members: BTreeMap<_, _> = configured.chain(logged).collect();

    // With no other address, a clone on the same host can still be found.
    let loopback = SocketAddr::from((Ipv4Addr::LOCALHOST, settings.listen.port()));
    let listening = if settings.listen.ip().is_unspecified() { loopback } else { settings.listen };
    let listening = Address::try_from(listening).map_err(|error| unusable(settings, error))?;
    let last_address = log.address().await.map_err(log_failed)?;
    let own = [members.remove(&me).flatten(), settings.address(), last_address];
    let own: HashSet<_> = own.into_iter().flatten().filter(|other| *other != listening).collect();
    let (at_own, others) = tokio::join!(
        network.greet_all(own, me),
        network.greet_all(members.values().flatten().cloned(), me)
    );

    let folder = log.folder_id().await.map_err(log_failed)?;
    let is_original = |answer: v1::Recognition| answer.folder == folder;
    if let Some((address, _)) = at_own.iter().find(|(_, answer)| answer.is_some_and(is_original)) {
        return Err(Error::Cloned(GuardError::Cloned(address.clone()).into()));
    }
    // A member that has forgotten its log could help to elect a leader that lacks acknowledged writes.
    let has_served = others.iter().any(|(_, answer)| answer.is_some_and(|it| it.has_served));
    if has_served && !settings.join && log.read_vote().await.map_err(log_failed)?.is_none() {
        return Err(Error::LostLog(settings.name.clone()));
    }
    let answers = others.into_iter().map(|(_, answer)| answer);
    resign_unless_ahead(log, me, answers).await.map_err(log_failed)?;
    log.set_address(&settings.address().unwrap_or(listening)).await.map_err(log_failed)
}

fn unusable(settings: &Settings, error: impl Into<BoxError>) -> Error {
    Error::Folder(settings.data_dir.clone(), error.into())
}

/// Fills a new data folder from a backup, for a group of this member alone.
pub(crate) async fn restore(settings: &Settings, backup: &Path) -> Result<(), FolderError> {
    let mut backup = BufReader::new(File::open(backup)?);
    let (mut log, machine) = open(&settings.data_dir)?;
    if log.read_vote().await?.is_some() {
        return Err(FolderError::NotEmpty);
    }
    // The log begins after the backup's contents, so members that are added later are sent a snapshot.
    let me = member_id(&settings.name);
    let start = Some(LogId::new(CommittedLeaderId::new(1, me), 1));
    let membership =
        Membership::new(vec![BTreeSet::from([me])], BTreeMap::from([(me, own_record(settings))]));
    machine.catalog().restore(
        &mut backup,
        write_position(start, &StoredMembership::new(start, membership)).encode_to_vec(),
        new_recovery(),
    )?;
    Ok(log.save_vote(&Vote::new(1, me)).await?)
}

/// Returns what a catalog that has gone back in time needs from the clock and from chance.
pub(crate) fn new_recovery() -> Recovery {
    Recovery { unix_ms: unix_ms(), random: random_id() as u16 }
}

fn own_record(settings: &Settings) -> MemberRecord {
    MemberRecord {
        name: settings.name.to_string(),
        address: settings.address().as_ref().map(Address::to_string).unwrap_or_default(),
    }
}

/// Opens the log and the state machine in a data folder.
pub(super) fn open(folder: &Path) -> Result<(Log, StateMachine), FolderError> {
    std::fs::create_dir_all(folder)?;
    let (log_path, catalog_path) = (folder.join("log.redb"), folder.join("catalog.redb"));
    // The catalog lags the log. Going on from it alone would silently forget acknowledged writes.
    if catalog_path.try_exists()? && !log_path.try_exists()? {
        return Err(FolderError::LogMissing);
    }
    let opened = (Log::open(&log_path)?, StateMachine::open(open_catalog(&catalog_path)?, folder)?);
    for made in [folder, &folder.join("..")] {
        File::open(made)?.sync_all()?;
    }
    Ok(opened)
}

/// A damaged catalog is begun again, since the snapshot and the log have all that was in it.
fn open_catalog(path: &Path) -> Result<Catalog, FolderError> {
    match Catalog::open(path) {
        Err(error) if error.is_corruption() => {
            let kept_as = path.with_extension("damaged");
            warn!(%error, kept_as = %kept_as.display(), "the catalog is being rebuilt: check the disk");
            std::fs::rename(path, kept_as)?;
            Ok(Catalog::open(path)?)
        }
        opened => Ok(opened?),
    }
}
