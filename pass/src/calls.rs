//! Hooks calls: each goes on the thread's chain of frames, and one into code that has no hooks is told of.

use strandcheck_instrument::calls::{self, ALLOCATOR, SLOW_PATH};
use strandcheck_instrument::record::{CALL_WORDS, Instruction, Use};
use strandcheck_instrument::roles::is_slow_path;

use crate::accesses::{self, Access};
use crate::function::Function;
use crate::llvm::{Linkage, Module, Opcode, Value};
use crate::table::Entry;
use crate::uses::{self, Privacy};

pub(crate) fn is_mangled(symbol: &str) -> bool {
    symbol.starts_with("_R") || (symbol.starts_with("_ZN") && rustc_demangle::try_demangle(symbol).is_ok())
}

/// A function with a plain name may be C's or Rust's. One that the pass has seen defines this symbol too, so the
/// linker tells which.
pub(crate) fn marker(symbol: &str) -> String {
    format!("__strandcheck_hooked.{symbol}")
}

fn known(index: usize) -> Entry {
    Entry { detail: index as u8, ..Instruction::Known.into() }
}

/// Stores `arguments` for a hook, and returns where.
fn spill(arguments: &[Value], function: &mut Function<'_, '_>) -> Value {
    let (words, builder) = (function.words(), function.builder);
    let is_word = |it: &&Value| it.ty().is_pointer() || it.ty().integer_bits().is_some();
    for (index, &argument) in arguments.iter().filter(is_word).take(CALL_WORDS).enumerate() {
        builder.store(builder.integer(argument, 64, true), builder.field(words, 8 * index));
    }
    words
}

fn as_word(value: Value, function: &Function<'_, '_>) -> Value {
    let is_word = value.ty().is_pointer() || value.ty().integer_bits().is_some();
    if is_word { function.builder.integer(value, 64, true) } else { function.builder.module.word(0) }
}

/// Puts a hook before the call, and one after it unless it may unwind.
fn surround(call: Value, record: Value, function: &mut Function<'_, '_>) {
    let words = spill(&call.arguments(), function);
    function.hook(function.hooks.before, record, &[words]);
    if call.opcode() == Some(Opcode::CALL) {
        function.pass_on();
        // Assembly gives each register that it sets.
        let result = as_word(function.builder.first_member(call), function);
        function.hook(function.hooks.after, record, &[words, result]);
    }
}

/// Returns false if it is a call that has to be its function's last act.
pub(crate) fn hook(call: Value, privacy: &mut Privacy, function: &mut Function<'_, '_>) -> bool {
    let (callee, module) = (call.callee(), function.builder.module);
    if let Some((text, constraints)) = callee.assembly() {
        assembly(call, text.trim(), &constraints, privacy, function);
        return true;
    }
    if call.opcode() == Some(Opcode::CALL) && !call.keep_frame() {
        return false;
    }
    let place = function.visit(call);
    let name = if callee.is_function() { callee.name() } else { Default::default() };
    let is_plain = !name.is_empty() && callee.is_declaration() && !is_mangled(&name);
    let entry = (is_plain || name.contains("__rust_")).then(|| calls::find(&name)).flatten();
    let entry = entry.filter(|&at| is_plain || at < ALLOCATOR);
    let is_std = function.table.is_in_std(place);

    if let Some(at) = entry {
        let record = function.record(known(at), None);
        function.enter_call(record, false);
        surround(call, record, function);
    } else if is_plain && !is_std && !calls::is_harmless(&name) {
        let has_pointers = call.arguments().iter().any(|it| it.ty().is_pointer());
        let record = function
            .record(Entry { detail: has_pointers.into(), ..Instruction::Foreign.into() }, Some(&name));
        function.enter_call(record, false);
        let hooked = module.global(&marker(&name), module.integer(8), Linkage::MAY_BE_MISSING);
        let words = spill(&[callee, hooked], function);
        function.hook(function.hooks.before, record, &[words]);
    } else {
        let record = ordinary(call, is_std, function);
        function.enter_call(record, callee == function.function);
    }
    true
}

/// Hooks a call that gets no frame.
pub(crate) fn hook_tail(call: Value, function: &mut Function<'_, '_>) {
    function.visit(call);
    ordinary(call, false, function);
}

