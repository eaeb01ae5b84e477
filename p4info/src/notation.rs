//! Reads the one-line notation for updates, which `docs/input-files.md` defines.

mod value;
mod words;

use crate::decode::{invalid, require, within};
use crate::{
    ActionId, Call, Choice, Destination, Engine, EntryKey, Field, Invalid, Key, Match, Op, ProfileId, Replica,
    Replication, Schema, TableId, Target, Update, ValueSetId, find_by_name,
};
use value::number;
use words::Word;

/// The verb, and the words after `->`.
struct Change<'a> {
    verb: &'a str,
    content: &'a [Word<'a>],
}

impl Change<'_> {
    fn op<T>(&self, read: impl FnOnce(&[Word]) -> Result<T, Invalid>) -> Result<Op<T>, Invalid> {
        match self.verb {
            "insert" => read(self.content).map(Op::Insert),
            "modify" => read(self.content).map(Op::Modify),
            _ => Ok(Op::Delete),
        }
    }
}

impl Schema {
    /// Reads and validates a line such as `insert routes vrf=1 dst=10.1.0.0/16 -> set_nexthop id=1`.
    pub fn parse_update(&self, line: &str) -> Result<Update, Invalid> {
        self.validate(self.parse_unchecked(line)?)
    }

    /// Reads a line and resolves its names, but leaves the rest to [`Schema::validate`].
    pub fn parse_unchecked(&self, line: &str) -> Result<Update, Invalid> {
        let words = words::split(line.trim())?;
        let arrow = words.iter().position(|word| word.is("->"));
        let (left, content) = arrow.map_or((&words[..], &[][..]), |at| (&words[..at], &words[at + 1..]));
        let [verb, subject @ Word { value: None, .. }, rest @ ..] = left else {
            return Err(invalid("an update starts with a verb and a table, such as `insert routes`"));
        };
        let change = Change { verb: &verb.text.to_ascii_lowercase(), content };
        match (change.verb, subject.text, rest) {
            ("default", _, []) => {
                let table = self.table_named(subject)?;
                let call = (!content.is_empty()).then(|| self.parse_call(content, &self.actions_of(table)));
                Ok(Update::Default { table, call: within("table", &self.tables[table.0].name, || call.transpose())? })
            }
            ("default", ..) => Err(invalid("a default entry takes no match: write `default TABLE -> ACTION`")),
            ("insert" | "modify" | "delete", ..) => self.parse_entity(&change, subject, rest),
            _ => Err(invalid(format_args!("`{}` is not insert, modify, delete or default", verb.text))),
        }
    }

    fn parse_entity(&self, change: &Change, subject: &Word, rest: &[Word]) -> Result<Update, Invalid> {
        let profile = |name| named("action profile", self.profiles.iter().map(|it| &*it.name), name).map(ProfileId);
        match (subject.text, rest) {
            ("member", [name, id]) => {
                let profile = profile(name)?;
                let op = change.op(|words| self.parse_call(words, &self.actions_of_profile(profile)))?;
                Ok(Update::Member { profile, id: number(bare(id)?)?, op })
            }
            ("group", [name, id]) => {
                let op = change.op(|words| words.iter().map(|word| group_member(bare(word)?)).collect())?;
                Ok(Update::Group { profile: profile(name)?, id: number(bare(id)?)?, op })
            }
            ("multicast" | "clone", [id]) => {
                let engine = if subject.is("clone") { Engine::Clone } else { Engine::Multicast };
                Ok(Update::Replication { engine, id: number(bare(id)?)?, op: change.op(|it| replication(engine, it))? })
            }
            ("value_set", [name]) => {
                require(change.verb == "modify", "a value set always exists, so it takes only `modify`")?;
                let set = ValueSetId(named("value set", self.value_sets.iter().map(|it| &*it.name), name)?);
                let keys = &self.value_sets[set.0].keys;
                let member = |words: &[Word]| matches(keys, words.iter().filter(|word| !word.is("*")));
                Ok(Update::ValueSet {
                    set,
                    members: alternatives(change.content).map(member).collect::<Result<_, _>>()?,
                })
            }
            (kind @ ("member" | "group"), _) => Err(invalid(format_args!("write `{kind} PROFILE ID`"))),
            (kind @ ("multicast" | "clone"), _) => Err(invalid(format_args!("write `{kind} ID -> PORT PORT ...`"))),
            ("value_set", _) => Err(invalid("write `value_set NAME -> FIELD=VALUE | ...`")),
            _ => self.parse_entry(change, self.table_named(subject)?, rest),
        }
    }

    fn table_named(&self, name: &Word) -> Result<TableId, Invalid> {
        named("table", self.tables.iter().map(|table| &*table.name), name).map(TableId)
    }

    fn parse_entry(&self, change: &Change, id: TableId, words: &[Word]) -> Result<Update, Invalid> {
        let table = &self.tables[id.0];
        within("table", &table.name, || {
            let is_a_key = find_by_name(table.keys.iter().map(|key| &*key.field.name), "priority").is_ok();
            let is_priority = |word: &&Word| word.text == "priority" && (table.has_priorities() || !is_a_key);
            let priority: i32 = match words.iter().filter(is_priority).collect::<Vec<_>>()[..] {
                [] => 0,
                [word] => number(value_of(word)?)?,
                _ => return Err(invalid("the priority is given twice")),
            };
            let matches = matches(&table.keys, words.iter().filter(|word| !is_priority(word)))?;
            let op = change.op(|words| self.parse_target(id, words))?;
            Ok(Update::Entry { key: EntryKey { table: id, matches, priority: priority.unsigned_abs() }, op })
        })
    }

