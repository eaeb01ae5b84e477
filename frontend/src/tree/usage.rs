//! What `main` leads to. A compiler leaves the rest out, of the P4Info too.

use super::*;
use crate::Result;
use crate::limits::Effort;
use rustc_hash::{FxHashMap, FxHashSet};

#[derive(Default)]
pub struct Usage<'m> {
    /// The calls that apply each block. A call stands twice if the block that makes it is applied more than once.
    pub applications: FxHashMap<InstanceId, Vec<&'m Call>>,
    /// In how many places each table is applied. Beyond 1 the number is only a lower bound.
    pub tables: FxHashMap<TableId, usize>,
    pub value_sets: FxHashSet<ValueSetId>,
    /// The actions that a control's own code calls, each with the block that a package gives that code to.
    pub called: Vec<(CallableId, InstanceId)>,
    /// The calls of externs, each once.
    pub extern_calls: Vec<&'m Call>,
}

struct Walk<'m> {
    module: &'m Module,
    usage: Usage<'m>,
    seen: FxHashSet<CallableId>,
    /// The block whose own code is being walked, if it is not an action's or a function's.
    root: Option<InstanceId>,
    effort: Effort,
}

impl<'m> Usage<'m> {
    pub fn of(module: &'m Module) -> Result<Self> {
        let (usage, seen, effort) = Default::default();
        let mut walk = Walk { module, usage, seen, root: None, effort };
        for block in module.main.map(|main| module.blocks_of(main)).unwrap_or_default() {
            walk.root = Some(block);
            walk.block(block)?;
        }
        Ok(walk.usage)
    }

    /// What a block declares and uses, with the declarations of each block that it applies in that block's place.
    pub fn locals(&self, module: &Module, block: InstanceId) -> Vec<Local> {
        let expand = |&local: &Local| match local {
            Local::Instance(inner) if self.applications.contains_key(&inner) => self.locals(module, inner),
            Local::Instance(inner) if module[inner].block.is_some() => Vec::new(),
            Local::Table(table) if !self.tables.contains_key(&table) => Vec::new(),
            Local::ValueSet(set) if !self.value_sets.contains(&set) => Vec::new(),
            _ => vec![local],
        };
        module[block].block.iter().flat_map(|block| &block.locals).flat_map(expand).collect()
    }
}

impl Module {
    /// The parsers and controls that a package is given, directly or through other packages, each once.
    pub fn blocks_of(&self, package: InstanceId) -> Vec<InstanceId> {
        let (mut found, mut seen, mut next) = (vec![package], FxHashSet::default(), 0);
        while let Some(&instance) = found.get(next) {
            if self[instance].ty.kind == ObjectKind::Package {
                let given = self[instance].arguments.iter().filter_map(|argument| argument.value.instance());
                found.extend(given.filter(|&inner| seen.insert(inner)));
            }
            next += 1;
        }
        found.retain(|&instance| self[instance].block.is_some());
        found
    }
}

impl Block {
    /// The positions of the states that `start` leads to.
    pub fn reachable_states(&self) -> Vec<usize> {
        let (mut seen, mut open) = (vec![false; self.states.len()], vec![0]);
        while let Some(position) = open.pop() {
            if seen.get_mut(position).is_some_and(|seen| !std::mem::replace(seen, true)) {
                let targets = self.states[position].cases.iter();
                open.extend(targets.filter_map(|(_, to)| if let Target::State(to) = to { Some(to) } else { None }));
            }
        }
        (0..seen.len()).filter(|&position| seen[position]).collect()
    }
}

impl<'m> Walk<'m> {
    fn block(&mut self, id: InstanceId) -> Result<()> {
        let count = self.usage.applications.get(&id).map_or(0, Vec::len);
        let Some(block) = self.module[id].block.as_ref().filter(|_| count <= 2) else { return Ok(()) };
        block.body.iter().try_for_each(|statement| self.statement(statement))?;
        for local in &block.locals {
            if let Local::Instance(instance) = local {
                self.module[*instance].methods.iter().try_for_each(|&method| self.callable(method))?;
            }
        }
        for state in block.reachable_states().into_iter().map(|position| &block.states[position]) {
            state.body.iter().try_for_each(|statement| self.statement(statement))?;
            state.keys.iter().try_for_each(|key| self.expression(key))?;
            let keysets = state.cases.iter().flat_map(|(keysets, _)| keysets);
            self.usage
                .value_sets
                .extend(keysets.filter_map(|it| if let Keyset::In(set) = it { Some(set) } else { None }));
        }
        Ok(())
    }

    fn callable(&mut self, id: CallableId) -> Result<()> {
        let root = self.root.take();
        if self.seen.insert(id) {
            self.statement(&self.module[id].body)?;
        }
        self.root = root;
        Ok(())
    }

    fn statement(&mut self, statement: &'m Statement) -> Result<()> {
        self.effort.enter(statement.span)?;
        let (expressions, statements) = statement.parts();
        expressions.into_iter().try_for_each(|expr| self.expression(expr))?;
        statements.into_iter().try_for_each(|inner| self.statement(inner))?;
        self.effort.leave();
        Ok(())
    }

    fn expression(&mut self, expr: &'m Expr) -> Result<()> {
        if !expr.has_effects {
            return Ok(());
        }
        self.effort.enter(expr.span)?;
        expr.operands().iter().try_for_each(|operand| self.expression(operand))?;
        if let Some(id) = expr.table() {
            self.table(id)?;
        }
        if let ExprKind::Call(call) = &expr.kind {
            call.arguments.iter().try_for_each(|argument| self.expression(&argument.value))?;
            match &call.callee {
                Callee::Callable(id) => {
                    self.usage.called.extend(self.root.filter(|_| self.module[*id].is_action).map(|root| (*id, root)));
                    self.callable(*id)?;
                }
                Callee::Block(id) => {
                    self.usage.applications.entry(*id).or_default().push(call);
                    self.block(*id)?;
                }
                Callee::Extern { .. } => self.usage.extern_calls.push(call),
                Callee::SetValid(on) | Callee::SetInvalid(on) | Callee::Push(on, _) | Callee::Pop(on, _) => {
                    self.expression(on)?;
                }
            }
        }
        self.effort.leave();
        Ok(())
    }

    fn table(&mut self, id: TableId) -> Result<()> {
        let count = self.usage.tables.entry(id).or_default();
        *count += 1;
        if *count <= 2 {
            let table = &self.module[id];
            table.keys.iter().try_for_each(|key| self.expression(&key.value))?;
            for listed in &table.actions {
                listed.arguments.iter().try_for_each(|argument| self.expression(&argument.value))?;
                self.callable(listed.action)?;
            }
        }
        Ok(())
    }
}
