//! What a stack says of async code: whether an operation is an executor's own, which future it is in, and what sort of task it spawns.

use std::hash::{BuildHasher, Hasher};

use rustc_hash::FxBuildHasher;
use strandcheck_engine::Branch;

use super::{Call, Code, Operation};

/// Without such frames, a stack is as it would be if the program polled its futures itself.
pub fn is_an_executors(call: &Call<'_>) -> bool {
    matches!(call.code, Code::Executor | Code::Host)
}

/// Whether the frame is that of a future written by hand, and not just the shell of one.
fn is_a_poll(call: &Call<'_>) -> bool {
    (call.name.starts_with("poll") || call.name.starts_with("try_poll"))
        && call.source.package != "event-listener-strategy"
        && (!call.source.package.is_empty() || call.function().contains(" as "))
}

/// Glue has no frame of the type that it drops, though it counts that type's owners.
fn drops_a_channel(call: &Call<'_>) -> bool {
    let dropped = || call.function().split_once("<tokio::sync::");
    call.is(&["drop_in_place", "drop_glue"])
        && dropped().is_some_and(|(before, path)| !before.contains('<') && !path.starts_with("task::"))
}

/// Whether an executor does the operation for itself, and not for a future that it polls or drops.
pub fn is_its_own(operation: Operation, stack: &[&Call<'_>]) -> bool {
    // Executors keep their tasks in such a queue.
    let is_a_channel = |it: &Call<'_>| {
        (it.code == Code::Channel && it.source.package != "concurrent-queue") || drops_a_channel(it)
    };
    let decides = |it: &&Call<'_>| {
        is_an_executors(it) || it.code == Code::Program || it.is_a_future || is_a_channel(it)
    };
    let Some(at) = stack.iter().position(decides) else { return false };
    let callees = &stack[..at];
    // An executor calls any waker that it was given.
    let waker = callees.iter().position(|it| it.source.package == "core" && it.is_in("task/wake.rs"));
    let is_in_a_waker = callees[..waker.unwrap_or(0)].iter().any(|it| it.source.package != "core");
    // The glue that drops a task's value looks at memory that the executor has written.
    let is_plain = matches!(operation, Operation::Read | Operation::Write);
    let is_for_the_program = |it: &&Call<'_>| {
        it.code != Code::Helper
            || it.is(&["call_once"])
            || (!is_plain && it.is(&["drop_in_place", "drop_glue"]))
    };
    // The glue that async-task calls is that of a task's future or output.
    let drops_a_value = |it: &[&Call<'_>]| {
        it[0].is(&["drop_in_place", "drop_glue"])
            && it[1].source.package == "async-task"
            && it[1].is_in("raw.rs")
    };
    let is_its_own = !is_in_a_waker
        && (is_plain || !callees.windows(2).any(drops_a_value))
        && match stack[at].code {
            Code::Host => !callees.iter().any(is_for_the_program),
            code => code == Code::Executor,
        };
    is_its_own && !matches!(operation, Operation::Told)
}

/// Whether an executor wakes a task for a reason of its own, such as a yield or a timer. That tells the task nothing of its thread's past.
pub fn wakes_for_itself(stack: &[&Call<'_>]) -> bool {
    let callers = stack.iter().skip_while(|it| is_an_executors(it) || it.source.package == "async-task");
    let mut callers = callers.skip_while(|it| it.code == Code::Helper && !it.is_a_future);
    stack.get(1).is_some_and(|it| it.name.starts_with("wake"))
        && callers.next().is_some_and(|it| it.code == Code::Executor)
}

/// The runtime that polls a task here, if the command could not rewrite that.
pub fn unknown_version<'c>(stack: &[&Call<'c>]) -> Option<&'c str> {
    let polls = |it: &&&Call<'_>| match it.source.package {
        "tokio" => it.is_in("runtime/task/harness.rs"),
        package => package == "async-task" && it.is(&["run"]),
    };
    stack
        .iter()
        .find(polls)
        .filter(|it| it.found.is_some_and(|found| !found.is_rewritten))
        .map(|it| it.source.package)
}

