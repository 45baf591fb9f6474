//! What a program does, but for the meaning of its accesses. The test and the fixture share this file.

/// Steps that run one after another.
pub type Block = Vec<Step>;

#[derive(Clone, Debug, PartialEq)]
pub enum Step {
    /// Makes the program's access of this number. No two steps have the same.
    Access(usize),
    /// Calls `rayon::current_thread_index`.
    AskIndex,
    /// Holds a lock over a block that neither forks nor waits.
    Locked(usize, Mode, Block),
    /// Sends one message on a channel.
    Send(usize),
    /// Waits for `count` messages. Either one task sends on the channel, or these are all of its messages.
    Receive {
        channel: usize,
        count: usize,
    },
    /// Waits for the other bodies of a broadcast on the pool of this number.
    Barrier(usize),
    /// Panics, and runs a block in a destructor on the way. It is the last step of each block that the panic leaves.
    Panic(Block),
    /// Catches the panic that a block ends in.
    Catch(Block),

    Join(Block, Block),
    Loop(Vec<Block>),
    Bridge(Vec<Block>),
    Scope(Block),
    ScopeFifo(Block),
    /// Spawns into the scope that is this many out from the innermost. The new task sees that scope alone.
    Spawn(usize, Block),
    /// Runs a block in the pool of this number.
    Install(usize, Block),
    /// Runs one block on each worker of the pool of this number.
    Broadcast(usize, Vec<Block>),

    /// `rayon::spawn`.
    Detach(Block),
    /// Starts the thread of this number with `thread::spawn`. The same block must join it.
    Thread(usize, Block),
    JoinThread(usize),
    /// A `thread::scope` that starts a thread for each of the blocks, and then runs a block of its own.
    ThreadScope(Vec<Block>, Block),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mode {
    Exclusive,
    /// For an `RwLock` only.
    Shared,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LockKind {
    Mutex,
    RwLock,
    ParkingLot,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Shape {
    pub locks: Vec<LockKind>,
    /// How many workers each pool has, the global one aside.
    pub pools: Vec<usize>,
    pub channels: usize,
    pub main: Block,
}

/// An access as the interpreter makes it: a function of the table of sites, called on a byte of the buffer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Call {
    pub site: usize,
    pub offset: usize,
}

/// All that the interpreter needs to run one program.
#[derive(Clone, Debug, PartialEq)]
pub struct Job {
    pub seed: usize,
    pub shape: Shape,
    pub calls: Vec<Call>,
}
