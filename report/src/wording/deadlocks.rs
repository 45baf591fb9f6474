//! The sentences for a deadlock.

use crate::{Act, Deadlock, DeadlockKind, Step};

pub(crate) fn headline(deadlock: &Deadlock) -> &'static str {
    match deadlock.kind {
        DeadlockKind::HeldOverFork => "a task holds a lock while its worker may start another that wants it",
        DeadlockKind::HeldOverAwait => {
            "a task holds a blocking lock over an `await`, and another task wants it"
        }
        DeadlockKind::HeldOverJoin if deadlock.places.iter().any(|step| step.act == Act::AwaitsTask) => {
            "a task holds a lock while it waits for another that may still want it"
        }
        DeadlockKind::HeldOverJoin => {
            "a task holds a lock while it waits for a thread that may still want it"
        }
        DeadlockKind::LockOrder => "parallel tasks take locks in orders that make a cycle",
        DeadlockKind::ReadTwice => "a task reads a lock twice, and a parallel writer may come between",
        DeadlockKind::Hang => "the program hung: these waits could never end",
    }
}

/// Each step with what happens there. One that says the same of the same place stands once.
pub(crate) fn steps(deadlock: &Deadlock) -> Vec<(&Step, &'static str)> {
    let mut steps: Vec<(&Step, _)> = Vec::new();
    for (at, step) in deadlock.places.iter().enumerate() {
        let label = match (deadlock.kind, step.act) {
            (DeadlockKind::LockOrder, Act::Takes) if at == 0 => "one task takes a lock here",
            (DeadlockKind::LockOrder, Act::Takes) => "another task takes that one here",
            (DeadlockKind::LockOrder, _) if at == 1 => "and wants a second here",
            (DeadlockKind::LockOrder, _) if at + 1 == deadlock.places.len() => "and wants the first here",
            (DeadlockKind::LockOrder, _) => "and wants the next here",
            (DeadlockKind::Hang, Act::Wants) => "this waits for a lock",
            (DeadlockKind::ReadTwice, Act::Wants) => "a parallel writer waits for it here",
            (_, Act::Takes) => "the lock is taken here",
            (_, Act::Forks) => "it is still held while this waits for other tasks",
            (_, Act::Wants) => "a parallel task wants it here",
            (_, Act::ReadsAgain) => "and this second read waits for the writer",
            (_, Act::AwaitsChannel) => "this waits on a channel",
            (_, Act::AwaitsBarrier) => "this waits at a barrier",
            (_, Act::AwaitsCondition) => "this waits to be notified",
            (_, Act::AwaitsThread) => "this waits for a thread to end",
            (_, Act::AwaitsTask) => "this waits for a task to end",
            (_, Act::Suspends) => "it is still held while the task is suspended here",
            (_, Act::Waits) => "this waits to be woken",
        };
        let line = |step: &Step| (step.place.file.clone(), step.place.line, step.place.column);
        if !steps.iter().any(|&(old, said)| said == label && line(old) == line(step)) {
            steps.push((step, label));
        }
    }
    steps
}

/// What else there is to say of it.
pub(crate) fn notes(deadlock: &Deadlock, is_suspect: bool) -> Vec<String> {
    const SUSPICION: &str =
        "this is a suspect: something else ordered its sides in this run, and may rule it out";
    let purpose = if is_suspect { "to try for a hang" } else { "to see it again" };
    [
        is_suspect.then(|| SUSPICION.to_owned()),
        super::schedules::interleaving(&deadlock.interleaving),
        deadlock.command.as_deref().map(|command| format!("{purpose}: {}", super::printable(command))),
        deadlock.test.as_deref().map(super::in_test),
    ]
    .into_iter()
    .flatten()
    .collect()
}

pub(crate) fn help(deadlock: &Deadlock) -> &'static str {
    let has = |act| deadlock.places.iter().any(|step| step.act == act);
    let mut frames = deadlock.places.iter().flat_map(|step| &step.place.stack);
    let is_in_a_pool = frames.any(|frame| frame.function.contains("rayon"));
    match deadlock.kind {
        DeadlockKind::LockOrder => "take the locks in one order everywhere, for example by their index",
        DeadlockKind::ReadTwice => "pass the first guard down instead of reading again",
        _ if has(Act::Suspends) => "drop the guard before the `await`, or use an async lock",
        _ if has(Act::Forks) => {
            "do the parallel work before taking the lock, or force a lazy value before the loop"
        }
        _ if has(Act::Wants) => "drop the guard before waiting for anything that needs the lock",
        _ if is_in_a_pool => {
            "a task that blocks keeps its worker from the tasks that would wake it; wait with `join` or `scope`"
        }
        _ => {
            "see that whatever ends each wait comes first: a send, the drop of every sender, or a notification"
        }
    }
}
