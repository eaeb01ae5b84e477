//! Entries that no key reaches, because entries that outrank them match every key that they do.

use crate::{Finding, Location, Severity};
use p4gate_model::state::{Cube, Edit, Region, Relation, Row, RowId, Rows};
use p4gate_model::{Program, State};
use p4gate_p4info::{Bits, Match, Op, TableId, Update, describe_match};
use std::collections::HashMap;

/// How many pieces one entry's keys may be cut into. Past that, the entry is not reported.
const MAX_PIECES: usize = 1 << 16;

/// `written` says where each update of the state came from. The program's own entries are checked too.
pub fn shadowed_entries(state: &State, written: &[(Location, &Update)]) -> Vec<Finding> {
    let program = state.program();
    let mut shadowed = HashMap::new();
    for table in (0..program.tables.len()).map(TableId) {
        let (rows, possible) = (state.rows(Relation::Table(table)), possible_keys(program, table));
        for (id, row) in rows.iter() {
            let Some(rivals) = rivals_that_hide(rows, id, &possible) else { continue };
            let named: Vec<_> = rivals.iter().take(3).map(|rival| describe(program, table, rival)).collect();
            let more = if rivals.len() > named.len() {
                format!(" and {} more", rivals.len() - named.len())
            } else {
                String::new()
            };
            let help = if rivals.is_empty() {
                "it matches no key".into()
            } else {
                format!("hidden by `{}`{more}", named.join("`, `"))
            };
            let message =
                format!("no packet can hit `{}` in {}", describe(program, table, row), program.table(table).name);
            let finding = Finding::new(Severity::Warning, "shadowed_entry", message).with_help(help);
            shadowed.insert(
                (Relation::Table(table), row.region.clone(), row.rank),
                finding.at(program.place(program.table(table).place)),
            );
        }
    }
    for (location, update) in written.iter().filter(|_| !shadowed.is_empty()).collect::<Vec<_>>() {
        let Update::Entry { key, op: Op::Insert(_) } = update else { continue };
        for edit in state.plan(&Update::Entry { key: key.clone(), op: Op::Delete }).unwrap_or_default() {
            if let Edit::Row { relation, region, rank, .. } = edit
                && let Some(finding) = shadowed.get_mut(&(relation, region, rank))
            {
                finding.location = Some(location.clone());
            }
        }
    }
    let mut findings: Vec<_> = shadowed.into_values().collect();
    findings.sort();
    findings
}

fn describe(program: &Program, table: TableId, row: &Row) -> String {
    let (layout, keys) = (program.key_layout(table), &program.table(table).keys);
    let matches = keys.iter().zip(layout.matches(&row.region, keys)).filter(|(_, matched)| *matched != Match::Any);
    let words =
        matches.map(|(key, matched)| format!("{}={}", key.name, describe_match(&key.name, key.width, &matched)));
    let has_priority = layout.has_priorities() && program.table(table).entries.is_empty();
    let words: Vec<_> = words.chain(has_priority.then(|| format!("priority={}", row.rank))).collect();
    if words.is_empty() { "*".into() } else { words.join(" ") }
}

/// The bits that a packet can set in a key, and the key's width. Padding, and what the program masks off, stays 0.
fn possible_keys(program: &Program, table: TableId) -> (Bits, usize) {
    let (layout, mut free) = (program.key_layout(table), Bits::ZERO);
    for (key, (offset, _)) in program.table(table).keys.iter().zip(layout.spans()) {
        free.insert(offset, &key.mask.as_ref().map_or(Bits::ones(key.width), |mask| mask.slice(0, key.width)));
    }
    (free, layout.width())
}

fn rivals_that_hide<'r>(rows: &'r Rows, id: RowId, (free, width): &(Bits, usize)) -> Option<Vec<&'r Row>> {
    let Row { region, rank, .. } = rows.row(id);
    // Most entries win their own lowest or highest key, which spares them a search of the table.
    let (lowest, highest) = (&region.cube.value & free, free.without(&region.cube.mask));
    if [&(&highest | &lowest), &lowest].into_iter().any(|key| rows.winners(key).contains(&id)) {
        return None;
    }
    let rivals: Vec<_> =
        rows.iter().map(|(_, row)| row).filter(|row| row.rank > *rank && row.region.may_overlap(region)).collect();
    let mut pieces = vec![(Cube::new(&Bits::ZERO, Bits::ones(*width).without(free)), rivals.clone())];
    for _ in 0..MAX_PIECES {
        let Some((cube, mut near)) = pieces.pop() else { return Some(rivals) };
        let cube = Region::from(cube);
        if !region.may_overlap(&cube) {
            continue;
        }
        let piece = region.meet(&cube);
        near.retain(|rival| rival.region.may_overlap(&piece));
        if near.iter().any(|rival| rival.region.covers(&piece)) {
            continue;
        }
        let rival = &near.first()?.region;
        let mut matters = rival.cube.mask.clone();
        rival.ranges().iter().for_each(|range| matters.insert(range.offset, &Bits::ones(range.width)));
        let bit = &Bits::from(1) << matters.without(&piece.cube.mask).set_positions().next_back()?;
        pieces.extend([&Bits::ZERO, &bit].map(|value| (piece.cube.meet(&Cube::new(value, bit.clone())), near.clone())));
    }
    None
}
