//! Tables and their properties.

use super::Parser;
use super::declaration::Declared;
use crate::Result;
use crate::syntax::{DeclarationKind, Entry, Property, PropertyValue};

impl Parser {
    pub(super) fn table(&mut self) -> Result<Declared> {
        Ok((self.declare(false)?, DeclarationKind::Table(self.braced(Self::property)?)))
    }

    fn property(&mut self) -> Result<Property> {
        let (annotations, is_const, ident) = (self.annotations()?, self.eat("const"), self.ident()?);
        self.expect("=")?;
        let value = match &*ident.name {
            "key" => PropertyValue::Keys(self.braced(|parser| {
                let value = parser.expression()?;
                parser.expect(":")?;
                let key = (value, parser.ident()?, parser.annotations()?);
                parser.expect(";").map(|()| key)
            })?),
            "actions" => PropertyValue::Actions(self.braced(|parser| {
                let action = (parser.annotations()?, parser.prefixed()?);
                parser.expect(";").map(|()| action)
            })?),
            "entries" => PropertyValue::Entries(self.braced(Self::entry)?),
            _ => {
                let value = PropertyValue::Value(self.expression()?);
                self.expect(";").map(|()| value)?
            }
        };
        Ok(Property { annotations, ident, is_const, value })
    }

    fn entry(&mut self) -> Result<Entry> {
        let (start, mut priority) = (self.here(), None);
        // The switches that are modelled lock all of a program's entries, whether or not they say `const`.
        self.eat("const");
        if self.sees("priority") && self.peek(1).is("=") {
            self.at += 2;
            priority = Some(self.expression()?);
            self.expect(":")?;
        }
        let keys = self.keysets()?;
        self.expect(":")?;
        let (action, annotations) = (self.prefixed()?, self.annotations()?);
        self.expect(";")?;
        Ok(Entry { span: self.since(start), priority, keys, action, annotations })
    }
}
