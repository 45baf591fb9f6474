//! Compiles async runtimes from a copy that tells the checked process of its tasks, wake-ups, locks and messages.
//!
//! Each edit stays within its line, so that reports point at the real source. A version that an edit does not fit, or that does not compile
//! with them, is built as it is, and its tasks then count as parts of the threads that poll them.

use std::fs;
use std::path::Path;

use anyhow::Result;
use strandcheck_pass::REWRITTEN_FOLDER;

use self::Place::*;
use super::copy::Copy;
use super::flags::Arguments;

/// Where an edit puts its text. In that, `$` stands for the module that `instrument/linked/futures.rs` becomes.
#[derive(Clone, Copy)]
enum Place {
    /// Before each statement or expression that begins so.
    Before,
    /// At the start of the body of each function that begins so.
    Body,
    /// Around each call that begins so, which the text has as `@`.
    Around,
    /// At the end of the file.
    End,
}

/// The names that a file has had, and the ways to change it of which one must fit: each with the text to look for, and the text to add.
type Edit = (&'static str, Place, &'static [(&'static str, &'static str)]);

const HARNESS: &str = "runtime/task/harness.rs";
const WAKER: &str = "runtime/task/waker.rs";
const SEMAPHORE: &str = "sync/batch_semaphore.rs";
const ONE_THREAD: &str =
    "runtime/scheduler/current_thread/mod.rs runtime/scheduler/current_thread.rs runtime/basic_scheduler.rs";
const BLOCK: &str = "sync/mpsc/block.rs";
const DROPS_OUTPUT: &str = "$tell($DropsOutput, self.header(), std::mem::needs_drop::<T::Output>().into());";
const BLOCKS_ON: &str =
    "{ $tell($Resumes, &(), 0); let it = @; $tell($Suspends, &(), it.is_pending().into()); it }";
const SEES_END: &[(&str, &str)] = &[
    ("let state = self.raw.", "let _end = $later($SeesEnd, self.raw.header());"),
    ("let state = raw.", "let _end = $later($SeesEnd, raw.header());"),
];