    fn parse_target(&self, table: TableId, words: &[Word]) -> Result<Target, Invalid> {
        let actions = self.actions_of(table);
        let is_indirect = self.tables[table.0].profile.is_some();
        let choice = |words: &[Word]| {
            let marks = words.iter().position(|word| word.text.starts_with(['*', '@'])).unwrap_or(words.len());
            let marks_text: String = words[marks..].iter().map(bare).collect::<Result<_, _>>()?;
            marked(self.parse_call(&words[..marks], &actions)?, &marks_text)
        };
        match words {
            [kind, id @ Word { value: None, .. }] if kind.is("member") => number(id.text).map(Target::Member),
            [kind, id @ Word { value: None, .. }] if kind.is("group") => number(id.text).map(Target::Group),
            [kind, choices @ ..] if kind.is("oneshot") && is_indirect => {
                alternatives(choices).map(choice).collect::<Result<_, _>>().map(Target::OneShot)
            }
            _ => self.parse_call(words, &actions).map(Target::Call),
        }
    }

    fn parse_call(&self, words: &[Word], candidates: &[ActionId]) -> Result<Call, Invalid> {
        let [name, given @ ..] = words else { return Err(invalid("the action is missing: write `-> ACTION`")) };
        bare(name)?;
        let id = candidates[named("action", candidates.iter().map(|id| &*self.actions[id.0].name), name)?];
        let action = &self.actions[id.0];
        within("action", &action.name, || {
            let params: Vec<&Field> = action.params.iter().collect();
            let values = assignments("parameter", &params, given.iter(), |at, text| params[at].parse_value(text))?;
            let present = |(value, param): (Option<_>, &Field)| {
                value.ok_or_else(|| invalid(format_args!("parameter {}: it is missing", param.name)))
            };
            Ok(Call { action: id, args: values.into_iter().zip(params).map(present).collect::<Result<_, _>>()? })
        })
    }
}

fn named<'a>(noun: &str, names: impl Iterator<Item = &'a str>, word: &Word) -> Result<usize, Invalid> {
    find_by_name(names, &word.name()?).map_err(|error| invalid(format_args!("{noun} {error}")))
}

fn bare<'a>(word: &Word<'a>) -> Result<&'a str, Invalid> {
    require(word.value.is_none(), format_args!("`{}=` does not belong here", word.text)).map(|()| word.text)
}

fn value_of<'a>(word: &Word<'a>) -> Result<&'a str, Invalid> {
    word.value.ok_or_else(|| invalid(format_args!("`{}` is not of the form name=value", word.text)))
}

fn alternatives<'a>(words: &'a [Word<'a>]) -> impl Iterator<Item = &'a [Word<'a>]> {
    words.split(|word| word.is("|")).filter(|_| !words.is_empty())
}

/// Reads `name=value` words into the order of `fields`.
fn assignments<'a, T>(
    noun: &str,
    fields: &[&Field],
    words: impl Iterator<Item = &'a Word<'a>>,
    read: impl Fn(usize, &str) -> Result<T, Invalid>,
) -> Result<Vec<Option<T>>, Invalid> {
    let mut values: Vec<Option<T>> = fields.iter().map(|_| None).collect();
    for word in words {
        let text = value_of(word)?;
        let at = named(noun, fields.iter().map(|field| &*field.name), word)?;
        within(noun, &fields[at].name, || require(values[at].replace(read(at, text)?).is_none(), "it is given twice"))?;
    }
    Ok(values)
}

fn matches<'a>(keys: &[Key], words: impl Iterator<Item = &'a Word<'a>>) -> Result<Vec<Match>, Invalid> {
    let fields: Vec<&Field> = keys.iter().map(|key| &key.field).collect();
    let given = assignments("field", &fields, words, |at, text| keys[at].parse_match(text))?;
    Ok(given.into_iter().map(|matched| matched.unwrap_or(Match::Any)).collect())
}

fn group_member(text: &str) -> Result<Choice<u32>, Invalid> {
    let (id, marks) = text.split_at(text.find(['*', '@']).unwrap_or(text.len()));
    marked(number(id)?, marks)
}

/// `marks` is `*WEIGHT@WATCH_PORT`, where each part is optional.
fn marked<T>(item: T, marks: &str) -> Result<Choice<T>, Invalid> {
    let (weight, watch_port) = marks.split_once('@').map_or((marks, None), |(weight, port)| (weight, Some(port)));
    let weight = weight.strip_prefix('*').map_or(Ok(1), number)?;
    Ok(Choice { item, weight, watch_port: watch_port.map(number).transpose()? })
}

fn replication(engine: Engine, words: &[Word]) -> Result<Replication, Invalid> {
    let destination = |text: &str| {
        let (port, instance) = text.split_once(':').unwrap_or((text, "1"));
        Ok(Destination { port: number(port)?, instance: number(instance)? })
    };
    let mut replication = Replication::default();
    for word in words {
        if word.text == "truncate" && engine == Engine::Clone {
            replication.truncate_to = number(value_of(word)?)?;
        } else {
            let mut backups = bare(word)?.split('/').map(destination).collect::<Result<Vec<_>, Invalid>>()?;
            replication.replicas.push(Replica { primary: backups.remove(0), backups });
        }
    }
    Ok(replication)
}
