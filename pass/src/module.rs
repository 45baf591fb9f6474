//! One module's way from rustc's bitcode to an object file.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use anyhow::Result;
use strandcheck_instrument::calls::{REDIRECTED, REDIRECTED_TO};
use strandcheck_instrument::record::{HOOKED, Instruction};

use crate::function::Function;
use crate::hooks::Hooks;
use crate::lines::Doctest;
use crate::llvm::{Builder, Linkage, Llvm, Module, Opcode, Value};
use crate::options::{Optimisation, Options};
use crate::table::{Entry, Table};
use crate::uses::Privacy;
use crate::{accesses, calls, loops, sweeps, tails};

pub(crate) fn compile(llvm: Llvm, bitcode: &[u8], options: &Options) -> Result<Vec<u8>> {
    let is_optimised = options.optimisation != Optimisation::None;
    let effort = if is_optimised { 2 } else { 0 };
    let module = Module::parse(llvm, bitcode, effort)?;
    let doctest = Doctest::current(&module, &options.remaps);
    let definitions = || module.functions().into_iter().filter(|function| !function.is_declaration());
    definitions().for_each(|function| calls::protect(&module, function));
    match options.optimisation {
        Optimisation::None => module.run("always-inline,function(sroa)")?,
        Optimisation::Level(level) => {
            // These keep the optimiser from adding loads and stores that the program does not make.
            for function in definitions() {
                ["sanitize_thread", "sanitize_address"]
                    .iter()
                    .for_each(|it| module.add_attribute(function, it));
            }
            module.run(&format!("default<O{level}>"))?;
        }
        Optimisation::Done => module.run("elim-avail-extern,globaldce")?,
    }

    if is_optimised {
        module.run("function(loop-simplify)")?;
    }

    let (builder, hooks, mut table) = (
        Builder::new(&module),
        Hooks::declare(&module),
        Table::new(&module, doctest.as_ref(), &options.remaps),
    );
    let seed = BuildHasherDefault::<DefaultHasher>::new().hash_one((module.name(), bitcode.len()));
    // These are renamed first, since a call of one is not foreign.
    for function in module.functions() {
        let name = function.name().into_owned();
        if function.is_declaration() && REDIRECTED.contains(&name.as_str()) {
            function.rename(&format!("{REDIRECTED_TO}{name}"));
        }
    }
    for function in definitions() {
        let name = function.name().into_owned();
        if !calls::is_mangled(&name) && function.linkage() == Linkage::EXTERNAL {
            module.constant(&calls::marker(&name), &[1], Linkage::WEAK);
        }
        module.set_prefix(function, &HOOKED);
        let instructions = function.instructions();
        if let Some(&first) = instructions.first().filter(|_| !function.has_attribute("naked")) {
            let mut hooked = Function::new(first, function, &builder, &hooks, &mut table, seed);
            if is_optimised {
                hooked.loops = loops::find(function);
            }
            hook(&instructions, &mut hooked);
        }
    }
    table.finish();
    drop(builder);

    if !options.keeps_debug_information {
        module.strip_debug_information();
    }
    if cfg!(debug_assertions) {
        module.verify()?;
    }
    if is_optimised {
        module.add(sweeps::STEP)?;
        module.run("always-inline,function(mem2reg)")?;
    }
    module.separate_sections();
    module.emit()
}

fn hook(instructions: &[Value], function: &mut Function<'_, '_>) {
    let (mut privacy, mut exits, mut replaced) = (Privacy::default(), Vec::new(), Vec::new());
    let slow_path = calls::slow_path(function.function);
    let mut ends_in_a_call = false;
    let lets_locals_escape =
        instructions.iter().any(|&it| it.opcode() == Some(Opcode::ALLOCA) && !privacy.is_private(it));
    let tails = tails::find(function.function, |call| {
        let place = function.visit(call);
        function.table.owner(place)
    });
    for &instruction in instructions {
        let Some(opcode) = instruction.opcode() else { continue };
        match opcode {
            Opcode::LOAD | Opcode::STORE | Opcode::COMPARE_EXCHANGE | Opcode::ATOMIC_UPDATE => {
                if let Some(orderings) = instruction.orderings() {
                    replaced.extend(
                        accesses::replace_atomic(instruction, orderings, function).then_some(instruction),
                    );
                } else if opcode != Opcode::LOAD || accesses::overwriter(instruction, function).is_none() {
                    accesses::hook(instruction, &accesses::of(instruction, function), &mut privacy, function);
                }
            }
            Opcode::FENCE if !instruction.is_for_one_thread() => {
                function.visit(instruction);
                let orderings = instruction.orderings().unwrap_or_default();
                let record = function.record(Entry { orderings, ..Instruction::Fence.into() }, None);
                function.hook(function.hooks.fence, record, &[]);
            }
            Opcode::CALL | Opcode::INVOKE if accesses::is_intrinsic(instruction) => {
                accesses::hook(instruction, &accesses::of(instruction, function), &mut privacy, function);
            }
            Opcode::CALL if tails.contains(&instruction) => calls::hook_tail(instruction, function),
            Opcode::CALL | Opcode::INVOKE if !calls::hook(instruction, &mut privacy, function) => {
                ends_in_a_call = true;
                exits.push(instruction);
            }
            Opcode::LANDING_PAD => {
                function.land(instruction);
                accesses::hook_catch(instruction, function);
            }
            Opcode::RESUME if lets_locals_escape => accesses::hook_frames_end(instruction, function),
            Opcode::RETURN if !std::mem::take(&mut ends_in_a_call) => {
                slow_path.inspect(|&entry| calls::hook_return(instruction, entry, function));
                match tails[..] {
                    [] => {
                        lets_locals_escape.then(|| accesses::hook_frames_end(instruction, function));
                        exits.push(instruction);
                    }
                    _ => exits.extend(tails::before_exit(instruction, function.function, &tails)),
                }
            }
            _ => {}
        }
    }
    exits.into_iter().chain(tails).for_each(|exit| function.leave(exit));
    replaced.into_iter().for_each(Value::erase);
}
