//! Gives the strings that controllers write the numbers that the program sees.

mod flow;

use super::{Content, EntryCursor, Relation, State};
use crate::program::FieldId;
use crate::{Dialect, Program};
use flow::{Flows, Holder, Reach};
use p4gate_p4info::{
    ActionId, Bits, Code, EntryKey, Field, Invalid, Numbering, Op, Origin, TableId, Update, format_value, parse_literal,
};
use rustc_hash::{FxHashMap, FxHashSet};

/// The translated types of a program, each with where its values go.
#[doc(hidden)]
#[derive(Debug)]
pub struct StringTypes(Vec<StringType>);

#[derive(Debug)]
struct StringType {
    name: String,
    /// False if the operator's map has turned it into numbers before the model sees it.
    is_string: bool,
    reach: Reach,
}

fn undecided(message: String) -> Invalid {
    Invalid::new(Code::Unavailable, message)
}

/// The pairs of `@p4runtime_translation_mappings({ {"", 0}, {"cpu", 510} })`.
fn declared_numbers(field: &Field) -> impl Iterator<Item = (Bits, u64)> {
    let lists = field.annotations.iter().filter_map(|it| it.strip_prefix("@p4runtime_translation_mappings"));
    lists.flat_map(|list| {
        let pieces: Vec<&str> = list.split('"').skip(1).collect();
        let pair = |[text, after]: &[&str; 2]| {
            let number = parse_literal(after.split('}').next()?.trim_matches([',', ' ']))?;
            Some((Numbering::string(text.as_bytes()), number.to_u64()?))
        };
        pieces.as_chunks().0.iter().filter_map(pair).collect::<Vec<_>>()
    })
}

impl StringTypes {
    pub fn of(program: &Program) -> Self {
        let (schema, flows) = (&program.schema, Flows::of(program));
        let keys = schema.tables.iter().enumerate().flat_map(|(table, declared)| {
            let holder = move |index| Holder::Key(TableId(table), index);
            declared.keys.iter().enumerate().map(move |(index, key)| (holder(index), &key.field))
        });
        let params = schema.actions.iter().enumerate().flat_map(|(action, declared)| {
            declared
                .params
                .iter()
                .enumerate()
                .map(move |(index, param)| (Holder::Param(ActionId(action), index), param))
        });
        let written: FxHashMap<Holder, &Field> = keys.chain(params).collect();
        let mut names: Vec<&str> = written.values().filter_map(|field| field.type_name.as_deref()).collect();
        names.sort_unstable();
        names.dedup();
        let describe = |name: &str| {
            let own = || written.iter().filter(|(_, field)| field.type_name.as_deref() == Some(name));
            for (string, number) in own().flat_map(|(_, field)| declared_numbers(field)) {
                schema.numbering.give(name, &string, number);
            }
            let seeds: Vec<Holder> = own().map(|(&holder, _)| holder).collect();
            let is_string = own().any(|(_, field)| field.width == 0);
            StringType { name: name.into(), is_string, reach: flows.reach(program, &seeds, &written) }
        };
        Self(names.into_iter().map(describe).collect())
    }

    /// The type whose values this field holds, if they are strings to a controller.
    pub fn type_of(&self, program: &Program, field: FieldId) -> Option<&str> {
        let has_strings =
            |it: &&StringType| it.is_string || program.schema.numbering.has(Some(&it.name), Origin::Given);
        self.0.iter().filter(|it| it.reach.fields.contains(&field)).find(has_strings).map(|it| &*it.name)
    }

    /// Whether any numbers may stand for the strings of this type, so that the model picks its own.
    pub fn picks_numbers(&self, type_name: &str) -> bool {
        self.0.iter().any(|it| it.name == type_name && it.is_string && it.reach.exposure.is_none())
    }

