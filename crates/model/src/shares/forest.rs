//! The trades that need several files to move at once.
//!
//! A file alone can barely move onto a busy node, even if another file would gladly make room,
//! so taking turns crawls at high utilisation. Seen as a graph that joins each file to its
//! holders, those joint moves are flows round cycles and along trees, and both can be solved
//! outright, as in the network simplex method.
//!
//! This is ours, and has no counterpart in the paper.

use super::quadratic::QuadraticModel;
use super::{Offer, newton_step};

/// Holds the graph of holdings, once it has no cycles. Its vertices are the nodes and then the
/// files.
pub(super) struct Forest<'a, 'b> {
    model: &'a mut QuadraticModel<'b>,
    parent: Vec<Option<usize>>,
}

/// A flow is a change to the load that a file puts on a node.
#[derive(Clone, Copy)]
struct Flow {
    file: usize,
    node: usize,
    load: f64,
}

impl<'a, 'b> Forest<'a, 'b> {
    /// Swaps load among files, never at a loss, until no cycle is left. No node's load changes.
    pub(super) fn without_cycles(model: &'a mut QuadraticModel<'b>) -> Self {
        let (nodes, rates) = (model.nodes.len(), &model.network.rates);
        let mut forest = Self { model, parent: vec![None; nodes + rates.len()] };
        for file in (0..rates.len()).filter(|&file| rates[file] > 0.0) {
            for node in 0..nodes {
                if forest.model.shares[file][node] > 0.0 {
                    forest.join(nodes + file, node);
                }
            }
        }
        forest
    }

    /// Moves to the best shares that need no new holding.
    pub(super) fn settle(mut self) {
        let mut roots: Vec<usize> = self.roots().collect();
        while !roots.is_empty() {
            let mut children = vec![Vec::new(); self.parent.len()];
            for (vertex, parent) in self.parent.iter().enumerate() {
                parent.inspect(|&parent| children[parent].push(vertex));
            }
            // A tree that loses an edge on the way is two trees, and both must settle again.
            let split = |root| self.settle_tree(root, &children).map(|branch| [root, branch]);
            roots = roots.into_iter().filter_map(split).flatten().collect();
        }
    }

    fn roots(&self) -> impl Iterator<Item = usize> {
        (0..self.parent.len()).filter(|&vertex| self.parent[vertex].is_none())
    }

    /// Adds an edge. If that closes a cycle, load goes round it until some edge is empty.
    fn join(&mut self, file: usize, node: usize) {
        self.make_root(file);
        let path: Vec<usize> = std::iter::successors(Some(node), |&at| self.parent[at]).collect();
        if path.last() == Some(&file) {
            let onward = path.iter().copied().cycle().skip(1);
            let signs = [1.0, -1.0].into_iter().cycle();
            let edges = path.iter().zip(onward).zip(signs);
            let mut cycle: Vec<Flow> = edges.map(|((&a, b), sign)| self.flow(a, b, sign)).collect();
            if cycle.iter().map(|flow| flow.load * self.access(flow)).sum::<f64>() > 0.0 {
                cycle.iter_mut().for_each(|flow| flow.load = -flow.load);
            }
            match self.push(&cycle, f64::INFINITY).map(|emptied| path[emptied]) {
                Some(vertex) if vertex != file => self.parent[vertex] = None,
                _ => return,
            }
        }
        self.parent[file] = Some(node);
    }

    fn make_root(&mut self, vertex: usize) {
        let (mut below, mut at) = (None, Some(vertex));
        while let Some(vertex) = at {
            at = std::mem::replace(&mut self.parent[vertex], below);
            below = Some(vertex);
        }
    }

    /// Load can pass between any two nodes of a tree at a fixed cost, so one Newton step among
    /// them finds their best loads. Returns the branch that is cut off, if an edge empties first.
    fn settle_tree(&mut self, root: usize, children: &[Vec<usize>]) -> Option<usize> {
        let nodes = self.model.nodes.len();
        let mut tree = vec![TreeVertex { vertex: root, above: 0, potential: 0.0, gain: 0.0 }];
        let mut above = 0;
        while let Some(&TreeVertex { vertex: parent, potential, .. }) = tree.get(above) {
            tree.extend(children[parent].iter().map(|&vertex| {
                let potential = self.access(&self.flow(vertex, parent, 0.0)) - potential;
                TreeVertex { vertex, above, potential, gain: 0.0 }
            }));
            above += 1;
        }

        let offer = |place: &TreeVertex| {
            let offer = self.model.nodes.get(place.vertex)?;
            Some(Offer { marginal: offer.marginal + place.potential, ..*offer })
        };
        let offers: Vec<Offer> = tree.iter().filter_map(offer).collect();
        let loads = newton_step(&offers, offers.iter().map(|offer| offer.share).sum());
        let places = tree.iter_mut().filter(|place| place.vertex < nodes);
        for ((place, offer), load) in places.zip(&offers).zip(loads) {
            place.gain = load - offer.share;
        }

        // From the leaves up, the edge above a vertex carries what the edges below do not.
        let mut flows = Vec::new();
        for index in (1..tree.len()).rev() {
            let TreeVertex { vertex, above, gain, .. } = tree[index];
            tree[above].gain -= gain;
            flows.push(self.flow(vertex, tree[above].vertex, gain));
        }
        let branch = tree[flows.len() - self.push(&flows, 1.0)?].vertex;
        self.parent[branch] = None;
        Some(branch)
    }

    /// Applies up to `most` times the flows, and returns the one whose holding empties first.
    fn push(&mut self, flows: &[Flow], most: f64) -> Option<usize> {
        let rates = &self.model.network.rates;
        let held = |flow: &Flow| self.model.shares[flow.file][flow.node] * rates[flow.file];
        let first_empty = (flows.iter().enumerate())
            .filter(|(_, flow)| flow.load < 0.0)
            .map(|(index, flow)| (index, held(flow) / -flow.load))
            .filter(|&(_, times)| times < most)
            .min_by(|a, b| a.1.total_cmp(&b.1));
        let emptied = first_empty.map(|(index, _)| index);
        let times = first_empty.map_or(most, |(_, times)| times);
        for (index, &Flow { file, node, load }) in flows.iter().enumerate() {
            let share = self.model.shares[file][node] + times * load / rates[file];
            let share = if emptied == Some(index) { 0.0 } else { share.max(0.0) };
            self.model.set_share(file, node, share);
        }
        emptied
    }

    /// A flow on the edge between two vertices, of which one is a node and the other a file.
    fn flow(&self, a: usize, b: usize, load: f64) -> Flow {
        Flow { file: a.max(b) - self.model.nodes.len(), node: a.min(b), load }
    }

    fn access(&self, flow: &Flow) -> f64 {
        self.model.network.access[flow.file][flow.node]
    }
}

/// A vertex in a tree that is listed from the root down.
#[derive(Clone, Copy)]
struct TreeVertex {
    vertex: usize,
    /// Where its parent is in the list.
    above: usize,
    /// The potentials at the two ends of an edge sum to its access cost.
    potential: f64,
    /// The load that the vertex is still to gain.
    gain: f64,
}
