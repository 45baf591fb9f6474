//! A program's events, and which of them come before which in every schedule.

use std::collections::BTreeMap;

use crate::shape::{Block, Mode, Shape, Step};

pub type Node = usize;

#[derive(Clone)]
pub struct NodeSet(Vec<u64>);

impl NodeSet {
    pub fn contains(&self, node: Node) -> bool {
        self.0[node / 64] >> (node % 64) & 1 == 1
    }

    pub fn add_all(&mut self, other: &Self) {
        self.0.iter_mut().zip(&other.0).for_each(|(ours, theirs)| *ours |= theirs);
    }
}

/// The locks that are held, a bit for each.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Lockset {
    pub held: u32,
    pub exclusive: u32,
}

impl Lockset {
    pub fn excludes(self, other: Self) -> bool {
        (self.exclusive & other.held) | (self.held & other.exclusive) != 0
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Runner {
    Main,
    /// The std thread that starts at this node.
    Thread(Node),
    Worker {
        pool: usize,
        index: usize,
    },
}

/// Where a task has got to.
#[derive(Clone, Copy)]
pub struct Point {
    pub node: Node,
    pub locks: Lockset,
    /// Whether the task or an ancestor has asked which worker it is on.
    pub asked: bool,
    /// The thread that runs the task, if it is the same in every schedule.
    pub runner: Option<Runner>,
}

/// Something through which a run can order tasks that need not wait for each other.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Object {
    Lock(usize),
    Channel(usize),
    Atomic { word: usize },
}

#[derive(Clone, Default)]
pub struct Uses {
    pub acquires: Vec<Node>,
    pub releases: Vec<Node>,
}

pub struct Graph {
    /// For each node, itself and all that come after it.
    onwards: Vec<NodeSet>,
    /// By the access's number.
    pub accesses: Vec<Point>,
    /// Of locks and channels. The shape does not say which accesses are atomic.
    pub uses: BTreeMap<Object, Uses>,
    /// Where tasks ask which worker they are on. Those of one list are on different ones.
    pub asks: Vec<Vec<Node>>,
    /// Where tasks enter a pool of one thread.
    pub serialised: Vec<Node>,
}

impl Graph {
    pub fn new(shape: &Shape) -> Self {
        let mut walk = Walk::default();
        let start = Point { node: walk.node(&[]), locks: Lockset::default(), asked: false, runner: None };
        walk.block(&shape.main, Point { runner: Some(Runner::Main), ..start }, &[]);
        for (channel, receives) in walk.receives {
            let sends = &walk.sends[&channel];
            assert!(receives.len() <= sends.len(), "a receive waits for ever");
            sends.iter().zip(receives).for_each(|(&send, receive)| walk.successors[send].push(receive));
        }
        let serialised =
            walk.entries.iter().filter(|it| shape.pools.get(it.0) == Some(&1)).map(|it| it.1).collect();
        let accesses = walk.accesses.into_values().collect();
        Self { onwards: closure(&walk.successors), accesses, uses: walk.uses, asks: walk.asks, serialised }
    }

    pub fn onwards(&self, node: Node) -> &NodeSet {
        &self.onwards[node]
    }

    /// Whether `second` is `first`, or has to wait for it.
    pub fn reaches(&self, first: Node, second: Node) -> bool {
        self.onwards[first].contains(second)
    }

    /// Whether neither of two accesses has to wait for the other.
    pub fn unordered(&self, one: usize, other: usize) -> bool {
        let (one, other) = (self.accesses[one].node, self.accesses[other].node);
        !self.reaches(one, other) && !self.reaches(other, one)
    }
}

fn closure(successors: &[Vec<Node>]) -> Vec<NodeSet> {
    let len = successors.len();
    let mut waits_for = vec![0; len];
    successors.iter().flatten().for_each(|&next| waits_for[next] += 1);
    let (mut sorted, mut ready) = (Vec::new(), vec![0]);
    while let Some(node) = ready.pop() {
        sorted.push(node);
        for &next in &successors[node] {
            waits_for[next] -= 1;
            ready.extend((waits_for[next] == 0).then_some(next));
        }
    }
    assert_eq!(sorted.len(), len, "the program's waits form a cycle");

    let mut onwards = vec![NodeSet(Vec::new()); len];
    for &node in sorted.iter().rev() {
        let mut set = NodeSet(vec![0; len.div_ceil(64)]);
        set.0[node / 64] = 1 << (node % 64);
        successors[node].iter().for_each(|&next| set.add_all(&onwards[next]));
        onwards[node] = set;
    }
    onwards
}

#[derive(Default)]
struct Walk {
    successors: Vec<Vec<Node>>,
    accesses: BTreeMap<usize, Point>,
    uses: BTreeMap<Object, Uses>,
    asks: Vec<Vec<Node>>,
    /// Each pool, and where a task enters it.
    entries: Vec<(usize, Node)>,
    /// By channel, a node for each message.
    sends: BTreeMap<usize, Vec<Node>>,
    receives: BTreeMap<usize, Vec<Node>>,
    /// Where the workers meet, by pool and phase.
    barriers: BTreeMap<(usize, usize), Node>,
}

impl Walk {
    fn node(&mut self, after: &[Node]) -> Node {
        let node = self.successors.len();
        self.successors.push(Vec::new());
        after.iter().for_each(|&earlier| self.successors[earlier].push(node));
        node
    }

