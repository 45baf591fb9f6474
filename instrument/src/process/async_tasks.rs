//! The async tasks that have not been freed, by the addresses of their headers.

use std::sync::LazyLock;

use parking_lot::Mutex;
use rustc_hash::FxHashMap;
use strandcheck_engine::events::polls::{AsyncTask, Runtime, WakeUps};
use strandcheck_engine::events::roots::Ending;
use strandcheck_engine::{Holding, Site, mix};

use super::awaits::Wanted;
use crate::roles::executors::Flavour;

pub enum Stage {
    Waiting(Box<AsyncTask>),
    Running,
    Ended(Ending),
}

pub struct Record {
    pub stage: Stage,
    /// How many of its bytes end with its future.
    pub len: usize,
    pub flavour: Flavour,
    /// That of its last poll.
    pub runtime: Option<Runtime>,
    pub woken: WakeUps,
    /// Where its last poll has left it.
    pub awaits: Option<Site>,
    pub is_aborted: bool,
    /// How many more times it is to go to the back of its queue, once that has been drawn for its next poll.
    pub deferrals: Option<u8>,
}

/// A suspended task that holds locks and waits for another.
#[derive(Clone)]
pub struct Nested {
    pub holds: Vec<Holding>,
    pub wants: Vec<Wanted>,
}

type Shard = Mutex<FxHashMap<usize, Record>>;

static SHARDS: LazyLock<[Shard; 64]> = LazyLock::new(|| std::array::from_fn(|_| Shard::default()));
/// Such tasks are few, and only they can be in a cycle.
pub static NESTED: LazyLock<Mutex<FxHashMap<usize, Nested>>> = LazyLock::new(Mutex::default);

fn shard(task: usize) -> &'static Shard {
    &SHARDS[mix(task as u64) as usize % SHARDS.len()]
}

pub fn insert(task: usize, record: Record) {
    shard(task).lock().insert(task, record);
}

pub fn remove(task: usize) -> Option<Record> {
    shard(task).lock().remove(&task)
}

pub fn with<R>(task: usize, with: impl FnOnce(&mut Record) -> R) -> Option<R> {
    shard(task).lock().get_mut(&task).map(with)
}

/// Calls `with` on the task's ending, if it is over.
pub fn with_ending(task: usize, with: impl FnOnce(&Ending, bool)) {
    self::with(task, |record| {
        if let Stage::Ended(ending) = &record.stage {
            with(ending, record.is_aborted);
        }
    });
}

/// Where each suspended task waits.
pub fn all_awaits() -> Vec<Site> {
    let of = |shard: &Shard| {
        let records = shard.lock();
        records
            .values()
            .filter(|it| matches!(it.stage, Stage::Waiting(_)))
            .filter_map(|it| it.awaits)
            .collect::<Vec<_>>()
    };
    SHARDS.iter().flat_map(of).collect()
}
