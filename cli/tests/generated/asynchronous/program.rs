//! Random programs of async tasks. Their steps are drawn in an order in which they could run, so none can hang.

use fastrand::Rng;

pub const CELLS: usize = 4;

#[derive(Clone, Copy, Debug)]
pub struct Access {
    pub cell: usize,
    pub writes: bool,
    /// The async lock that is held around it, over a yield, and whether only for reading.
    pub lock: Option<(usize, bool)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Way {
    Plain,
    Blocking,
    InASet,
}

#[derive(Clone, Copy, Debug)]
pub enum Step {
    Access(Access),
    /// Two branches of a `join!`. They take no lock, since each would count as holding the other's.
    Both([Access; 2]),
    Yield,
    Spawn(usize, Way),
    Await(usize),
    /// Each message has a channel to itself, whose sort goes by its number.
    Send(usize),
    Receive(usize),
}

/// Each step with its task. Task 0 is what `block_on` polls.
pub type Program = Vec<(usize, Step)>;

#[derive(Default)]
struct Generator {
    program: Program,
    /// The tasks that may still get steps.
    open: Vec<usize>,
    /// For each task, the children that it has not awaited.
    children: Vec<Vec<usize>>,
    has_messages: bool,
    messages: usize,
    unread: Vec<usize>,
}

impl Generator {
    fn send(&mut self, task: usize) {
        self.program.push((task, Step::Send(self.messages)));
        self.unread.push(self.messages);
        self.messages += 1;
    }

    /// A child that is not awaited says by a message that it is done.
    fn end_newest_child(&mut self, task: usize, random: &mut Rng) {
        let Some(child) = self.children[task].pop() else { return };
        while !self.children[child].is_empty() {
            self.end_newest_child(child, random);
        }
        self.open.retain(|&it| it != child);
        if self.has_messages && random.u8(..4) == 0 {
            self.send(child)
        } else {
            self.program.push((task, Step::Await(child)))
        }
    }
}

pub fn generate(seed: u64) -> Program {
    let random = &mut Rng::with_seed(seed);
    let has_locks = random.bool();
    let ways = &[Way::Plain, Way::InASet, Way::Blocking][..random.usize(1..4)];
    let access = |random: &mut Rng| {
        let (cell, writes) = (random.usize(..CELLS), random.u8(..3) == 0);
        let lock = Some((cell % 2, !writes || random.u8(..8) == 0));
        Access { cell, writes, lock: lock.filter(|_| has_locks && random.u8(..8) != 0) }
    };
    let mut it = Generator { open: vec![0], children: vec![Vec::new()], ..Generator::default() };
    it.has_messages = random.bool();
    for _ in 0..random.usize(8..60) {
        let task = it.open[random.usize(..it.open.len())];
        match random.u8(..14) {
            0..3 => {
                let child = it.children.len();
                let way = ways[random.usize(..ways.len())];
                it.program.push((task, Step::Spawn(child, way)));
                it.children.push(Vec::new());
                it.children[task].push(child);
                it.open.push(child);
            }
            3 | 4 => it.end_newest_child(task, random),
            5 if it.has_messages => it.send(task),
            6 | 7 if !it.unread.is_empty() => {
                let message = it.unread.swap_remove(random.usize(..it.unread.len()));
                it.program.push((task, Step::Receive(message)));
            }
            8 => it.program.push((task, Step::Yield)),
            9 if !has_locks => it.program.push((task, Step::Both([access(random), access(random)]))),
            _ => it.program.push((task, Step::Access(access(random)))),
        }
    }
    while !it.children[0].is_empty() {
        it.end_newest_child(0, random);
    }
    it.program.extend(it.unread.iter().map(|&message| (0, Step::Receive(message))));
    it.program
}