const TOKIO: &[Edit] = &[
    ("runtime/task/raw.rs", Before, &[("let ptr = Box::into_raw(Cell", "$hands_on(&task);")]),
    (
        "runtime/task/raw.rs",
        Around,
        &[(
            "Box::into_raw(",
            "{ let cell = @; $spawned::<S>(cell as _, std::mem::size_of::<Cell<T, S>>()); cell }",
        )],
    ),
    (
        HARNESS,
        Around,
        &[(
            "poll_future(",
            "$poll((self.header_ptr().as_ptr() as _, &self.core().scheduler), &cx, true, |cx| @)",
        )],
    ),
    (HARNESS, Around, &[("cancel_task(", "$end(self.header_ptr().as_ptr() as _, || @)")]),
    (HARNESS, Body, &[("fn try_read_output(", "$tell($AwaitsTask, self.header(), 0);")]),
    (HARNESS, Before, &[("*dst = Poll::Ready(", "$tell($Joins, self.header(), 0);")]),
    (
        HARNESS,
        Before,
        &[
            ("self.core().drop_future_or_output()", DROPS_OUTPUT),
            ("self.core().stage.drop_future_or_output()", DROPS_OUTPUT),
        ],
    ),
    (HARNESS, Body, &[("fn remote_abort(", "$tell($Aborts, self.header(), 0);")]),
    (HARNESS, Body, &[("fn dealloc(", "$tell($Frees, self.header(), 0);")]),
    (WAKER, Body, &[("fn wake_by_", "$tell($Wakes, ptr, 0);")]),
    (WAKER, Body, &[("fn clone_waker", "$tell($Awaits, ptr, 0);")]),
    ("runtime/task/join.rs", Before, SEES_END),
    ("task/join_set.rs", Body, &[("fn poll_join_next", "$tell($AwaitsTask, &(), 0);")]),
    ("runtime/park.rs park/thread.rs", Around, &[("f.as_mut().poll(&mut cx", BLOCKS_ON)]),
    (ONE_THREAD, Around, &[("future.as_mut().poll(&mut cx", BLOCKS_ON)]),
    ("runtime/task/abort.rs", Before, SEES_END),
    (
        "runtime/builder.rs",
        Body,
        &[("fn build_threaded_runtime(", "$tell($Builds, &(), (self.worker_threads == Some(1)).into());")],
    ),
    ("runtime/blocking/pool.rs", Before, &[("self.shutdown(None);", "$tell($ShutsDown, &(), 0);")]),
    ("task/yield_now.rs", Body, &[("fn yield_now(", "$tell($Yields, &(), 0);")]),
    (
        "macros/support.rs",
        Body,
        &[("fn thread_rng_n(", "if let Some(it) = $choose(n as usize) { return it as u32; }"), ("", "")],
    ),
    (SEMAPHORE, Before, &[("let result = match semaphore.poll_acquire(", "$tell($Wants, semaphore, 0);")]),
    (SEMAPHORE, Before, &[("coop.made_progress();", "$tell($Takes, semaphore, 0);")]),
    (SEMAPHORE, Before, &[("return Ok(());", "$tell($Takes, self, 0);")]),
    (SEMAPHORE, Body, &[("fn release(", "$tell($GivesBack, self, 0);")]),
    (BLOCK, Before, &[("self.set_ready(", "$tell($Sends, self, slot_offset);")]),
    (BLOCK, Before, &[("let value = self.values[offset]", "$tell($Receives, self, offset);")]),
    (BLOCK, Body, &[("fn tx_close(", "$tell($Sends, self, BLOCK_CAP);")]),
    (BLOCK, Before, &[("return Some(Read::Closed);", "$tell($Receives, self, BLOCK_CAP);")]),
    ("sync/broadcast.rs", Before, &[("slot.pos = pos;", "$tell($Sends, &slot.pos, 0);")]),
    (
        "sync/broadcast.rs",
        Before,
        &[("self.next = self.next.wrapping_add(1);", "$tell($Receives, &slot.pos, 0);")],
    ),
    (
        "sync/barrier.rs",
        Body,
        &[("fn wait_internal(", "$tell($Arrives, self, self.n); let _leaves = $later($Leaves, self);")],
    ),
];

const ASYNC_TASK: &[Edit] = &[
    (
        "runnable.rs",
        Before,
        &[("let task = Task {", "$tell($HandsOn, &(), usize::MAX); $spawned::<()>(ptr.as_ptr(), 0);")],
    ),
    (
        "raw.rs",
        Around,
        &[(
            "<F as Future>::poll(",
            "$poll((ptr, &*raw.schedule), cx, false, |mut cx| { let cx = &mut cx; @ })",
        )],
    ),
    (
        "raw.rs",
        Around,
        &[("future_ptr.drop_in_place(", "$end(ptr, || @)"), ("raw.future.drop_in_place(", "$end(ptr, || @)")],
    ),
    (
        "raw.rs",
        Before,
        &[(
            "abort_on_panic(|| raw.output.drop_in_place());",
            "$tell($DropsOutput, ptr, mem::needs_drop::<T>().into());",
        )],
    ),
    ("raw.rs", Body, &[("fn wake", "$tell($Wakes, ptr, 0);")]),
    ("raw.rs", Body, &[("fn destroy", "$tell($Frees, ptr, 0);")]),
    ("task.rs", Before, &[("let output = output.read();", "$tell($Joins, ptr, 0);")]),
    ("task.rs", Before, &[("return Poll::Ready(None);", "$tell($Aborts, ptr, 0); $tell($Joins, ptr, 0);")]),
    ("task.rs", Before, &[("output = Some(", "$tell($DropsOutput, ptr, 1);")]),
    ("task.rs", Body, &[("fn is_finished(&self)", "let _end = $later($SeesEnd, self.task_ptr());")]),
    (
        "task.rs",
        End,
        &[(
            "",
            "impl<T, M> Task<T, M> { fn task_ptr(&self) -> *const () { self.ptr.as_ptr() } } \
                           impl<T, M> FallibleTask<T, M> { fn task_ptr(&self) -> *const () { self.task.task_ptr() } }",
        )],
    ),
];