    /// `scopes` has the node at which each scope in sight ends, the innermost last.
    fn block(&mut self, block: &[Step], mut at: Point, scopes: &[Node]) -> Point {
        let (mut thread_ends, mut phase) = (BTreeMap::new(), 0);
        for step in block {
            match step {
                Step::Access(number) => {
                    at.node = self.node(&[at.node]);
                    self.accesses.insert(*number, at);
                }
                Step::AskIndex => {
                    (at.node, at.asked) = (self.node(&[at.node]), true);
                    self.asks.push(vec![at.node]);
                }
                Step::Locked(lock, mode, body) => at = self.locked(*lock, *mode, body, at),
                Step::Panic(body) | Step::Catch(body) => at = self.block(body, at, &[]),
                Step::Send(channel) => {
                    at.node = self.use_channel(*channel, at.node);
                    self.sends.entry(*channel).or_default().push(at.node);
                }
                Step::Receive { channel, count } => {
                    at.node = self.use_channel(*channel, at.node);
                    self.receives.entry(*channel).or_default().extend(vec![at.node; *count]);
                }
                Step::Barrier(pool) => {
                    let known = self.barriers.get(&(*pool, phase)).copied();
                    let meeting = known.unwrap_or_else(|| self.node(&[]));
                    self.barriers.insert((*pool, phase), meeting);
                    self.successors[at.node].push(meeting);
                    (at.node, phase) = (meeting, phase + 1);
                }
                Step::Join(left, right) => at.node = self.fork([left, right], at, scopes),
                Step::Loop(items) | Step::Bridge(items) => at.node = self.fork(items, at, scopes),
                Step::Scope(body) | Step::ScopeFifo(body) => {
                    let end = self.node(&[]);
                    let last = self.task(body, at, &[scopes, &[end]].concat());
                    self.successors[last.node].push(end);
                    (at.node, at.asked) = (end, last.asked);
                }
                Step::Spawn(out_by, body) => {
                    let end = scopes[scopes.len() - 1 - out_by];
                    let last = self.task(body, at, &[end]);
                    self.successors[last.node].push(end);
                }
                Step::Install(pool, body) => {
                    at.node = self.node(&[at.node]);
                    self.entries.push((*pool, at.node));
                    at = Point { runner: at.runner, ..self.task(body, at, &[]) };
                }
                Step::Broadcast(pool, bodies) => {
                    let (mut ends, starts): (_, Vec<_>) =
                        (Vec::new(), bodies.iter().map(|_| self.node(&[at.node])).collect());
                    for (index, body) in bodies.iter().enumerate() {
                        // The interpreter asks for the worker's index to pick its body.
                        // A body may also go by the index that its ancestor was told, which is another worker's.
                        let runner = (!at.asked).then_some(Runner::Worker { pool: *pool, index });
                        ends.push(
                            self.block(body, Point { node: starts[index], asked: true, runner, ..at }, &[])
                                .node,
                        );
                    }
                    self.entries.push((*pool, starts[0]));
                    self.asks.push(starts);
                    at.node = self.node(&ends);
                }
                Step::Detach(body) => _ = self.task(body, at, &[]),
                Step::Thread(thread, body) => _ = thread_ends.insert(thread, self.thread(body, at)),
                Step::JoinThread(thread) => at.node = self.node(&[at.node, thread_ends[thread]]),
                Step::ThreadScope(threads, body) => {
                    let mut ends: Vec<_> = threads.iter().map(|thread| self.thread(thread, at)).collect();
                    at = self.block(body, at, &[]);
                    ends.push(at.node);
                    at.node = self.node(&ends);
                }
            }
        }
        at
    }

    /// A block that any worker may run.
    fn task(&mut self, block: &[Step], from: Point, scopes: &[Node]) -> Point {
        self.block(block, Point { runner: None, ..from }, scopes)
    }

    fn fork<'a>(&mut self, tasks: impl IntoIterator<Item = &'a Block>, from: Point, scopes: &[Node]) -> Node {
        let ends: Vec<_> = tasks.into_iter().map(|task| self.task(task, from, scopes).node).collect();
        self.node(&[&[from.node], &ends[..]].concat())
    }

    fn thread(&mut self, body: &[Step], from: Point) -> Node {
        let node = self.node(&[from.node]);
        self.block(body, Point { node, runner: Some(Runner::Thread(node)), ..from }, &[]).node
    }

    fn locked(&mut self, lock: usize, mode: Mode, body: &[Step], from: Point) -> Point {
        let (acquire, mut locks) = (self.node(&[from.node]), from.locks);
        locks.held |= 1 << lock;
        locks.exclusive |= u32::from(mode == Mode::Exclusive) << lock;
        let last = self.block(body, Point { node: acquire, locks, ..from }, &[]);
        let release = self.node(&[last.node]);
        self.used(Object::Lock(lock), acquire, release);
        Point { node: release, locks: from.locks, ..last }
    }

    /// A channel's insides may order any two of its uses.
    fn use_channel(&mut self, channel: usize, after: Node) -> Node {
        let node = self.node(&[after]);
        self.used(Object::Channel(channel), node, node);
        node
    }

    fn used(&mut self, object: Object, acquire: Node, release: Node) {
        let uses = self.uses.entry(object).or_default();
        uses.acquires.push(acquire);
        uses.releases.push(release);
    }
}
