//! Starting a member: from its folder, from nothing, or from a backup.

use std::{
    collections::{BTreeMap, BTreeSet, HashSet},
    fs::File,
    io::BufReader,
    net::{Ipv4Addr, SocketAddr},
    path::Path,
    sync::Arc,
};

use isobar_catalog::Catalog;
use isobar_proto::{Address, Dialer, v1};
use openraft::{
    CommittedLeaderId, Membership, Raft, SnapshotPolicy, StorageHelper,
    error::{Fatal, RaftError},
    storage::RaftLogStorage,
};
use prost::Message;
use tracing::warn;

use super::{
    Consensus, Fault, MemberId, Seat,
    convert::{LogId, StoredMembership, Vote, write_position},
    guards::{clone_refusal, resign_unless_ahead},
    heartbeats,
    log::Log,
    machine::Machine,
    member_id,
    network::Network,
    proposer::Proposer,
};
use crate::{Error, Settings, leader::recovery};

impl Consensus {
    pub(crate) async fn start(settings: &Settings, dialer: Arc<Dialer>) -> Result<Self, Error> {
        let unusable = |fault| Error::Folder(settings.data_dir.clone(), fault);
        let (log, machine) = open(&settings.data_dir).map_err(unusable)?;
        let mut log = log.purging_only(machine.saved()).await.map_err(unusable)?;
        let (me, catalog) = (member_id(&settings.name), machine.catalog());
        let members = settings.members.iter();
        let addresses = members.map(|member| (member_id(&member.name), member.address.clone()));
        let network = Network::new(addresses.collect(), dialer, machine.source());
        let refusal = consult_others(settings, &network, &mut log, machine.clone()).await;
        refusal.map_err(unusable)?.map_or(Ok(()), Err)?;

        let config = openraft::Config {
            heartbeat_interval: heartbeats::PERIOD.as_millis() as u64,
            election_timeout_min: 1500,
            election_timeout_max: 3000,
            install_snapshot_timeout: 120_000,
            snapshot_policy: SnapshotPolicy::LogsSinceLast(settings.snapshot_every),
            max_in_snapshot_log_to_keep: settings.snapshot_every / 10,
            ..openraft::Config::default()
        };
        let fatal = |fault: Fatal<MemberId>| Error::Raft(fault.into());
        let raft = Raft::new(me, Arc::new(config), network.clone(), log.clone(), machine)
            .await
            .map_err(fatal)?;
        let seat = own_seat(settings);
        if !settings.join {
            // Every founder offers the same membership. It is turned down where there is a history.
            let founders = settings.members.iter().map(|member| {
                (
                    member_id(&member.name),
                    Seat { name: member.name.to_string(), address: member.address.to_string() },
                )
            });
            if let Err(RaftError::Fatal(fault)) = raft
                .initialize(
                    [(me, seat.clone())].into_iter().chain(founders).collect::<BTreeMap<_, _>>(),
                )
                .await
            {
                return Err(fatal(fault));
            }
            let is_stranger = raft.with_raft_state(move |state| {
                let membership = state.membership_state.effective();
                membership.nodes().next().is_some() && membership.get_node(&me).is_none()
            });
            if is_stranger.await.map_err(fatal)? {
                return Err(Error::NoMember(settings.name.clone()));
            }
        }
        tokio::spawn(heartbeats::hush_while_busy(raft.clone()));
        Ok(Self { proposer: Proposer::start(raft.clone()), raft, log, catalog, network, seat })
    }
}

/// Asks the other members, and whoever is where this one used to be. Returns why it may not start, if it may not.
async fn consult_others(
    settings: &Settings,
    network: &Network,
    log: &mut Log,
    mut machine: Machine,
) -> Result<Option<Error>, Fault> {
    let me = member_id(&settings.name);
    let membership = StorageHelper::new(log, &mut machine).get_membership().await?;
    let logged = membership.effective().nodes().map(|(&id, seat)| (id, network.address(id, seat)));
    let configured = network.addresses.iter().map(|(&id, address)| (id, Some(address.clone())));
    let mut members: BTreeMap<_, _> = configured.chain(logged).collect();

    // With no other address, a clone on the same host can still be found.
    let loopback = SocketAddr::from((Ipv4Addr::LOCALHOST, settings.listen.port()));
    let listening = if settings.listen.ip().is_unspecified() { loopback } else { settings.listen };
    let listening = Address::try_from(listening)?;
    let own = [members.remove(&me).flatten(), settings.address(), log.address().await?];
    let own: HashSet<_> = own.into_iter().flatten().filter(|other| *other != listening).collect();
    let (at_own, others) = tokio::join!(
        network.greet_all(own, me),
        network.greet_all(members.values().flatten().cloned(), me)
    );

    let folder = log.folder_id().await?;
    let is_original = |answer: v1::Recognition| answer.folder == folder;
    if let Some((address, _)) = at_own.iter().find(|(_, answer)| answer.is_some_and(is_original)) {
        return Ok(Some(Error::Clone(clone_refusal(address))));
    }
    // A member that has forgotten its log could help to elect a leader that lacks acknowledged writes.
    let has_served = others.iter().any(|(_, answer)| answer.is_some_and(|it| it.has_served));
    if has_served && !settings.join && log.read_vote().await?.is_none() {
        return Ok(Some(Error::Forgetful(settings.name.clone())));
    }
    resign_unless_ahead(log, me, others.into_iter().map(|(_, answer)| answer)).await?;
    log.set_address(&settings.address().unwrap_or(listening)).await?;
    Ok(None)
}

/// Fills a new data folder from a backup, for a group of this member alone.
pub(crate) async fn restore(settings: &Settings, backup: &Path) -> Result<(), Fault> {
    let mut backup = BufReader::new(File::open(backup)?);
    let (mut log, machine) = open(&settings.data_dir)?;
    if log.read_vote().await?.is_some() {
        return Err("the data folder is in use by a catalog: restore into an empty one".into());
    }
    // The log begins after the backup's contents, so members that are added later are sent a snapshot.
    let me = member_id(&settings.name);
    let start = Some(LogId::new(CommittedLeaderId::new(1, me), 1));
    let membership =
        Membership::new(vec![BTreeSet::from([me])], BTreeMap::from([(me, own_seat(settings))]));
    machine.catalog().restore(
        &mut backup,
        write_position(start, &StoredMembership::new(start, membership)).encode_to_vec(),
        recovery(),
    )?;
    Ok(log.save_vote(&Vote::new(1, me)).await?)
}

fn own_seat(settings: &Settings) -> Seat {
    Seat {
        name: settings.name.to_string(),
        address: settings.address().as_ref().map(Address::to_string).unwrap_or_default(),
    }
}

pub(super) fn open(folder: &Path) -> Result<(Log, Machine), Fault> {
    std::fs::create_dir_all(folder)?;
    let (log_path, catalog_path) = (folder.join("log.redb"), folder.join("catalog.redb"));
    // The catalog lags the log. Going on from it alone would silently forget acknowledged writes.
    if catalog_path.try_exists()? && !log_path.try_exists()? {
        return Err("it has lost `log.redb`: restore that file".into());
    }
    let opened = (Log::open(&log_path)?, Machine::open(open_catalog(&catalog_path)?, folder)?);
    for made in [folder, &folder.join("..")] {
        File::open(made)?.sync_all()?;
    }
    Ok(opened)
}

/// A damaged catalog is begun again, since the snapshot and the log have all that was in it.
fn open_catalog(path: &Path) -> Result<Catalog, Fault> {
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
