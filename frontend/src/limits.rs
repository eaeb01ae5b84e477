//! Bounds that keep any input from using up the stack, the memory or the clock. `docs/p4-source.md` lists them.

use crate::{Result, Span, invalid};

/// Files that include each other.
pub const INCLUDE_DEPTH: usize = 64;
/// Bytes of source, with a file counted each time it is included, and the text that macros make.
pub const SOURCE_BYTES: usize = 32 << 20;
/// Tokens read, and those that macros make on the way.
pub const TOKENS: usize = 2_000_000;
/// Expressions, statements, macro arguments, instances and calls inside each other.
pub const NESTING: usize = 1000;
/// Types inside each other.
pub const TYPE_NESTING: usize = 64;
/// Fields of one type, with those of its members.
pub const TYPE_FIELDS: usize = 1 << 16;
/// Bits of a field or a constant.
pub const WIDTH: usize = 1 << 16;
/// Expressions, statements and fields, counted for each instance and each call.
pub const STEPS: usize = 2_000_000;

pub(crate) const STACK: usize = 128 << 20;

/// Counts a stage's work against [`STEPS`], and its recursion against [`NESTING`].
#[derive(Default)]
pub struct Effort {
    steps: usize,
    depth: usize,
}

impl Effort {
    pub fn spend(&mut self, steps: usize, span: Span) -> Result<()> {
        self.steps = self.steps.saturating_add(steps);
        if self.steps > STEPS {
            return invalid(
                span,
                format!("with its instances and calls written out, the program has over {STEPS} parts"),
            );
        }
        Ok(())
    }

    /// To be paired with [`Self::leave`], unless it fails.
    pub fn enter(&mut self, span: Span) -> Result<()> {
        self.spend(1, span)?;
        if self.depth >= NESTING {
            return too_deep(span);
        }
        self.depth += 1;
        Ok(())
    }

    pub fn leave(&mut self) {
        self.depth -= 1;
    }
}

pub(crate) fn too_deep<T>(span: Span) -> Result<T> {
    invalid(span, format!("this is nested more than {NESTING} deep"))
}
