//! Hooks an access once for many rounds of a loop, for as long as each moves it on by the same stride.
//!
//! The loop keeps the address that it expects next, the stride and a count. It tells the hook of them when the stride changes, and at each
//! way out. So a wrong guess that an access is regular costs only time.

use crate::function::Function;
use crate::llvm::Value;

/// What each round does. It is inlined, which is also how its block is split: the C interface cannot do that.
pub(crate) const STEP: &str = r#"
declare void @__strandcheck_sweep(ptr, ptr, i64, i64, i64, i64) nounwind

define linkonce_odr void @__strandcheck_step(ptr %record, ptr %caller, i64 %address, i64 %len,
                                             ptr %next.at, ptr %stride.at, ptr %count.at) alwaysinline nounwind {
  %next = load i64, ptr %next.at
  %is_expected = icmp eq i64 %address, %next
  br i1 %is_expected, label %count_it, label %learn, !prof !0
learn:
  %stride = load i64, ptr %stride.at
  %count = load i64, ptr %count.at
  %last = sub i64 %next, %stride
  %step = sub i64 %address, %last
  store i64 %step, ptr %stride.at
  %has_stride = icmp ugt i64 %count, 1
  br i1 %has_stride, label %tell, label %count_it
tell:
  call void @__strandcheck_sweep(ptr %record, ptr %caller, i64 %next, i64 %len, i64 %stride, i64 %count)
  store i64 0, ptr %count.at
  br label %count_it
count_it:
  %new_stride = load i64, ptr %stride.at
  %new_next = add i64 %address, %new_stride
  store i64 %new_next, ptr %next.at
  %old_count = load i64, ptr %count.at
  %new_count = add i64 %old_count, 1
  store i64 %new_count, ptr %count.at
  ret void
}

!0 = !{!"branch_weights", i32 30, i32 1}
"#;

/// Hooks the access of `len` bytes at `pointer` that `instruction` makes, and returns true, if it looks like a sweep.
pub(crate) fn hook(
    instruction: Value,
    record: Value,
    (pointer, len): (Value, Value),
    function: &mut Function<'_, '_>,
) -> bool {
    let (builder, module) = (function.builder, function.builder.module);
    let found = instruction.block().and_then(|it| function.loops.get(&it));
    let Some(found) = found.filter(|it| it.is_invariant(len) && it.is_regular(pointer)).cloned() else {
        return false;
    };
    let word = module.integer(64);
    let variables @ [next, stride, count] = [(); 3].map(|()| function.local(word));
    function.hook(
        function.hooks.step,
        record,
        &[builder.integer(pointer, 64, false), len, next, stride, count],
    );
    function.place_before(found.entry.end());
    variables.iter().for_each(|&it| builder.store(word.zero(), it));
    for exit in &found.exits {
        function.place_before(exit.start());
        let [next, stride, count] = variables.map(|it| builder.load(word, it));
        function.hook(function.hooks.sweep, record, &[next, len, stride, count]);
    }
    function.visit(instruction);
    true
}
