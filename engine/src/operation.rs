//! What an operation is. A front settles this once for each site, so the engine never guesses from names.

use std::sync::atomic::Ordering;

use crate::presumption::Presumption;

/// What an access does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum AccessKind {
    /// A plain read.
    Read,
    /// A plain write.
    Write,
    /// The end of an allocation, which counts as a write.
    Free,
    /// An atomic operation.
    Atomic(Update),
    /// A look at one key of a shared structure.
    Observe,
    /// A change to one key of a shared structure.
    Modify,
    /// An allocation, which counts as a write; or a call that synchronises, which is no access.
    Call,
}

/// Atomic operations, by what they commute with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[expect(missing_docs, reason = "each is named for its operation")]
pub enum Update {
    Load,
    Add,
    And,
    Or,
    Xor,
    Min,
    Max,
    Store,
    /// Any other, and one whose result depends on the order and is kept.
    Exchange,
}

impl Update {
    /// Every one.
    pub const ALL: [Self; 9] = [
        Self::Load,
        Self::Add,
        Self::And,
        Self::Or,
        Self::Xor,
        Self::Min,
        Self::Max,
        Self::Store,
        Self::Exchange,
    ];

    /// Whether the two leave the same value in either order.
    pub const fn commutes_with(self, other: Self) -> bool {
        self as u8 == other as u8 && !matches!(self, Self::Store | Self::Exchange)
    }

    /// Whether it gives some bits a value, whatever they had.
    pub const fn assigns_bits(self) -> bool {
        matches!(self, Self::And | Self::Or | Self::Store)
    }
}

impl AccessKind {
    /// Whether it changes what it touches.
    #[inline]
    pub fn writes(self) -> bool {
        !matches!(self, Self::Read | Self::Observe | Self::Atomic(Update::Load))
    }

    /// A small number for each kind, to go into a site's key.
    #[inline]
    pub fn number(self) -> u64 {
        match self {
            Self::Read => 0,
            Self::Write => 1,
            Self::Free => 2,
            Self::Observe => 3,
            Self::Modify => 4,
            Self::Call => 5,
            Self::Atomic(update) => 6 + update as u64,
        }
    }
}

/// How a lock is held.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Mode {
    /// Beside other readers.
    Shared,
    /// Beside readers, but beside no other holder of this mode.
    Upgradable,
    /// Alone.
    Exclusive,
}

impl Mode {
    /// Whether a holder in one mode keeps out a holder in the other.
    #[inline]
    pub(crate) fn excludes(self, other: Self) -> bool {
        self.max(other) == Self::Exclusive || self.min(other) == Self::Upgradable
    }
}

/// What an atomic operation means, beyond its memory ordering.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Purpose {
    /// Nothing more.
    #[default]
    None,
    /// It may take or give back a home-made lock. The values that it reads and writes tell.
    MaybeLock,
    /// It takes the lock whose word this is, if it changes the word.
    Lock(Mode),
    /// It takes that lock exclusively, if it finds the word zero.
    LockIfZero,
    /// It gives that lock back.
    Unlock,
    /// It hands the task's past over, as the sending of a message does.
    Give,
    /// It takes what was handed over at its word.
    Take,
    /// It does both, as at a rendezvous.
    Exchange,
    /// It takes what was handed over, if it finds this value: the other owners, or threads, are all gone.
    TakeAt(u64),
    /// It takes what the closing of a channel handed over, unless the next operation is a [`Purpose::Claim`].
    TakeIfDrained,
    /// It claims a message, so the channel was not drained.
    Claim,
    /// It counts one owner off. The last owner inherits from the rest: for its clean-up, or if it `keeps` the
    /// value, for good.
    CountDown {
        /// Whether the last owner goes on with the value.
        keeps: bool,
    },
    /// It is part of a one-time initialisation.
    Once {
        /// Whether its task would run the initialiser if it came first. It then waits for the initialiser alone,
        /// and not for what the task that ran it did before.
        lazily: bool,
    },
}

/// What a task does when the lock that it wants is taken.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Blocking {
    /// It gives up, at once or in time.
    #[default]
    Never,
    /// It waits.
    Always,
    /// It waits, and as a reader it also waits for a writer that is waiting.
    BehindWriters,
    /// It waits, unless its own thread has the lock, which it then takes again.
    UnlessOwner,
    /// It waits, unless its own thread has the lock, which it then does without.
    OnOtherThreads,
}

/// One of the futures that an async task polls in turn, as those of a `join!` are. The default is the task's own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Branch(pub u32);

impl Branch {
    /// One of any number that the same code polls, and that cannot be told apart.
    pub const ANY: Self = Self(u32::MAX);
}

/// Whose operation a site is, and what for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Role {
    /// It is a synchronisation primitive's use of its own words.
    pub is_inner: bool,
    /// Whether it is, and can have a data race with another such access all the same.
    pub is_checked_within: bool,
    /// Its word is in memory that no code but the primitive's can reach, as the counts of an `Arc` are. So it can race
    /// only with a free that has come first.
    pub is_hidden: bool,
    /// It is the return of a function, which ends the function's locals and so counts as a write.
    pub ends_a_frame: bool,
    /// It is part of the dropping of a value.
    pub cleans_up: bool,
    /// It is part of the dropping of a shared value by its last owner.
    pub is_in_last_drop: bool,
    /// Whether it is made within a call of something that counts its owners, such as an `Arc` or a channel.
    pub is_under_a_count: bool,
    /// No program can rely on what it orders, as with the lock inside `println!`.
    pub orders_nothing: bool,
    /// It takes over nothing but what its purpose says, as when a thread's handle happens to outlast the thread.
    pub acquires_nothing: bool,
    /// Whether it is an atomic update whose old value is looked at.
    pub uses_its_result: bool,
    /// For an atomic operation, what it means.
    pub purpose: Purpose,
    /// If it takes a lock, whether it would wait for that.
    pub blocking: Blocking,
    /// Whether it waits by suspending its future, so that its thread and its task's other branches go on.
    pub is_awaited: bool,
    /// Which of its task's concurrent futures it is in.
    pub branch: Branch,
    /// Set if the front only presumes all this, since the primitive is like one that it knows.
    pub presumption: Option<Presumption>,
}

impl Role {
    /// Whether a lock that its task has taken as `taken` is sure to stay held while this waits.
    pub fn keeps_held(&self, taken: &Self) -> bool {
        !self.is_awaited || (self.branch == taken.branch && self.branch != Branch::ANY)
    }
}

/// An atomic operation that is about to happen.
#[derive(Clone, Copy, Debug)]
pub struct AtomicOp {
    /// Its word, which is aligned.
    pub address: usize,
    /// The word's size.
    pub len: usize,
    /// Its kind if it succeeds.
    pub update: Update,
    /// Its ordering if it succeeds.
    pub order: Ordering,
}

/// What an atomic operation did. Of a wider word, these are the low 64 bits.
#[derive(Clone, Copy, Debug)]
pub struct Outcome {
    /// The value that it read; `None` for a store.
    pub old: Option<u64>,
    /// The value that it wrote; `None` for a load or a failed exchange.
    pub new: Option<u64>,
    /// For a failed exchange, the ordering of its load.
    pub failed: Option<Ordering>,
}

pub(crate) fn acquires(order: Ordering) -> bool {
    matches!(order, Ordering::Acquire | Ordering::AcqRel | Ordering::SeqCst)
}

pub(crate) fn releases(order: Ordering) -> bool {
    matches!(order, Ordering::Release | Ordering::AcqRel | Ordering::SeqCst)
}
