//! A lookup with every row in the formula, for small tables and for questions that are asked once.

use p4gate_model::circuit::{Bit, Circuit, Word};
use p4gate_model::state::{RowId, Rows};

/// Each row that can win, with the keys for which it does, the highest rank first; and the keys that miss.
pub(crate) fn winners(circuit: &mut Circuit, rows: &Rows, key: &Word) -> (Vec<(RowId, Bit)>, Bit) {
    if let Some(key) = key.constant() {
        let winners: Vec<_> = rows.winners(&key).into_iter().map(|row| (row, Bit::TRUE)).collect();
        let misses = Bit::from(winners.is_empty());
        return (winners, misses);
    }
    let mut sorted: Vec<_> = rows.iter().collect();
    sorted.sort_by_key(|(_, row)| std::cmp::Reverse(row.rank));
    let (mut winners, mut hidden) = (Vec::new(), Bit::FALSE);
    for equals in sorted.chunk_by(|a, b| a.1.rank == b.1.rank) {
        let above = hidden;
        for &(id, row) in equals {
            let matches = row.region.holds(circuit, key);
            winners.push((id, circuit.and(matches, !above)));
            hidden = circuit.or(hidden, matches);
        }
    }
    (winners, !hidden)
}

/// Something that a lookup may give.
pub(crate) struct Offer {
    pub(crate) when: Bit,
    pub(crate) result: Word,
    /// Whether it is passed over, if a later one is on offer too.
    pub(crate) yields: Bit,
}

/// The first result on offer that is not passed over, or `otherwise` if there is none.
pub(crate) fn first_of(circuit: &mut Circuit, offers: &[Offer], otherwise: Word) -> Word {
    let (mut result, mut any_later) = (otherwise, Bit::FALSE);
    for offer in offers.iter().rev() {
        let gives_way = circuit.and(offer.yields, any_later);
        let is_taken = circuit.and(offer.when, !gives_way);
        result = circuit.select_word(is_taken, &offer.result, &result);
        any_later = circuit.or(any_later, offer.when);
    }
    result
}
