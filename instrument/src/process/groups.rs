//! Which shared object a warning is about, and whether that is the user's or a dependency's own.

use std::path::Path;

use strandcheck_engine::{Conflict, Site};
use strandcheck_report::journal::Spot;
use strandcheck_report::{Cause, Finding};

use super::origins::Blocks;
use super::places::{self, relative, site_stack};
use super::threads::THREADS;
use crate::roles::{Call, Code};

pub fn is_in_the_workspace(call: &Call<'_>) -> bool {
    call.code == Code::Program && Path::new(&relative(call.source.file)).is_relative()
}

/// A name for the object at `address` that is the same in another run.
fn object(address: usize) -> Option<String> {
    let line = |call: &Call<'_>| {
        format!("{}:{}:{}", relative(call.source.file), call.source.line, call.source.column)
    };
    match places::spot(address) {
        Spot::Heap { .. } => {
            let stack = site_stack(Blocks::lock().find(address)?.site);
            let maker = stack
                .iter()
                .copied()
                .find(|call| is_in_the_workspace(call))
                .or_else(|| places::own_call(&stack));
            Some(format!("heap {}", line(maker?)))
        }
        Spot::Static(address) => Some(format!("static {address}")),
        Spot::Stack => {
            let depth = THREADS
                .lock()
                .values()
                .find(|stack| stack.contains(&address))
                .map(|stack| stack.end - address);
            Some(format!("stack {}", depth?))
        }
        Spot::Lock | Spot::Anywhere => None,
    }
}

/// By its lock if there is one, or else by its memory.
pub fn group(conflict: &Conflict, finding: &Finding) -> String {
    let object = object(conflict.lock.map_or(conflict.addresses.start, |(lock, _)| lock));
    let [(file, line), _] = finding.lines();
    object.unwrap_or_else(|| format!("at {file}:{line}"))
}

/// The dependency that the workspace has called to get to `site`, and whether what it called is generic.
fn dependency_at(site: Site) -> Option<(&'static str, bool)> {
    let stack = site_stack(site);
    let inside =
        stack.iter().filter(|call| call.code == Code::Program).take_while(|call| !is_in_the_workspace(call));
    let entry = inside.last().filter(|call| !call.source.package.is_empty())?;
    Some((entry.source.package, entry.is_of_a_generic_type()))
}

/// The dependency whose own state a warning is about. What it keeps in a static, in a thread-local or in a type that
/// is not generic cannot be the user's data, as a concurrent map's entries are. Nor can it if the user holds the lock.
pub fn dependency(conflict: &Conflict, spot: Spot) -> Option<String> {
    let (package, is_generic) =
        dependency_at(conflict.sites[1]).filter(|_| conflict.cause != Cause::Unordered)?;
    dependency_at(conflict.sites[0])?;
    conflict.lock.map_or(Some(()), |(_, taken)| dependency_at(taken).map(drop))?;
    let is_its_own = !is_generic
        || (conflict.lock.is_none() && matches!(spot, Spot::Static(_)))
        || (conflict.is_by_worker && is_made_for_a_slot(conflict.addresses.start));
    is_its_own.then(|| package.to_owned())
}

/// Whether a dependency allocated it to put into a thread-local of its own.
fn is_made_for_a_slot(address: usize) -> bool {
    let Some(block) = Blocks::lock().find(address) else { return false };
    let stack = site_stack(block.site);
    stack
        .iter()
        .take_while(|call| !is_in_the_workspace(call))
        .any(|call| call.source.module.contains("thread_local"))
        && dependency_at(block.site).is_some()
}
