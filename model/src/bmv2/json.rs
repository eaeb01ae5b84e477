//! Typed access to a JSON document, with errors that name the key.

use super::{LoadError, Result, malformed};
use p4gate_p4info::Bits;
use rustc_hash::FxHashMap;
use serde::Deserialize;
use serde_json::Value;

/// Expressions are read and run by recursion. p4c's deepest in any program we know is under half of this.
const MAX_NESTING: usize = 512;
/// No field, parameter or constant may be wider.
pub(super) const MAX_WIDTH: usize = 1 << 16;

pub(super) fn parse(bytes: &[u8]) -> Result<Value> {
    let (mut depth, mut in_string, mut escaped) = (0_usize, false, false);
    for &byte in bytes {
        match byte {
            _ if escaped => escaped = false,
            b'\\' => escaped = in_string,
            b'"' => in_string = !in_string,
            b'{' | b'[' if !in_string => depth += 1,
            b'}' | b']' if !in_string => depth = depth.saturating_sub(1),
            _ => {}
        }
        if depth > MAX_NESTING {
            return malformed(format!("it nests more than {MAX_NESTING} levels deep"));
        }
    }
    let mut reader = serde_json::Deserializer::from_slice(bytes);
    reader.disable_recursion_limit();
    Value::deserialize(&mut reader)
        .and_then(|value| reader.end().map(|()| value))
        .map_err(|error| LoadError::Malformed(error.to_string()))
}

/// A value and the key under which it was found. A missing value is null.
#[derive(Clone, Copy)]
pub(super) struct Json<'j> {
    value: &'j Value,
    key: &'j str,
}

impl<'j> Json<'j> {
    pub(super) fn root(value: &'j Value) -> Self {
        Self { value, key: "the document" }
    }

    pub(super) fn get(self, key: &'j str) -> Self {
        Self { value: &self.value[key], key }
    }

    pub(super) fn has(self, key: &str) -> bool {
        self.value.get(key).is_some()
    }

    pub(super) fn at(self, index: usize) -> Self {
        Self { value: &self.value[index], ..self }
    }

    pub(super) fn optional(self) -> Option<Self> {
        (!self.value.is_null()).then_some(self)
    }

    fn expect<T>(self, found: Option<T>, kind: &str) -> Result<T> {
        found.map_or_else(
            || match self.value {
                Value::Null => malformed(format!("`{}` is missing", self.key)),
                other => malformed(format!("`{}` should be {kind}, not {:.60}", self.key, other.to_string())),
            },
            Ok,
        )
    }

    pub(super) fn text(self) -> Result<&'j str> {
        self.expect(self.value.as_str(), "a string")
    }

    pub(super) fn name(self) -> Result<&'j str> {
        self.get("name").text()
    }

    pub(super) fn number(self) -> Result<u64> {
        self.expect(self.value.as_u64(), "a whole number")
    }

    pub(super) fn size(self) -> Result<usize> {
        self.expect(self.value.as_u64().and_then(|size| usize::try_from(u32::try_from(size).ok()?).ok()), "a size")
    }

    pub(super) fn width(self) -> Result<usize> {
        self.expect(self.size().ok().filter(|&width| width <= MAX_WIDTH), "a width of at most 65536")
    }

    pub(super) fn flag_or(self, default: bool) -> Result<bool> {
        match self.value {
            Value::Null => Ok(default),
            other => self.expect(other.as_bool().or(other.as_u64().map(|number| number != 0)), "true or false"),
        }
    }

    /// A hexadecimal string, and whether it has a minus sign.
    pub(super) fn signed_hex(self) -> Result<(bool, Bits)> {
        let text = self.text()?;
        let magnitude = text.strip_prefix('-').unwrap_or(text);
        let digits = magnitude.strip_prefix("0x").or(magnitude.strip_prefix("0X")).unwrap_or(magnitude);
        let value = (digits.len() <= MAX_WIDTH / 4).then(|| Bits::from_digits(digits, 16)).flatten();
        Ok((magnitude.len() != text.len(), self.expect(value, "hexadecimal")?))
    }

    pub(super) fn hex(self) -> Result<Bits> {
        let (negative, value) = self.signed_hex()?;
        self.expect((!negative).then_some(value), "at least zero")
    }

    pub(super) fn optional_hex(self) -> Result<Option<Bits>> {
        self.optional().map(Self::hex).transpose()
    }

    /// The items of a list; none if it is missing.
    pub(super) fn items(self) -> Result<impl ExactSizeIterator<Item = Self> + use<'j>> {
        let items = match self.value {
            Value::Null => &[],
            // p4c writes some empty lists as `{}`.
            Value::Object(members) if members.is_empty() => &[],
            other => self.expect(other.as_array(), "a list")?.as_slice(),
        };
        Ok(items.iter().map(move |value| Self { value, ..self }))
    }

    /// The values of an object; none for anything else.
    pub(super) fn members(self) -> impl Iterator<Item = Self> {
        self.value.as_object().into_iter().flatten().map(|(key, value)| Self { value, key })
    }

    /// The items of a list, or the values of an object.
    pub(super) fn children(self) -> impl Iterator<Item = Self> {
        self.value.as_array().into_iter().flatten().map(move |value| Self { value, ..self }).chain(self.members())
    }

    pub(super) fn each<T>(self, read: impl FnMut(Self) -> Result<T>) -> Result<Vec<T>> {
        self.items()?.map(read).collect()
    }

    pub(super) fn by_name(self) -> Result<FxHashMap<&'j str, Self>> {
        self.index(Self::name)
    }

    pub(super) fn by_id(self) -> Result<FxHashMap<u64, Self>> {
        self.index(|item| item.get("id").number())
    }

    fn index<K>(self, key: impl Fn(Self) -> Result<K>) -> Result<FxHashMap<K, Self>>
    where
        K: Copy + Eq + std::hash::Hash + std::fmt::Display,
    {
        let mut index = FxHashMap::default();
        for item in self.items()? {
            let key = key(item).map_err(|error| error.within(self.key))?;
            if index.insert(key, item).is_some() {
                return malformed(format!("`{}` has `{key}` twice", self.key));
            }
        }
        Ok(index)
    }
}
