//! One seed's cluster: a storm of failures and changes, and then a calm in which it must settle.

use std::{collections::BTreeMap, ops::RangeInclusive, time::Instant};

use fastrand::Rng;
use isobar_catalog::{Change, Command, Done, Outcome};
use isobar_placement::Spreader;
use isobar_types::{
    Chunk, ChunkId, ClusterId, Digest, DiskId, File, FilePath, NodeId, RulesChange,
};

use crate::{
    books::{Books, bucket},
    leader::{BY_ROUNDS, Leader},
    node::Node,
    post::{LONGEST_DELAY, Message, Post},
    scenario::Scenario,
};

const STORM_ROUNDS: u32 = 20;

/// Most seeds need a few dozen. Two groups that trade load on the same nodes can creep for hundreds.
const MOST_CALM_ROUNDS: u32 = 1000;

/// Rest means that nothing has been asked for in this long, by when no late message can be left.
const QUIET_ROUNDS: u32 = LONGEST_DELAY + 1;

/// The leader looks this often, which is as long as an order and its commit take on a good network.
const REVIEW_ROUNDS: u32 = 2;

const CHUNKS: u64 = 6;
const CHUNK_BYTES: u32 = 1 << 20;

pub(crate) struct World {
    random: Rng,
    scenario: Scenario,
    books: Books,
    post: Post,
    running: BTreeMap<NodeId, Node>,
    now: Instant,
    round: u32,
    last_busy_round: u32,
    /// The position at which the leader last found nothing to do, unless demand has shifted since.
    settled_at: Option<u64>,
    story: Vec<&'static str>,
    is_told: bool,
}

impl World {
    /// Panics if an invariant breaks. Returns the kind of each change that the catalog made.
    pub(crate) fn run(seed: u64, nodes: RangeInclusive<u32>, is_told: bool) -> Vec<&'static str> {
        let mut world = Self::new(Rng::with_seed(seed), nodes, is_told);
        world.populate();
        while world.round < STORM_ROUNDS {
            world.disturb();
            world.step();
        }
        world.calm();
        while !world.is_at_rest() {
            assert!(
                world.round < STORM_ROUNDS + MOST_CALM_ROUNDS,
                "seed {seed} never comes to rest"
            );
            world.step();
        }
        world.books.check_rest();
        world.story
    }

    fn new(mut random: Rng, nodes: RangeInclusive<u32>, is_told: bool) -> Self {
        Self {
            scenario: Scenario::draw(nodes, &mut random),
            books: Books::new(),
            post: Post::new(random.fork()),
            random,
            running: BTreeMap::new(),
            now: Instant::now(),
            round: 0,
            last_busy_round: STORM_ROUNDS,
            settled_at: None,
            story: Vec::new(),
            is_told,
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
            File { path, version: write, size, modified_unix_ms: 0, details: Default::default() };
        let leader = Leader::new(&self.scenario, &self.books);
        let target = leader.planner().first_target(&file.group(), writer);
        let mut spreader = Spreader::new(target.clone(), self.random.u64(..));
        let chunk = |offset| Chunk {
            id: ChunkId { write, offset },
            length: CHUNK_BYTES,
            digest: Digest(0),
            guests: Vec::new(),
            damaged: false,
            holders: spreader.deal(CHUNK_BYTES as usize),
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

    fn disturb(&mut self) {
        let node = self.scenario.any_node(&mut self.random);
        match self.random.u8(..20) {
            0 | 1 => drop(self.running.remove(&node)),
            2 => {
                let group = self.random.choice(self.books.groups.keys()).unwrap().clone();
                self.scenario.shift_demand(group, &mut self.random);
                self.settled_at = None;
            }
            3 => {
                let pin = [self.scenario.machines[&node].site.clone()].into();
                let unpin = &self.books.terms.pinned - &pin;
                let change = RulesChange { pin, unpin, ..RulesChange::default() };
                self.commit(Command::SetBucket(bucket(), change)).unwrap();
            }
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

    /// Mends the network and restarts the nodes, but for one if the bucket can bear its loss.
    fn calm(&mut self) {
        if self.is_told {
            println!("the calm begins, with {:?}", self.scenario);
        }
        self.post.mishap = 0.0;
        let mut stopped = self.stopped();
        if let Some(lost) = stopped.pop_if(|_| self.books.terms.minimum > 1) {
            self.declare_dead(lost);
        }
        stopped.into_iter().for_each(|node| self.start(node));
    }

    fn step(&mut self) {
        self.round += 1;
        self.now += self.scenario.policy.tuning.round;
        for message in self.post.advance() {
            self.deliver(message);
        }
        for (id, node) in &mut self.running {
            let steps = node.tick(&self.scenario, self.now, &mut self.post);
            if self.is_told && !steps.is_empty() {
                println!("round {}: {id:?} {steps:?}", self.round);
            }
        }
        if self.round.is_multiple_of(REVIEW_ROUNDS) {
            self.review();
        }
    }

    fn deliver(&mut self, message: Message) {
        let command = match message {
            Message::ToNode(node, letter) => {
                if let Some(node) = self.running.get_mut(&node) {
                    node.receive(letter, self.now, &mut self.post);
                }
                return;
            }
            Message::Proposal { group, revision, split } => {
                Leader::new(&self.scenario, &self.books).resplit(&group, revision, split)
            }
            Message::Commit(command) => Some(command),
        };
        self.last_busy_round = self.last_busy_round.max(self.round);
        // Refusals are the catalog's proper answer to what is stale.
        let _ = command.map(|command| self.commit(command));
    }

    fn review(&mut self) {
        let leader = Leader::new(&self.scenario, &self.books);
        let is_settled = self.settled_at == Some(self.books.position);
        let errands = if is_settled { Vec::new() } else { leader.review() };
        self.settled_at = errands.is_empty().then_some(self.books.position);
        leader.plans().into_iter().chain(errands).for_each(|message| self.post.send(message));
    }

    fn is_at_rest(&self) -> bool {
        self.round >= self.last_busy_round + QUIET_ROUNDS
            && self.settled_at == Some(self.books.position)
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
        if let Some(record) = self.books.nodes.iter().find(|other| other.id() == node && other.up) {
            let session = record.session;
            self.commit(Command::DeclareDead { session, silent_seconds: 3.0 }).unwrap();
        }
    }

    fn commit(&mut self, command: Command) -> Outcome {
        let deed = match &command {
            Command::Retarget { note, .. } if note.reason == BY_ROUNDS => "resplit",
            Command::Retarget { .. } => "replan",
            Command::Write(_, Change::Hold(_)) => "move",
            Command::Release(_) => "release",
            Command::DeclareDead { .. } => "death",
            _ => "other",
        };
        if self.is_told {
            println!("round {}: {command:?}", self.round);
        }
        let position = self.books.position;
        let outcome = self.books.apply(command);
        self.story.extend((self.books.position > position).then_some(deed));
        outcome
    }
}