/// The record of a call of what may have hooks. If only the run can tell, a hook asks.
fn ordinary(call: Value, is_std: bool, function: &mut Function<'_, '_>) -> Value {
    let (callee, module, arguments) = (call.callee(), function.builder.module, call.arguments());
    let result = if call.ty().is_void() { Use::Kept } else { uses::result_of(call) };
    let detail = arguments.iter().any(|it| it.ty().is_pointer()).into();
    let record = function.record(Entry { result, detail, ..Instruction::Call.into() }, None);
    // What a vtable holds is Rust's.
    let is_virtual = callee.opcode() == Some(Opcode::LOAD) && module.has_metadata(callee, "invariant.load");
    if !callee.is_function() && !is_std && !is_virtual {
        let [first, second] =
            [0, 1].map(|at| arguments.get(at).map_or(module.word(0), |&it| as_word(it, function)));
        function.hook(function.hooks.indirect, record, &[callee, first, second]);
    }
    if let (false, true, &[data]) = (callee.is_function(), is_std, &arguments[..])
        && let place = function.visit(call)
        && function.table.is_written_in(place, "core", "task/wake.rs")
    {
        let record = function
            .record(Entry { detail: (!call.ty().is_void()).into(), ..Instruction::Waker.into() }, None);
        let data = as_word(data, function);
        function.hook(function.hooks.waker, record, &[data]);
    }
    record
}

fn assembly(
    call: Value,
    text: &str,
    constraints: &str,
    privacy: &mut Privacy,
    function: &mut Function<'_, '_>,
) {
    let is_comment = |line: &str| line.is_empty() || ["#", "//", "/*"].iter().any(|it| line.starts_with(it));
    if text.lines().map(str::trim).all(is_comment)
        || !constraints.contains("~{memory}")
        || call.touches_no_memory()
    {
        return;
    }
    let (arguments, module) = (call.arguments(), function.builder.module);
    let pointer = arguments.iter().find(|it| it.ty().is_pointer());
    let stored = arguments.iter().find(|it| !it.ty().is_pointer()).filter(|_| arguments.len() == 2);
    let is_stream = text.trim_start_matches('v').starts_with("movnt") && !text.contains("movntdqa");
    let place = function.visit(call);
    match (pointer, stored) {
        // The intrinsics for non-temporal stores are written in assembly.
        (Some(&pointer), Some(value)) if is_stream => {
            let access =
                Access::Range { pointer, len: module.word(module.size_of(value.ty())), writes: true };
            accesses::hook(call, &[access], privacy, function);
        }
        (Some(&pointer), _) if text.contains("movntdqa") && !call.ty().is_void() => {
            let access =
                Access::Range { pointer, len: module.word(module.size_of(call.ty())), writes: false };
            accesses::hook(call, &[access], privacy, function);
        }
        _ if text == "syscall" && is_in_order(constraints) => {
            let record = function.record(known(calls::find("syscall").unwrap_or_default()), None);
            surround(call, record, function);
        }
        _ if function.table.is_in_std(place) && pointer.is_none() => {}
        _ => {
            let record = function.record(Instruction::Assembly, None);
            let words = function.words();
            function.hook(function.hooks.before, record, &[words]);
        }
    }
}

/// Whether a `syscall` is given its number and then its arguments, as the C library's function is.
fn is_in_order(constraints: &str) -> bool {
    const REGISTERS: [&str; 7] = ["ax", "di", "si", "dx", "r10", "r8", "r9"];
    let inputs = constraints.split(',').filter(|it| !it.starts_with(['=', '~']));
    inputs
        .zip(REGISTERS)
        .all(|(input, register)| input.contains(register) || (input, register) == ("0", "ax"))
}

/// The entry of the slow path that `function` is, if it is one.
pub(crate) fn slow_path(function: Value) -> Option<usize> {
    is_slow_path(&function.name()).then_some(SLOW_PATH)
}

/// Tells of a return from the slow path that is this entry. One that returns nothing has succeeded.
pub(crate) fn hook_return(exit: Value, entry: usize, function: &mut Function<'_, '_>) {
    function.visit(exit);
    let record = function.record(known(entry), None);
    let words = spill(&function.function.parameters(), function);
    let result = exit.operands().next().map_or(function.builder.module.word(1), |it| as_word(it, function));
    function.hook(function.hooks.after, record, &[words, result]);
}

/// Keeps the optimiser from inlining, or changing the arguments of, the functions whose calls or returns are hooked.
pub(crate) fn protect(module: &Module, function: Value) {
    let name = function.name();
    let is_allocator = name.contains("__rust_") && calls::find(&name).is_some_and(|at| at < ALLOCATOR);
    if is_allocator || slow_path(function).is_some() {
        function.remove_attribute("alwaysinline");
        module.add_attribute(function, "noinline");
        function.set_linkage(Linkage::WEAK);
    }
}
