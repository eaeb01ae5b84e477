//! From a lookup that the state does not give, the most general lemmas that rule it out.

use super::lemmas::{Banned, Lemma};
use crate::mirror::{MISS, Mirror, Rank, Source, candidates, visible};
use crate::results::{Fanout, Results};
use p4gate_model::state::{Cube, Region, Relation};
use p4gate_p4info::{Bits, MatchKind};

/// A lemma lists at most this many rows; with more, it speaks of fewer keys.
const MAX_EXCEPTIONS: usize = 32;
/// Above this many rows a table changes often, so a lemma that lists none of them lasts longer.
const BUSY_TABLE: usize = 256;
/// Above this many rows, a scan of the whole table is not worth a second lemma.
pub(super) const LARGE_TABLE: usize = 4096;
const SAMPLE_SIZE: usize = 256;

pub(super) struct Teacher<'a> {
    pub(super) mirror: &'a Mirror,
    pub(super) fanout: &'a Fanout,
    pub(super) relation: Relation,
    pub(super) key: &'a Bits,
    /// What matches the key.
    pub(super) matching: &'a [Source],
}

impl Teacher<'_> {
    /// "No key around this one gives a result in `wrong`", for a cube that the key itself never gives.
    /// `fixed_bits` gives the bits of the key that the solver is not free to change.
    pub(super) fn forbid(&self, wrong: &Cube, fixed_bits: impl FnOnce() -> Bits) -> Lemma {
        let is_rival = |results: &Results| results.list(self.fanout).iter().any(|result| wrong.contains(result));
        // Whatever matches the key and gives such a result is hidden. Of the rows that hide it, the widest says most.
        let hidden = self.matching.iter().filter(|source| is_rival(&source.results)).map(|source| source.rank).max();
        let shields =
            self.matching.iter().filter(|source| source.is_sure && hidden.is_some_and(|hidden| source.rank > hidden));
        let shield = shields
            .min_by_key(|source| source.region.cube.mask.count_ones())
            .map(|source| (source.region.clone(), source.rank));
        let (region, floor) = shield.clone().unwrap_or((Region::default(), MISS));

        let (state, rows) = (self.mirror.state(), self.mirror.state().rows(self.relation));
        // Key flags differ within a class. So then every class is in doubt, each row is asked, and the ban stays narrow.
        let is_by_row = !(&wrong.mask
            & &self.mirror.key_flags(self.relation, &Cube::new(self.key, self.all_bits()).into()))
            .is_zero();
        let nearby = rows
            .classes()
            .iter()
            .enumerate()
            .filter(|(_, class)| !class.rows.is_empty() && class.hull.overlaps(&region.cube));
        let (rivals, others): (Vec<_>, Vec<_>) = nearby
            .map(|(position, class)| (position, Results::of(state, self.relation, &class.content)))
            .partition(|(_, results)| is_by_row || is_rival(results));
        let ghosts = || self.mirror.ghosts(self.relation).filter(|(ghost, _)| ghost.rank >= floor);
        let counts = |rank: u32, other: &Region| Rank::from(rank) >= floor && other.may_overlap(&region);
        let rival_rows = rivals.iter().flat_map(|&(class, _)| &rows.classes()[class].rows);
        let rival_rows = rival_rows
            .filter(|&&id| !is_by_row || is_rival(&self.mirror.results_of_row(self.relation, id)))
            .map(|&id| rows.row(id));
        let mut pool: Vec<&Region> = if !is_by_row
            && rivals.iter().map(|&(class, _)| rows.classes()[class].rows.len()).sum::<usize>() * 8 > rows.count()
        {
            // Reading the table in order beats jumping about in it.
            let mut is_rival = vec![false; rows.classes().len()];
            rivals.iter().for_each(|&(class, _)| is_rival[class] = true);
            rows.iter()
                .filter(|&(id, row)| is_rival[rows.class_position(id)] && counts(row.rank, &row.region))
                .map(|(_, row)| &row.region)
                .collect()
        } else {
            rival_rows.filter(|row| counts(row.rank, &row.region)).map(|row| &row.region).collect()
        };
        pool.extend(
            ghosts()
                .filter(|(ghost, results)| is_rival(results) && ghost.region.may_overlap(&region))
                .map(|(ghost, _)| &ghost.region),
        );

        let is_busy = rows.count() > BUSY_TABLE;
        let fixed =
            if !pool.is_empty() && (is_busy || pool.len() > MAX_EXCEPTIONS) { fixed_bits() } else { Bits::ZERO };
        let region = region.meet(&Cube::new(self.key, self.separate(&mut pool, &fixed)).into());

        // The ban widens to every result that nothing in the region gives.
        let miss = (floor == MISS).then(|| Results::of_miss(state, self.relation));
        let near = |&&(class, _): &&(usize, Results)| rows.classes()[class].hull.overlaps(&region.cube);
        let given = others.iter().chain(&rivals).filter(near).map(|(_, results)| results);
        let given = given
            .chain(ghosts().filter(|(ghost, _)| ghost.region.may_overlap(&region)).map(|(_, results)| results))
            .chain(&miss);
        let harmless: Vec<&Results> = given.filter(|results| !is_rival(results)).collect();
        let differences = harmless
            .iter()
            .flat_map(|results| results.list(self.fanout).into_owned())
            .map(|result| &(&result ^ &wrong.value) & &wrong.mask);
        let banned =
            Banned::Within(if is_by_row { wrong.clone() } else { Cube::new(&wrong.value, hitting_set(differences)) });
        let is_about_one_of_many = self.is_costly() && shield.is_some();
        Lemma { region, exceptions: pool.into_iter().cloned().collect(), banned, shield, is_about_one_of_many }
    }

    fn all_bits(&self) -> Bits {
        let Relation::Table(table) = self.relation else { return Bits::ZERO };
        Bits::ones(self.mirror.state().program().key_layout(table).width())
    }

    /// Picks bits of the key that tell it from the regions in the pool, and leaves in the pool those that they do not.
    fn separate(&self, pool: &mut Vec<&Region>, fixed: &Bits) -> Bits {
        let (mut chosen, is_ternary) = (Bits::ZERO, self.mirror.is_ternary(self.relation));
        while !pool.is_empty() {
            let sample: Vec<&&Region> = pool.iter().step_by(pool.len().div_ceil(SAMPLE_SIZE)).collect();
            let mut counts = Vec::<usize>::new();
            for Region { cube, .. } in sample.iter().map(|region| **region) {
                for (index, mask) in cube.mask.words().iter().enumerate() {
                    counts.resize(counts.len().max(index * 64 + 64), 0);
                    let mut conflicts = (cube.value.word(index) ^ self.key.word(index)) & mask;
                    while conflicts != 0 {
                        counts[index * 64 + conflicts.trailing_zeros() as usize] += 1;
                        conflicts &= conflicts - 1;
                    }
                }
            }
            // A bit that settles all is best, then one that the solver cannot flip to get round the lemma.
            // Among prefixes the highest bit comes next, since rules speak of prefixes too.
            let weight = |count: usize| if is_ternary { count } else { count.min(1) };
            let options = counts
                .iter()
                .enumerate()
                .map(|(bit, &count)| (count == sample.len(), fixed.bit(bit), weight(count), bit));
            let worthwhile = options.filter(|&(settles_all, is_fixed, count, _)| {
                count > 0 && (settles_all || is_fixed || pool.len() > MAX_EXCEPTIONS)
            });
            let Some((.., bit)) = worthwhile.max() else { break };
            chosen.set_bit(bit, true);
            pool.retain(|region| !region.cube.mask.bit(bit) || region.cube.value.bit(bit) == self.key.bit(bit));
        }
        chosen
    }

    /// The keys for which exactly the same sources win as for this one: a region, less some exceptions.
    /// `None` for a miss.
    pub(super) fn same_winners(&self) -> Option<(Region, Vec<Region>)> {
        let winners = visible(self.matching);
        let floor = winners.clone().map(|source| source.rank).min().filter(|&floor| floor != MISS)?;
        let region = winners.fold(Region::default(), |region, source| region.meet(&source.region));
        let exceptions = self.overlapping(&region, floor).collect();
        Some((region, exceptions))
    }

    /// What ranks at least this high and may overlap the region, but does not match the key.
    fn overlapping(&self, region: &Region, floor: Rank) -> impl Iterator<Item = Region> {
        let rows = self.mirror.state().rows(self.relation).iter().take(if self.is_exact() { 0 } else { usize::MAX });
        let all = rows
            .map(|(_, row)| (&row.region, Rank::from(row.rank)))
            .chain(self.mirror.ghosts(self.relation).map(|(ghost, _)| (&ghost.region, ghost.rank)));
        all.filter(move |&(other, rank)| rank >= floor && other.may_overlap(region) && !other.contains(self.key))
            .map(|(other, _)| other.clone())
    }

    /// Whether no two rows can overlap.
    fn is_exact(&self) -> bool {
        match self.relation {
            Relation::Table(table) => {
                self.mirror.state().program().table(table).keys.iter().all(|key| key.kind == MatchKind::Exact)
            }
            Relation::ValueSet(_) => false,
            Relation::Replicas => true,
        }
    }

    /// Whether a lemma takes a long scan.
    pub(super) fn is_costly(&self) -> bool {
        !self.is_exact() && self.mirror.state().rows(self.relation).count() > LARGE_TABLE
    }

    /// "The keys around this one give only what it gives", if few rows say otherwise. In a small table those are the
    /// keys of the winning row. In a large one they are the keys that the rule is about, which `rule_bits` picks out:
    /// one scan then settles a whole prefix that holds no routes.
    pub(super) fn confine(&self, rule_bits: impl FnOnce() -> Bits) -> Option<Lemma> {
        let shield =
            visible(self.matching).find(|source| source.is_sure).map(|winner| (winner.region.clone(), winner.rank));
        let (mut region, floor) = shield.clone().unwrap_or((Region::default(), MISS));
        if self.is_costly() {
            let exact = self.exact_bits();
            let bits = Some(rule_bits()).filter(|bits| !bits.is_within(&exact))?;
            region = region.meet(&Cube::new(self.key, &bits | &exact).into());
        } else if shield.is_none() {
            return None;
        }
        let exceptions: Vec<Region> = self.overlapping(&region, floor).take(MAX_EXCEPTIONS + 1).collect();
        let banned = Banned::AllBut(candidates(self.matching, self.fanout));
        let is_about_one_of_many = self.is_costly() && shield.is_some();
        (exceptions.len() <= MAX_EXCEPTIONS).then_some(Lemma {
            region,
            exceptions,
            banned,
            shield,
            is_about_one_of_many,
        })
    }

    /// The bits of the key that every row fixes.
    fn exact_bits(&self) -> Bits {
        let (program, Relation::Table(table)) = (self.mirror.state().program(), self.relation) else {
            return Bits::ZERO;
        };
        let spans = program.table(table).keys.iter().zip(program.key_layout(table).spans());
        spans
            .filter(|(key, _)| key.kind == MatchKind::Exact)
            .fold(Bits::ZERO, |bits, (_, (offset, width))| &bits | &(&Bits::ones(width) << offset))
    }
}

/// Few bits, the high ones by preference, of which each set has one.
fn hitting_set(sets: impl Iterator<Item = Bits>) -> Bits {
    let sets: Vec<Bits> = sets.collect();
    let mut kept = sets.iter().fold(Bits::ZERO, |all, set| &all | set);
    for bit in kept.clone().set_positions() {
        kept.set_bit(bit, false);
        let is_missed = |set: &Bits| set.words().iter().enumerate().all(|(index, word)| word & kept.word(index) == 0);
        if sets.iter().any(is_missed) {
            kept.set_bit(bit, true);
        }
    }
    kept
}
