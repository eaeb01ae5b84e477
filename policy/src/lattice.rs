//! The order of security labels.

use crate::error::Result;
use crate::yaml::Node;

const MAX_LABELS: usize = 128;

/// A security label of one policy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Label(usize);

#[derive(Clone, Debug)]
pub(crate) struct Lattice {
    names: Vec<String>,
    /// For each label, a bit for each one at or above it.
    above: Vec<u128>,
    lowest: Label,
}

/// The lattice of a policy without labels.
impl Default for Lattice {
    fn default() -> Self {
        Self { names: vec!["public".into()], above: vec![1], lowest: Label(0) }
    }
}

/// The label whose `reach` is all that the reaches of `a` and `b` share: their join, or in the reversed order their
/// meet.
fn nearest_bound(reach: &[u128], a: usize, b: usize) -> Option<usize> {
    reach.iter().position(|&own| own == reach[a] & reach[b])
}

impl Lattice {
    /// Reads a list of chains such as `low < high`.
    pub(crate) fn parse(order: &Node) -> Result<Self> {
        let mut lattice = Self { names: Vec::new(), above: Vec::new(), lowest: Label(0) };
        for chain in order.items() {
            let mut previous = None;
            for name in chain.text()?.split('<').map(str::trim) {
                let label = lattice.declare(chain, name)?;
                if let Some(lower) = previous.replace(label) {
                    lattice.order(chain, lower, label)?;
                }
            }
        }
        let count = lattice.names.len();
        let below_one =
            |upper: usize| (0..count).fold(0, |below, lower| below | (lattice.above[lower] >> upper & 1) << lower);
        let below: Vec<u128> = (0..count).map(below_one).collect();
        for (reach, bound, side) in [(&lattice.above, "least upper", "above"), (&below, "greatest lower", "below")] {
            let mut pairs = (0..count).flat_map(|a| (a + 1..count).map(move |b| (a, b)));
            if let Some((a, b)) = pairs.find(|&(a, b)| nearest_bound(reach, a, b).is_none()) {
                let (a, b) = (&lattice.names[a], &lattice.names[b]);
                let error = order.error(format!("this order is no lattice: `{a}` and `{b}` have no {bound} bound"));
                return Err(error.with_help(format!("add one label directly {side} both")));
            }
        }
        let lowest = lattice.above.iter().position(|above| above.count_ones() as usize == count);
        lattice.lowest = Label(lowest.ok_or_else(|| order.error("the order needs a chain, such as `low < high`"))?);
        Ok(lattice)
    }

    fn declare(&mut self, chain: &Node, name: &str) -> Result<Label> {
        if name.is_empty() || !name.chars().all(|c| c.is_alphanumeric() || "_-.+".contains(c)) {
            return Err(chain.error(format!("`{name}` is not a label")).with_help("write a chain as `low < high`"));
        }
        if let Some(known) = self.find(name) {
            return Ok(known);
        }
        if self.names.len() == MAX_LABELS {
            return Err(chain.error(format!("more than {MAX_LABELS} labels")));
        }
        self.above.push(1 << self.names.len());
        self.names.push(name.into());
        Ok(Label(self.names.len() - 1))
    }

    fn order(&mut self, chain: &Node, lower: Label, upper: Label) -> Result<()> {
        if self.at_or_below(upper, lower) {
            let (lower, upper) = (self.name(lower), self.name(upper));
            return Err(
                chain.error(format!("this order is no lattice: `{lower}` and `{upper}` are each below the other"))
            );
        }
        let gained = self.above[upper.0];
        self.above.iter_mut().filter(|above| **above >> lower.0 & 1 == 1).for_each(|above| *above |= gained);
        Ok(())
    }

    pub(crate) fn find(&self, name: &str) -> Option<Label> {
        self.names.iter().position(|known| known == name).map(Label)
    }

    pub(crate) fn label(&self, node: &Node) -> Result<Label> {
        let name = node.text()?;
        self.find(name)
            .ok_or_else(|| node.error(format!("no label `{name}` in the policy's order")).suggesting(name, &self.names))
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = Label> + use<> {
        (0..self.names.len()).map(Label)
    }

    pub(crate) fn name(&self, label: Label) -> &str {
        &self.names[label.0]
    }

    pub(crate) fn lowest(&self) -> Label {
        self.lowest
    }

    pub(crate) fn at_or_below(&self, a: Label, b: Label) -> bool {
        self.above[a.0] >> b.0 & 1 == 1
    }

    pub(crate) fn join(&self, a: Label, b: Label) -> Label {
        Label(nearest_bound(&self.above, a.0, b.0).expect("`parse` checked that every pair has a join"))
    }
}