/// Nothing that it does counts, which is right only if its tasks are told of.
const ASYNC_EXECUTOR: &[Edit] = &[("lib.rs", End, &[("", "use async_task::__strandcheck as _;")])];

const FUTURES_UTIL: &[Edit] =
    &[("async_await/random.rs", Body, &[("fn gen_index(", "if let Some(it) = $choose(n) { return it; }")])];

fn edits_of(package: &str) -> Option<&'static [Edit]> {
    let all = [
        ("tokio", TOKIO),
        ("async-task", ASYNC_TASK),
        ("async-executor", ASYNC_EXECUTOR),
        ("futures-util", FUTURES_UTIL),
    ];
    all.into_iter().find(|it| it.0 == package).map(|it| it.1)
}

/// Where the bracket closes that the first `(` of `text` opens.
fn end_of_call(text: &str) -> Option<usize> {
    let mut depth = 0;
    let closes = |(_, byte): &(usize, u8)| {
        depth += i32::from(*byte == b'(') - i32::from(*byte == b')');
        *byte == b')' && depth == 0
    };
    text.bytes().enumerate().find(closes).map(|(at, _)| at + 1)
}

/// `None` unless it fits.
fn apply(source: &str, place: Place, (sought, text): (&str, &str)) -> Option<String> {
    let text = text.replace('$', "crate::__strandcheck::");
    if sought.is_empty() {
        return Some(format!("{source}\n{text}\n"));
    }
    let is_code = |&at: &usize| {
        let before = source[..at].rsplit('\n').next().unwrap_or_default();
        !before.contains("//") && !before.ends_with(|it: char| it.is_alphanumeric() || it == '_')
    };
    let places: Vec<_> = source.match_indices(sought).map(|(at, _)| at).filter(is_code).collect();
    let mut changed = Some(source.to_owned()).filter(|_| !places.is_empty())?;
    for at in places.into_iter().rev() {
        let range = match place {
            Before | End => at..at,
            Body => source[at..].find('{').map(|open| at + open + 1..at + open + 1)?,
            Around => {
                let open = at + sought.rfind('(')?;
                at..open + end_of_call(&source[open..])?
            }
        };
        changed.replace_range(range.clone(), &text.replace('@', &source[range]));
    }
    Some(changed)
}

/// If the `package` is one to rewrite and all edits fit, makes the changed copy and returns the arguments that compile it.
pub fn rewrite(kit: &Path, package: &str, arguments: &Arguments) -> Result<Option<(Copy, Arguments)>> {
    let Some(edits) = edits_of(package) else { return Ok(None) };
    let mut arguments = Arguments(arguments.0.clone());
    let copy = Copy::new(kit, &mut arguments, REWRITTEN_FOLDER)?;
    for &(file, place, ways) in edits {
        let path = file.split(' ').map(|it| copy.folder.join(it)).find(|it| it.exists()).unwrap_or_default();
        let source = fs::read_to_string(&path).unwrap_or_default();
        let Some(changed) = ways.iter().find_map(|&way| apply(&source, place, way)) else {
            return copy.finish().map(|()| None);
        };
        fs::write(path, changed)?;
    }
    let (root, module) = (fs::read_to_string(&copy.root)?, kit.join("linked/futures.rs"));
    fs::write(&copy.root, format!("{root}\n#[path = {module:?}] pub mod __strandcheck;\n"))?;
    if arguments.values("--cap-lints").next().is_none() {
        arguments.add(["--cap-lints=allow"]);
    }
    Ok(Some((copy, arguments)))
}
