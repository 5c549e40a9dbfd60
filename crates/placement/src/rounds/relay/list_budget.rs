//! The bound on the length of a message to or from a relay.

/// Counts how many more nodes one message may list, in cells, demand and proposals. The rest wait for a
/// later round, so that many groups starting at once cannot make a message too long to send.
pub(in crate::rounds) struct ListBudget(usize);

impl Default for ListBudget {
    fn default() -> Self {
        Self(16_384)
    }
}

impl ListBudget {
    /// The last list may overdraw, so that none is too long ever to go.
    pub(super) fn spend(&mut self, nodes: usize) -> bool {
        let left = self.0;
        self.0 = left.saturating_sub(nodes);
        left > 0
    }
}
