//! One seed's cluster: a time of failures and changes, after which it must settle.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::RangeInclusive,
    time::Instant,
};

use fastrand::Rng;
use isobar_catalog::{Change, Command, Done, Outcome};
use isobar_placement::{HolderSelector, Restrictions};
use isobar_types::{
    Chunk, ChunkId, ClusterId, Digest, DiskId, File, FilePath, NodeId, RulesChange,
};

use crate::{
    catalog::{CheckedCatalog, bucket},
    leader::{BY_ROUNDS, Leader, PlacementQueue},
    network::{LONGEST_DELAY, Message, Network},
    node::Node,
    scenario::Scenario,
};

const FAULTY_ROUNDS: u32 = 20;

/// Most seeds need a few dozen. Two groups that trade load on the same nodes can creep for hundreds.
const MOST_SETTLING_ROUNDS: u32 = 1000;

/// Rest means that nothing has been asked for in this long, by when no late message can be left.
const QUIET_ROUNDS: u32 = LONGEST_DELAY + 1;

/// The leader looks this often, which is as long as an order and its commit take on a good network.
const REVIEW_ROUNDS: u32 = 2;

const CHUNKS: u64 = 6;
const CHUNK_BYTES: u32 = 1 << 20;

/// Runs the nodes, the leader and the catalog of one seed, round by round.
pub(crate) struct Cluster {
    random: Rng,
    scenario: Scenario,
    catalog: CheckedCatalog,
    network: Network,
    restrictions: Restrictions,
    queue: PlacementQueue,
    running: BTreeMap<NodeId, Node>,
    now: Instant,
    round: u32,
    last_busy_round: u32,
    /// The position at which the leader last found nothing to do, unless demand or the restrictions have changed since.
    settled_at: Option<u64>,
    events: Vec<&'static str>,
    is_verbose: bool,
}

