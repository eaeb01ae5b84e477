//! Reads P4-16 source. This crate knows the language and P4Runtime, and no switch.
//!
//! ```text
//! text --lex, preprocess--> tokens --parse--> syntax --check--> tree --p4info--> P4Info
//! ```
//!
//! The [`tree`] is what leaves. It is typed and *instantiated*: a parser or control is checked anew for each instance,
//! and a generic function for each use, with its type and constructor arguments in place. So the tree has no type
//! variables, every constant is folded, and each table and extern instance stands in it once. Calls are not inlined:
//! what a call becomes is the business of whoever lowers the tree for an architecture.
//!
//! Every node keeps a [`Span`]. One that comes out of a macro points at the macro's use, and remembers its definition.
//!
//! The items are for p4gate's own crates, and change with them.

#![doc(hidden)]

mod check;
mod error;
mod lex;
pub mod limits;
pub mod p4info;
mod parse;
mod preprocess;
mod source;
mod syntax;
pub mod tree;

pub use error::{Diagnostic, Result, SourceError, invalid, unsupported};
pub use num_bigint::BigInt;
pub use preprocess::{Request, decode};
pub use source::{Sources, Span};

/// An identifier, or the text of a token.
pub type Name = std::rc::Rc<str>;

/// Reads a program, and gives its tree to `then`, whose diagnostics are shown like the front end's own.
///
/// Both run on a thread whose stack holds whatever the [`limits`] let through.
pub fn read<T: Send>(
    request: &Request,
    then: impl FnOnce(&tree::Module, &Sources) -> Result<T> + Send,
) -> std::result::Result<T, SourceError> {
    let stages = || {
        let mut sources = Sources::default();
        let module = preprocess::run(request, &mut sources).and_then(parse::program).and_then(check::program);
        module.and_then(|module| then(&module, &sources)).map_err(|problem| problem.render(&sources, &request.name))
    };
    std::thread::scope(|scope| {
        match std::thread::Builder::new().stack_size(limits::STACK).spawn_scoped(scope, stages) {
            Ok(thread) => thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
            Err(cause) => Err(SourceError::in_file(&request.name, format!("no thread to read it on: {cause}"))),
        }
    })
}
