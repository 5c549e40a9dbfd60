//! The one kind of order that a node is given.

use isobar_types::{Chunk, NodeId};

/// A pull is an order for one node to fetch one chunk.
#[derive(Clone, Debug, PartialEq)]
pub struct PullOrder {
    /// The chunk, listing only its live holders.
    pub chunk: Chunk,
    pub to: NodeId,
    /// The holder to release once the pull is committed.
    pub replaces: Option<NodeId>,
    pub urgency: Urgency,
}

/// Says why a pull is needed. The most urgent sorts first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Urgency {
    /// The chunk has fewer live copies than its minimum.
    Repair,
    /// A drain or one of the bucket's rules needs the move.
    Required,
    /// It only saves cost.
    Optional,
}