    pub fn number(&self, program: &Program, type_name: &str, string: &Bits, origin: Origin) -> Result<Bits, Invalid> {
        let (numbering, shown) = (&program.schema.numbering, || format_value("", 0, string));
        if let Some(number) = numbering.number(type_name, string, origin) {
            return Ok(number.into());
        }
        let unmapped = |why: &str| format!("`translate` has no number for {} of type `{type_name}`{why}", shown());
        let known = self.0.iter().find(|it| it.name == type_name && it.is_string);
        let Reach { width, constants, exposure, .. } = &known.ok_or_else(|| undecided(unmapped("")))?.reach;
        if let Some(exposure) = exposure {
            return Err(undecided(unmapped(&format!(", and p4gate cannot pick one, since {exposure}"))));
        }
        // BMv2's server knows no strings. It refuses them all, save those that it can read as the number 0.
        if program.dialect == Dialect::Bmv2 && string.count_ones() == 1 {
            return Err(undecided(format!("BMv2 would read {} as 0", shown())));
        }
        let number = numbering.assign(type_name, string, origin, *width, constants);
        number.map(Bits::from).ok_or_else(|| {
            undecided(format!("the program's {width} bits of `{type_name}` have no number left for {}", shown()))
        })
    }

    pub(super) fn numbered(&self, program: &Program, update: &Update) -> Result<Update, Invalid> {
        program.schema.map_strings(update.clone(), |field, string| {
            self.number(program, field.type_name.as_deref().unwrap_or_default(), string, Origin::Entry)
        })
    }
}

#[doc(hidden)]
impl Program {
    /// The string that a number in a key or a parameter stands for; failing that, the number's digits.
    pub fn string_for(&self, field: &Field, number: &Bits) -> Bits {
        let known = field.type_name.as_deref().zip(number.to_u64());
        let known = known.and_then(|(type_name, number)| self.schema.numbering.string_of(type_name, number));
        known.map_or_else(|| Numbering::string(number.to_string().as_bytes()), |(string, _)| string)
    }

    /// `name=value` for one of `fields`, with the string that the value stands for if there is one.
    pub(crate) fn describe_value<'a>(
        &self,
        mut fields: impl Iterator<Item = &'a Field>,
        (name, width): (&str, usize),
        value: &Bits,
    ) -> String {
        let type_name =
            fields.find(|field| field.name == name && field.width == 0).and_then(|it| it.type_name.as_deref());
        match type_name.zip(value.to_u64()).and_then(|(name, number)| self.schema.numbering.string_of(name, number)) {
            Some((string, _)) => format!(" {name}={}", format_value(name, 0, &string)),
            None => format!(" {name}={}", format_value(name, width, value)),
        }
    }
}

#[doc(hidden)]
impl State {
    /// An update that was put together from this state, with strings in place of their numbers.
    pub fn with_strings(&self, update: Update) -> Update {
        let spell = |field, number: &Bits| Ok(self.program.string_for(field, number));
        let spelt = self.strings.as_ref().and_then(|_| self.program.schema.map_strings(update.clone(), spell).ok());
        spelt.unwrap_or(update)
    }

    /// Frees the numbers of strings that no entry has. No change may wait to be reverted, in any state of this program.
    pub fn free_unused_strings(&self) {
        let (schema, mut in_use) = (&self.program.schema, FxHashSet::default());
        let mut note = |update| {
            _ = schema.map_strings(update, |field, number| {
                in_use.extend(field.type_name.as_deref().zip(number.to_u64()));
                Ok(Bits::ZERO)
            });
        };
        for table in (0..schema.tables.len()).map(TableId) {
            let mut cursor = EntryCursor::default();
            while let Some(key) = self.next_key(table, &mut cursor) {
                note(Update::Entry { key, op: Op::Delete });
            }
            for class in self.rows(Relation::Table(table)).classes().iter().filter(|class| !class.rows.is_empty()) {
                if let Content::Target(target) = class.content.as_ref() {
                    let key = EntryKey { table, matches: Vec::new(), priority: 0 };
                    note(Update::Entry { key, op: Op::Insert(target.clone()) });
                }
            }
            note(Update::Default { table, call: self.defaults[table.0].clone() });
        }
        for call in self.profiles.iter().flat_map(|profile| profile.members.values()) {
            note(Update::Default { table: TableId(0), call: Some(call.clone()) });
        }
        schema.numbering.free_all_but(&in_use);
    }
}
