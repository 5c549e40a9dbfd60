//! Starting a member: from its folder, from nothing, or from a backup.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs::File,
    io::BufReader,
    path::Path,
    sync::Arc,
};

use futures::future::join_all;
use isobar_catalog::Catalog;
use isobar_proto::{Address, Dialer};
use openraft::{
    CommittedLeaderId, Membership, Raft, SnapshotPolicy,
    error::{Fatal, RaftError},
    storage::RaftLogStorage,
};
use prost::Message;
use tracing::warn;

use super::{
    Consensus, Fault, MemberId, Seat,
    convert::{LogId, StoredMembership, Vote, write_position},
    heartbeats,
    log::Log,
    machine::Machine,
    member_id,
    network::Network,
    proposer::Proposer,
};
use crate::{Error, Settings};

impl Consensus {
    pub(crate) async fn start(settings: &Settings, dialer: Arc<Dialer>) -> Result<Self, Error> {
        let unusable = |fault| Error::Folder(settings.data_dir.clone(), fault);
        let (log, machine) = open(&settings.data_dir).map_err(unusable)?;
        let mut log = log.purging_only(machine.saved()).await.map_err(unusable)?;
        let is_new = log.read_vote().await.map_err(|fault| unusable(fault.into()))?.is_none();
        let (me, catalog) = (member_id(&settings.name), machine.catalog());
        let addresses: BTreeMap<_, _> = settings
            .members
            .iter()
            .map(|member| (member_id(&member.name), member.address.clone()))
            .collect();
        let network =
            Network { addresses: Arc::new(addresses), dialer, snapshots: machine.source() };
        // A member that has forgotten its log could help to elect a leader that lacks acknowledged writes.
        let others =
            network.addresses.iter().filter(|&(&id, _)| id != me && is_new && !settings.join);
        if join_all(others.map(|(_, address)| network.greet(address, me)))
            .await
            .into_iter()
            .any(|known| known.unwrap_or(false))
        {
            return Err(Error::Forgetful(settings.name.clone()));
        }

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
        let raft =
            Raft::new(me, Arc::new(config), network.clone(), log, machine).await.map_err(fatal)?;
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
        Ok(Self { proposer: Proposer::start(raft.clone()), raft, catalog, network, seat })
    }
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
