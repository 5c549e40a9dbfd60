//! The moves that a target calls for, and the estimate of a drain.

use isobar_types::{Chunk, Constraints, NodeId, Split, Target};

use super::*;
use crate::{
    Topology,
    testing::{chunks, topology},
};

fn target(copies: &[&[(u32, f64)]]) -> Target {
    let split = |shares: &&[(u32, f64)]| {
        Split::weighted(NodeId(0), shares.iter().map(|&(node, share)| (NodeId(node), share)))
    };
    Target { copies: copies.iter().map(split).collect() }
}

/// Carries out orders until there are none. Returns the number of pulls, and of chunks on each of four nodes.
fn settle(topology: &Topology, target: &Target, chunks: &mut [Chunk]) -> (usize, [usize; 4]) {
    let (mut pulled, constraints) = (0, Constraints::copies(target.copies.len(), 7));
    for _ in 0..5 {
        let mut counts = HolderCounts::new(topology, target, &constraints);
        chunks.iter().for_each(|chunk| counts.count(chunk));
        let mut moves = counts.into_planner(&[NodeId(0)]);
        chunks.iter().for_each(|chunk| moves.consider(chunk));
        if moves.pulls.is_empty() && moves.releases.is_empty() {
            return (
                pulled,
                [0, 1, 2, 3].map(|node| {
                    chunks.iter().filter(|chunk| chunk.holders.contains(&NodeId(node))).count()
                }),
            );
        }
        pulled += moves.pulls.len();
        for pull in moves.pulls {
            let holders = &mut chunks[pull.chunk.id.offset as usize].holders;
            holders.push(pull.to);
            holders.retain(|&holder| Some(holder) != pull.replaces);
        }
        for (released, id) in moves.releases {
            chunks[id.offset as usize].holders.retain(|&holder| holder != released);
        }
    }
    panic!("the moves do not end");
}

#[test]
fn only_the_chunks_that_must_move_do() {
    let (topology, mut chunks) = (topology(&["a", "b", "c", "d"]), chunks(32, &[0]));
    assert_eq!(
        settle(&topology, &target(&[&[(0, 1.0), (1, 1.0), (2, 1.0), (3, 1.0)]]), &mut chunks),
        (24, [8; 4])
    );
    assert_eq!(
        settle(&topology, &target(&[&[(0, 2.0), (1, 1.0), (2, 1.0)]]), &mut chunks),
        (8, [16, 8, 8, 0])
    );
}

#[test]
fn a_copy_whose_shares_have_not_changed_is_not_evened_out() {
    let (topology, target, chunks) =
        (topology(&["a", "a"]), target(&[&[(0, 0.5), (1, 0.5)]]), chunks(8, &[0]));
    let constraints = Constraints::copies(1, 1);
    let mut counts = HolderCounts::new(&topology, &target, &constraints);
    chunks.iter().for_each(|chunk| counts.count(chunk));
    let mut moves = counts.into_planner(&[]);
    chunks.iter().for_each(|chunk| moves.consider(chunk));
    assert_eq!(moves.pulls, []);
}

#[test]
fn a_chunk_that_cannot_be_split_stays_put() {
    assert_eq!(
        settle(&topology(&["a", "a"]), &target(&[&[(0, 0.5), (1, 0.5)]]), &mut chunks(1, &[1])),
        (0, [0, 1, 0, 0])
    );
}

#[test]
fn a_dead_holder_is_replaced_and_stays_listed_until_it_returns() {
    let (mut topology, mut chunks) = (topology(&["a", "b", "c"]), chunks(5000, &[0, 1]));
    let target = target(&[&[(0, 1.0)], &[(2, 1.0)]]);
    topology.member(1).up = false;
    assert_eq!(settle(&topology, &target, &mut chunks), (5000, [5000, 5000, 5000, 0]));
    topology.member(1).up = true;
    assert_eq!(settle(&topology, &target, &mut chunks), (0, [5000, 0, 5000, 0]));
}

#[test]
fn what_does_not_fit_stays_where_it_is() {
    let mut topology = topology(&["a", "b"]);
    topology.member(1).room.free = 50.0;
    assert_eq!(settle(&topology, &target(&[&[(1, 1.0)]]), &mut chunks(4, &[0])), (0, [4, 0, 0, 0]));
}

#[test]
fn only_what_is_required_may_take_the_room_kept_for_growth() {
    let mut topology = topology(&["a", "b"]);
    topology.member(1).room = crate::Room { free: 1000.0, reserved: 950.0, ..Default::default() };
    assert_eq!(settle(&topology, &target(&[&[(1, 1.0)]]), &mut chunks(4, &[0])), (0, [4, 0, 0, 0]));
    topology.member(0).draining = true;
    assert_eq!(settle(&topology, &target(&[&[(1, 1.0)]]), &mut chunks(4, &[0])), (4, [0, 4, 0, 0]));
}

#[test]
fn a_required_copy_goes_wherever_there_is_room_when_its_target_has_none() {
    let mut topology = topology(&["a", "b", "a", "c"]);
    (topology.member(1).room.free, topology.member(2).draining) = (0.0, true);
    assert_eq!(
        settle(&topology, &target(&[&[(0, 1.0)], &[(1, 1.0)]]), &mut chunks(4, &[0, 2])),
        (4, [4, 0, 0, 4])
    );
}

#[test]
fn a_rehearsed_drain_counts_what_must_move_and_what_cannot() {
    let rehearse = |free: f64, is_up: bool, holders: &[u32]| {
        let mut topology = topology(&["a", "b", "c"]);
        (topology.member(0).draining, topology.member(0).up, topology.member(2).room.free) =
            (true, is_up, free);
        let mut estimate = DrainEstimate::new(&topology);
        chunks(4, holders).iter().for_each(|chunk| {
            estimate.consider(chunk, &Constraints::copies(holders.len().min(2), 7))
        });
        (estimate.move_bytes, estimate.homeless_bytes, estimate.stranded_chunks)
    };
    assert_eq!(rehearse(1e6, true, &[0, 1]), (400, 0, 0));
    assert_eq!(rehearse(250.0, true, &[0, 1]), (400, 200, 0));
    assert_eq!(rehearse(0.0, true, &[0, 1, 2]), (0, 0, 0));
    assert_eq!(rehearse(1e6, false, &[0]), (0, 0, 4));
}
