//! A running node: real rounds, and a mover whose transfers always succeed.

use std::{collections::BTreeMap, time::Instant};

use isobar_catalog::{Change, Command};
use isobar_placement::{Action, NodeMeasurements, Plan, Progress, Rounds};
use isobar_types::{GroupName, Session, WriteId};

use crate::{
    network::{Message, Network, NodeMessage},
    scenario::{FREE_BYTES, Scenario},
};

pub(crate) struct Node {
    session: Session,
    writes: u64,
    rounds: Rounds,
    plans: BTreeMap<GroupName, Plan>,
}

impl Node {
    pub(crate) fn new(session: Session) -> Self {
        Self { session, writes: 0, rounds: Rounds::new(session.node), plans: BTreeMap::new() }
    }

    pub(crate) fn next_write(&mut self) -> WriteId {
        self.writes += 1;
        WriteId { session: self.session, sequence: self.writes }
    }

    pub(crate) fn is_at_rest(&self) -> bool {
        let (active, converged) = self.rounds.convergence();
        active == converged
    }

    pub(crate) fn receive(&mut self, message: NodeMessage, now: Instant, network: &mut Network) {
        match message {
            NodeMessage::Announcement(announcement) => {
                self.rounds.handle_announcement(announcement, now)
            }
            NodeMessage::Plan(group, plan) => {
                self.rounds.handle_plan(&group, &plan);
                self.plans.insert(group, plan);
            }
            NodeMessage::Orders(arrivals) => {
                network.send(Message::Commit(Command::Write(
                    self.next_write(),
                    Change::AddPulled(arrivals),
                )));
            }
        }
    }

    pub(crate) fn tick(
        &mut self,
        scenario: &Scenario,
        now: Instant,
        network: &mut Network,
    ) -> Vec<Progress> {
        let machine = &scenario.machines[&self.session.node];
        let demand = self.plans.iter().filter_map(|(group, plan)| {
            Some((group.clone(), *scenario.demand[group].get(&self.session.node)?, plan.clone()))
        });
        let measured = NodeMeasurements {
            service_rate: machine.service_rate,
            spare_bytes: FREE_BYTES,
            links: &machine.links,
            demand: demand.collect(),
        };
        let mut steps = Vec::new();
        for action in self.rounds.handle_tick(self.session, measured, &scenario.policy, now) {
            match action {
                Action::Announce { to, announcement } => {
                    for peer in to {
                        network.send(Message::ToNode(
                            peer,
                            NodeMessage::Announcement(announcement.clone()),
                        ));
                    }
                }
                Action::Propose { group, revision, split, .. } => {
                    network.send(Message::Proposal { group, revision, split });
                }
                Action::Stepped(progress) | Action::Converged(progress) => {
                    assert!((0.0..=1.0 + 1e-9).contains(&progress.share), "{progress:?}");
                    steps.push(progress);
                }
            }
        }
        steps
    }
}
