//! A running node: real rounds, and a mover whose transfers always succeed.

use std::{collections::BTreeMap, time::Instant};

use isobar_catalog::{Change, Command};
use isobar_placement::{Action, Measured, Plan, Progress, Rounds};
use isobar_types::{GroupName, Session, WriteId};

use crate::{
    post::{Letter, Message, Post},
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

    pub(crate) fn load(&self) -> f64 {
        self.rounds.load()
    }

    pub(crate) fn is_at_rest(&self) -> bool {
        let (active, converged) = self.rounds.convergence();
        active == converged
    }

    pub(crate) fn receive(&mut self, letter: Letter, now: Instant, post: &mut Post) {
        match letter {
            Letter::Announcement(announcement) => {
                self.rounds.handle_announcement(announcement, now)
            }
            Letter::Plan(group, plan) => {
                self.rounds.handle_plan(&group, &plan);
                self.plans.insert(group, plan);
            }
            Letter::Orders(arrivals) => {
                post.send(Message::Commit(Command::Write(
                    self.next_write(),
                    Change::Hold(arrivals),
                )));
            }
        }
    }

    pub(crate) fn tick(
        &mut self,
        scenario: &Scenario,
        now: Instant,
        post: &mut Post,
    ) -> Vec<Progress> {
        let machine = &scenario.machines[&self.session.node];
        let demand = self.plans.iter().filter_map(|(group, plan)| {
            Some((group.clone(), *scenario.demand[group].get(&self.session.node)?, plan.clone()))
        });
        let measured = Measured {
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
                        post.send(Message::ToNode(
                            peer,
                            Letter::Announcement(announcement.clone()),
                        ));
                    }
                }
                Action::Propose { group, revision, split, .. } => {
                    post.send(Message::Proposal { group, revision, split });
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