impl Cluster {
    /// Panics if an invariant breaks. Returns the kind of each change that the catalog made.
    pub(crate) fn run(
        seed: u64,
        nodes: RangeInclusive<u32>,
        is_verbose: bool,
    ) -> Vec<&'static str> {
        let mut cluster = Self::new(Rng::with_seed(seed), nodes, is_verbose);
        cluster.populate();
        while cluster.round < FAULTY_ROUNDS {
            cluster.inject_fault();
            cluster.step();
        }
        cluster.end_faults();
        while !cluster.is_at_rest() {
            assert!(
                cluster.round < FAULTY_ROUNDS + MOST_SETTLING_ROUNDS,
                "seed {seed} never comes to rest"
            );
            cluster.step();
        }
        cluster.catalog.check_rest();
        cluster.events
    }

    fn new(mut random: Rng, nodes: RangeInclusive<u32>, is_verbose: bool) -> Self {
        Self {
            scenario: Scenario::draw(nodes, &mut random),
            catalog: CheckedCatalog::new(),
            network: Network::new(random.fork()),
            restrictions: Restrictions::default(),
            queue: PlacementQueue::default(),
            random,
            running: BTreeMap::new(),
            now: Instant::now(),
            round: 0,
            last_busy_round: FAULTY_ROUNDS,
            settled_at: None,
            events: Vec::new(),
            is_verbose,
        }
    }

    fn populate(&mut self) {
        self.stopped().into_iter().for_each(|node| self.start(node));
        let minimum = self.random.u32(1..self.running.len().min(4) as u32);
        let rules = RulesChange {
            min_copies: Some(minimum),
            max_copies: Some(minimum + self.random.u32(..3)),
            ..RulesChange::default()
        };
        self.commit(Command::CreateBucket(bucket(), rules, Default::default())).unwrap();
        for number in 0..self.random.u8(1..=2) {
            self.put(format!("{}/{number}", bucket()).parse().unwrap());
        }
    }

    fn put(&mut self, path: FilePath) {
        let writer = self.scenario.any_node(&mut self.random);
        let write = self.running.get_mut(&writer).unwrap().next_write();
        let size = CHUNKS * u64::from(CHUNK_BYTES);
        let file =
            File { path, version: write, size, modified_unix_ms: 0, metadata: Default::default() };
        let leader = Leader::new(&self.scenario, &self.catalog, &self.restrictions);
        let target = leader.planner().first_target(&file.group(), writer);
        let mut selector = HolderSelector::new(target.clone(), self.random.u64(..));
        let chunk = |offset| Chunk {
            id: ChunkId { write, offset },
            length: CHUNK_BYTES,
            digest: Digest(0),
            guests: Vec::new(),
            damaged: false,
            holders: selector.select(CHUNK_BYTES as usize),
        };
        let chunks = (0..size).step_by(CHUNK_BYTES as usize).map(chunk).collect();
        self.scenario.shift_demand(file.group(), &mut self.random);
        self.commit(Command::Write(
            write,
            Change::Put {
                file,
                chunks,
                target,
                condition: Default::default(),
                receipts: Vec::new(),
            },
        ))
        .unwrap();
    }

    fn inject_fault(&mut self) {
        let node = self.scenario.any_node(&mut self.random);
        match self.random.u8(..20) {
            0 | 1 => drop(self.running.remove(&node)),
            2 => {
                let group = self.random.choice(self.catalog.groups.keys()).unwrap().clone();
                self.scenario.shift_demand(group, &mut self.random);
                self.settled_at = None;
            }
            3 => {
                let pin = [self.scenario.machines[&node].site.clone()].into();
                let unpin = &self.catalog.constraints.pinned - &pin;
                let change = RulesChange { pin, unpin, ..RulesChange::default() };
                self.commit(Command::SetBucket(bucket(), change)).unwrap();
            }
            4 => self.set_paused(!self.restrictions.paused),
            _ => {}
        }
        for node in self.stopped() {
            match self.random.u8(..8) {
                0 => self.start(node),
                1 | 2 => self.declare_dead(node),
                _ => {}
            }
        }
    }

    /// Mends the network, ends any pause and restarts the nodes, but for one if the bucket can bear its loss.
    fn end_faults(&mut self) {
        if self.is_verbose {
            println!("the faults end, with {:?}", self.scenario);
        }
        self.network.fault_chance = 0.0;
        self.set_paused(false);
        let mut stopped = self.stopped();
        if let Some(lost) = stopped.pop_if(|_| self.catalog.constraints.minimum > 1) {
            self.declare_dead(lost);
        }
        stopped.into_iter().for_each(|node| self.start(node));
    }

    fn step(&mut self) {
        self.round += 1;
        self.now += self.scenario.policy.tuning.round;
        self.notice_silence();
        for message in self.network.advance() {
            self.deliver(message);
        }
        for (id, node) in &mut self.running {
            let steps = node.tick(&self.scenario, self.now, &mut self.network);
            if self.is_verbose && !steps.is_empty() {
                println!("round {}: {id:?} {steps:?}", self.round);
            }
        }
        if self.round.is_multiple_of(REVIEW_ROUNDS) {
            self.review();
        }
    }

    fn deliver(&mut self, message: Message) {
        let command = match message {
            Message::ToNode(node, message) => {
                if let Some(node) = self.running.get_mut(&node) {
                    node.receive(message, self.now, &mut self.network);
                }
                return;
            }
            Message::Proposal { group, revision, split } => {
                Leader::new(&self.scenario, &self.catalog, &self.restrictions)
                    .resplit(&group, revision, split)
            }
            Message::Commit(command) => Some(command),
        };
        self.last_busy_round = self.last_busy_round.max(self.round);
        // Refusals are the catalog's proper answer to what is stale.
        let _ = command.map(|command| self.commit(command));
    }

    fn review(&mut self) {
        let leader = Leader::new(&self.scenario, &self.catalog, &self.restrictions);
        let is_settled = self.settled_at == Some(self.catalog.position);
        let orders = if is_settled { Vec::new() } else { leader.review(&mut self.queue, self.now) };
        // A group whose orders have just ended has not been looked at since.
        let has_ended_orders = !self.queue.moves.take_finished().is_empty();
        let is_idle = orders.is_empty() && self.queue.is_empty() && !has_ended_orders;
        self.settled_at = is_idle.then_some(self.catalog.position);
        leader.plans().into_iter().chain(orders).for_each(|message| self.network.send(message));
    }

    fn set_paused(&mut self, paused: bool) {
        self.restrictions.paused = paused;
        self.settled_at = None;
    }

    /// A node that has stopped is silent until it starts again or is declared dead.
    fn notice_silence(&mut self) {
        let up = self.catalog.nodes.iter().filter(|node| node.up).map(|node| node.id());
        let silent: BTreeSet<_> = up.filter(|node| !self.running.contains_key(node)).collect();
        if silent != self.restrictions.silent {
            (self.restrictions.unstable, self.restrictions.silent) = (silent.clone(), silent);
            self.settled_at = None;
        }
    }

    fn is_at_rest(&self) -> bool {
        self.round >= self.last_busy_round + QUIET_ROUNDS
            && self.settled_at == Some(self.catalog.position)
            && self.running.values().all(Node::is_at_rest)
    }

    fn stopped(&self) -> Vec<NodeId> {
        let nodes = self.scenario.machines.keys().copied();
        nodes.filter(|node| !self.running.contains_key(node)).collect()
    }

    fn start(&mut self, node: NodeId) {
        let joined = self.commit(Command::Join {
            founding: ClusterId(1),
            disk: DiskId(node.0.into()),
            name: format!("node-{}", node.0).parse().unwrap(),
            site: self.scenario.machines[&node].site.clone(),
            address: String::new(),
            has_been_member: false,
            folder: None,
        });
        let Ok(Done::Joined(_, session)) = joined else { panic!("{node:?} got {joined:?}") };
        self.running.insert(node, Node::new(session));
    }

    fn declare_dead(&mut self, node: NodeId) {
        if let Some(record) = self.catalog.nodes.iter().find(|other| other.id() == node && other.up)
        {
            let session = record.session;
            self.commit(Command::DeclareDead { session, silent_seconds: 3.0 }).unwrap();
        }
    }

    fn commit(&mut self, command: Command) -> Outcome {
        let event = match &command {
            Command::Retarget { note, .. } if note.reason == BY_ROUNDS => "resplit",
            Command::Retarget { .. } => "replan",
            Command::Write(_, Change::AddPulled(_)) => "move",
            Command::Release(_) => "release",
            Command::DeclareDead { .. } => "death",
            _ => "other",
        };
        if self.is_verbose {
            println!("round {}: {command:?}", self.round);
        }
        let position = self.catalog.position;
        let outcome = self.catalog.apply(command);
        self.events.extend((self.catalog.position > position).then_some(event));
        outcome
    }
}
