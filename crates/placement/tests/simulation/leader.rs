//! The coordinator's part: the real planner and move planning, without the daemon's extra caution.

use std::collections::BTreeMap;

use isobar_catalog::{Command, Group};
use isobar_placement::{Hazard, Member, Plan, Planner, Pull, Room, Subject, Survey, Topology};
use isobar_types::{Arrival, Chunk, GroupName, Node, NodeId, Note, Split, Target};

use crate::{
    books::Books,
    post::{Letter, Message},
    scenario::{FREE_BYTES, Scenario},
};

pub(crate) const BY_ROUNDS: &str = "resplit";
const BY_PLANNER: &str = "replan";

pub(crate) struct Leader<'a> {
    scenario: &'a Scenario,
    books: &'a Books,
    topology: Topology,
}

impl<'a> Leader<'a> {
    pub(crate) fn new(scenario: &'a Scenario, books: &'a Books) -> Self {
        let hazard = Hazard::prior(&scenario.policy.tuning);
        let member = |node: &Node| Member {
            site: node.site.clone(),
            up: node.up,
            draining: node.draining,
            room: Room { free: FREE_BYTES as f64, ..Room::default() },
            service_rate: scenario.machines[&node.id()].service_rate,
            links: scenario.machines[&node.id()].links.clone(),
            demand_known: true,
            hazard,
            site_hazard: hazard,
        };
        let members = books.nodes.iter().map(|node| (node.id(), member(node))).collect();
        Self { scenario, books, topology: Topology { members, prices: scenario.policy.prices } }
    }

    pub(crate) fn planner(&self) -> Planner<'_> {
        Planner::new(&self.topology, &self.scenario.policy.tuning, &self.books.terms)
    }

    /// Readers and writers get the plan along with a file's record.
    pub(crate) fn plans(&self) -> Vec<Message> {
        let mut messages = Vec::new();
        for (name, (group, _)) in &self.books.groups {
            let plan = Plan {
                revision: group.revision,
                catalog_position: self.books.position,
                bytes: group.bytes,
                cells: self.topology.cells(&group.target, &self.books.terms),
            };
            let letter = Letter::Plan(name.clone(), plan);
            let users = self.scenario.demand[name].keys();
            messages.extend(users.map(|&node| Message::ToNode(node, letter.clone())));
        }
        messages
    }

    /// A new target for each group that needs one, and moves for the others.
    pub(crate) fn review(&self) -> Vec<Message> {
        let review = |(group, chunks): &(Group, Vec<Chunk>)| {
            let mut demand = self.scenario.demand[&group.name].clone();
            demand.retain(|node, _| self.topology.members[node].up);
            let Group { name, bytes, target, .. } = group;
            match self.planner().review(Subject { name, bytes: *bytes, target, demand: &demand }) {
                Some(decision) => {
                    vec![Message::Commit(retarget(group, decision.target, BY_PLANNER))]
                }
                None => self.survey(group, chunks),
            }
        };
        self.books.groups.values().flat_map(review).collect()
    }

    /// `None` if the shares rest on a target or a cell that has changed since.
    pub(crate) fn resplit(&self, name: &GroupName, revision: u64, split: Split) -> Option<Command> {
        let (group, _) =
            self.books.groups.get(name).filter(|(group, _)| group.revision == revision)?;
        let target = self.topology.resplit(&group.target, &self.books.terms, split)?;
        Some(retarget(group, target, BY_ROUNDS))
    }

    fn survey(&self, group: &Group, chunks: &[Chunk]) -> Vec<Message> {
        let mut survey = Survey::new(&self.topology, &group.target, &self.books.terms);
        chunks.iter().for_each(|chunk| survey.count(chunk));
        let mut moves = survey.into_moves(&group.reshaped);
        chunks.iter().for_each(|chunk| moves.consider(chunk));

        let mut orders = BTreeMap::<NodeId, Vec<Arrival>>::new();
        for Pull { chunk, to, replaces, .. } in moves.pulls {
            orders.entry(to).or_default().push(Arrival { chunk: chunk.id, replaces });
        }
        let mut messages: Vec<_> =
            orders.into_iter().map(|(to, lot)| Message::ToNode(to, Letter::Orders(lot))).collect();
        if !moves.releases.is_empty() {
            messages.push(Message::Commit(Command::Release(moves.releases)));
        }
        if messages.is_empty() && !group.reshaped.is_empty() {
            messages
                .push(Message::Commit(Command::MarkBalanced(group.name.clone(), group.revision)));
        }
        messages
    }
}

fn retarget(group: &Group, target: Target, reason: &str) -> Command {
    let note = Note { unix_ms: 0, placement: String::new(), reason: reason.into() };
    Command::Retarget { group: group.name.clone(), revision: group.revision, target, note }
}