/// Whether it is a part of the semaphore in a lock that tells the engine of its holders. Its own order would put the readers in series.
pub(super) fn is_within_a_told_lock(inside: &[&Call<'_>]) -> bool {
    let is_in = |files: &[&str]| {
        let rewritten = inside.iter().filter(|it| it.found.is_some_and(|found| found.is_rewritten));
        rewritten.into_iter().any(|it| files.iter().any(|file| it.source.module.starts_with(file)))
    };
    is_in(&["sync/batch_semaphore"]) && is_in(&["sync/mutex", "sync/rwlock"])
}

/// Whether the operation is made by a future that the program awaits.
pub fn is_in_a_leaf(stack: &[&Call<'_>]) -> bool {
    stack.iter().take_while(|it| it.code != Code::Program).any(|it| is_a_poll(it))
}

/// Whether a time-out is the first thing around the operation's own future.
pub(super) fn has_a_time_out(callers: &[&Call<'_>]) -> bool {
    callers.iter().find(|it| is_a_poll(it)).is_some_and(|it| it.is_in("time/timeout.rs"))
}

/// The branch that these `callers` of a primitive are in. An `async fn` waits for what it awaits, so only a `poll` written by hand can have two.
pub(super) fn branch(callers: &[&Call<'_>]) -> Branch {
    const OF_MANY: [&str; 5] = ["join_all.rs", "select_all.rs", "select_ok.rs", "vec.rs", "array.rs"];
    let forwards =
        |it: &Call<'_>| matches!(it.source.package, "core" | "alloc" | "std") && !it.is_in("poll_fn.rs");
    let is_a_switch = |it: &&Call<'_>| is_a_poll(it) && !forwards(it);
    let Some(innermost) = callers.iter().position(is_a_switch) else { return Branch::default() };
    // The program's own may poll a list of futures too.
    let has_many = |it: &&Call<'_>| {
        it.source.package.is_empty()
            || it.source.module.contains("futures_unordered")
            || OF_MANY.iter().any(|file| it.is_in(file))
    };
    if callers.iter().filter(|it| is_a_switch(it)).any(has_many) {
        return Branch::ANY;
    }
    // `poll_fn` calls the closure that polls the branches.
    let from = innermost.saturating_sub(usize::from(callers[innermost].is_in("poll_fn.rs")));
    let mut hasher = FxBuildHasher.build_hasher();
    callers[from..].iter().for_each(|it| hasher.write_usize(it.source.id));
    Branch((hasher.finish() % u64::from(u32::MAX - 1)) as u32 + 1)
}

/// Where a task may be polled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flavour {
    /// On any thread of a pool.
    Pool,
    /// Once, on a thread that it has to itself.
    Blocking,
    /// By a runtime that has one thread.
    OneThread,
    /// By as many threads as the program has given its executor.
    Unknown,
    /// On its spawner's thread, for all that is known.
    Local,
    /// It is no task of the program's, but a worker's loop: one that a new runtime starts, or one that takes over from a worker that blocks.
    Worker { is_first: bool },
}

/// The flavour of a task that is spawned with this stack, for a scheduler whose type has this name.
pub fn flavour(scheduler: &str, stack: &[&Call<'_>]) -> Flavour {
    let inside = || stack.iter().take_while(|it| it.code != Code::Program);
    if inside().any(|it| it.source.package == "tokio" && it.is_in("runtime/task/raw.rs")) {
        let has = |words: [&str; 2]| words.iter().any(|word| scheduler.contains(word));
        let is_in_a_worker = |name| {
            inside().take_while(|it| !is_a_poll(it)).any(|it| it.is_in("/worker.rs") && it.is(&[name]))
        };
        return match () {
            () if has(["multi_thread", "thread_pool"]) => Flavour::Pool,
            () if inside().any(|it| it.name.starts_with("spawn_local")) => Flavour::Local,
            () if has(["current_thread", "basic_scheduler"]) => Flavour::OneThread,
            () if !has(["BlockingSchedule", "NoopSchedule"]) => Flavour::Local,
            () if is_in_a_worker("launch") => Flavour::Worker { is_first: true },
            () if is_in_a_worker("block_in_place") => Flavour::Worker { is_first: false },
            () => Flavour::Blocking,
        };
    }
    // Only a `spawn` that asks for `Send` says that the task may move.
    let called = inside()
        .take_while(|it| !is_a_poll(it) && !it.is(&["run"]))
        .filter(|it| it.name.starts_with("spawn"))
        .last();
    let may_move = called.is_some_and(|it| match it.source.package {
        "async-executor" => {
            !it.function().split('<').find(|it| !it.is_empty()).is_some_and(|it| it.contains("Local"))
        }
        _ => it.is(&["spawn"]),
    });
    // These size their pools by the machine or the environment.
    let caller = stack.iter().find(|it| it.code == Code::Program).map_or("", |it| it.source.package);
    match caller {
        _ if !may_move => Flavour::Local,
        _ if inside().any(|it| it.source.package == "blocking") => Flavour::Blocking,
        "smol" | "bevy_tasks" | "async-global-executor" => Flavour::Pool,
        _ => Flavour::Unknown,
    }
}
