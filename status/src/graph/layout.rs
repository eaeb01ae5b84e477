//! Puts a graph's vertices in rows, so that edges lead down and pass beside the vertices of the rows that they skip.

use super::stage::Stage;
use std::collections::BTreeMap;

const GAP: f64 = 14.0;
/// How much more a vertex resists being pushed aside than a passing edge does.
const VERTEX_WEIGHT: f64 = 1000.0;

pub(super) struct Layout {
    /// `None` for a vertex that nothing leads to.
    pub(super) row_of: Vec<Option<usize>>,
    /// The middle of a vertex, by row and vertex. In rows above its own, where the edges that lead to it pass.
    pub(super) x: BTreeMap<(usize, usize), f64>,
    pub(super) width: f64,
}

pub(super) fn lay_out(stage: &Stage, widths: &[f64]) -> Layout {
    let row_of = rows(stage);
    let (mut x, mut left, mut right) = (BTreeMap::new(), f64::MAX, f64::MIN);
    let mut wanted = vec![(stage.start, 0.0)];
    for row in 0..=row_of.iter().flatten().copied().max().unwrap_or_default() {
        let is_here = |vertex: usize| row_of[vertex] == Some(row);
        let slots = wanted.iter().map(|&(vertex, wanted)| match is_here(vertex) {
            true => Slot { wanted, width: widths[vertex], weight: VERTEX_WEIGHT },
            false => Slot { wanted, width: 0.0, weight: 1.0 },
        });
        let slots: Vec<_> = slots.collect();
        let mut pulls: BTreeMap<usize, (f64, f64)> = BTreeMap::new();
        for ((&(vertex, _), slot), middle) in wanted.iter().zip(&slots).zip(spread(&slots)) {
            x.insert((row, vertex), middle);
            (left, right) = (left.min(middle - slot.width / 2.0), right.max(middle + slot.width / 2.0));
            let onward = if is_here(vertex) { &stage.vertices[vertex].next[..] } else { &[vertex] };
            for &next in onward.iter().filter(|&&next| row_of[next] > Some(row)) {
                let (sum, weight) = pulls.entry(next).or_default();
                (*sum, *weight) = (*sum + middle * slot.weight, *weight + slot.weight);
            }
        }
        wanted = pulls.into_iter().map(|(vertex, (sum, weight))| (vertex, (sum / weight).round())).collect();
        wanted.sort_by(|a, b| a.1.total_cmp(&b.1).then(row_of[a.0].cmp(&row_of[b.0])));
    }
    x.values_mut().for_each(|middle| *middle = (*middle - left).round());
    Layout { row_of, x, width: (right - left).ceil() }
}

/// Each vertex's longest way from the start, without the edges that close a loop.
fn rows(stage: &Stage) -> Vec<Option<usize>> {
    let count = stage.vertices.len();
    let (mut is_seen, mut finished, mut stack) = (vec![false; count], Vec::new(), vec![(stage.start, 0)]);
    is_seen[stage.start] = true;
    while let Some((vertex, edge)) = stack.pop() {
        let Some(&next) = stage.vertices[vertex].next.get(edge) else {
            finished.push(vertex);
            continue;
        };
        stack.push((vertex, edge + 1));
        if !std::mem::replace(&mut is_seen[next], true) {
            stack.push((next, 0));
        }
    }
    let (mut row_of, mut is_settled) = (vec![None; count], vec![false; count]);
    for &vertex in finished.iter().rev() {
        is_settled[vertex] = true;
        let below = Some(*row_of[vertex].get_or_insert(0) + 1);
        for &next in stage.vertices[vertex].next.iter().filter(|&&next| !is_settled[next]) {
            row_of[next] = row_of[next].max(below);
        }
    }
    row_of
}

struct Slot {
    wanted: f64,
    width: f64,
    weight: f64,
}

/// The middles nearest to those wanted that keep the order and do not overlap: neighbours that would, move as one.
fn spread(slots: &[Slot]) -> Vec<f64> {
    struct Block {
        shift: f64,
        weight: f64,
        slots: usize,
    }
    let (mut packed, mut edge, mut blocks) = (Vec::new(), 0.0, Vec::<Block>::new());
    for slot in slots {
        let middle = edge + slot.width / 2.0;
        packed.push(middle);
        edge += slot.width + GAP;
        let mut block = Block { shift: slot.wanted - middle, weight: slot.weight, slots: 1 };
        while let Some(last) = blocks.pop_if(|last| last.shift > block.shift) {
            let weight = last.weight + block.weight;
            let shift = (last.shift * last.weight + block.shift * block.weight) / weight;
            block = Block { shift, weight, slots: last.slots + block.slots };
        }
        blocks.push(block);
    }
    let shifts = blocks.iter().flat_map(|block| std::iter::repeat_n(block.shift, block.slots));
    packed.iter().zip(shifts).map(|(middle, shift)| middle + shift).collect()
}
