//! The fixture's generated file of access functions, and how the programs of one call share them out.
//!
//! A site is a function on a line of its own. A report folds findings by their lines, so no two programs of a
//! call may use one site.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use crate::program::{Atomic, Line, Op, Order, Program, WORD};
use crate::shape::{Call, Job};

pub const FILE: &str = "src/sites.rs";

const HEADER: &str = "\
use std::cell::{Cell, RefCell};
use std::sync::atomic::{AtomicU64, Ordering::*};
thread_local!(static SMALL: Cell<u32> = const { Cell::new(0) });
thread_local!(static SCRATCH: RefCell<Vec<u64>> = const { RefCell::new(Vec::new()) });
";

/// What each site does, in sorted order. The numbers follow the generator's demand, and suit 100 to 200 programs.
static SITES: LazyLock<Vec<Op>> = LazyLock::new(|| {
    let mut counts = vec![(Op::Read(WORD), 400), (Op::Write(WORD), 400), (Op::Update, 300)];
    counts.extend([1, 4].into_iter().flat_map(|width| [(Op::Read(width), 110), (Op::Write(width), 70)]));
    for order in [Order::Relaxed, Order::SeqCst] {
        counts.extend(Atomic::ALL.map(|atomic| (Op::Atomic(atomic, order), 30)));
    }
    counts.extend([Op::LocalRead, Op::LocalBump, Op::Scratch].map(|op| (op, 40)));
    counts.sort();
    counts.into_iter().flat_map(|(op, count)| vec![op; count]).collect()
});

/// The text of [`FILE`].
pub fn source() -> String {
    let mut source = format!("#![allow(unused, unsafe_op_in_unsafe_fn)]\n{HEADER}");
    for (site, &op) in SITES.iter().enumerate() {
        // The site's number keeps the optimiser from merging functions that are alike.
        source += &format!("unsafe fn s{site}(p: *mut u8, v: u64) -> u64 {{ ({}) ^ {site} }}\n", code(op));
    }
    let names: String = (0..SITES.len()).map(|site| format!("s{site},")).collect();
    source + &format!("pub static SITES: &[unsafe fn(*mut u8, u64) -> u64] = &[{names}];\n")
}

/// The site on a line of [`FILE`], which counts from 1 and begins with an attribute and the header.
pub fn on_line(line: usize) -> Option<usize> {
    line.checked_sub(HEADER.lines().count() + 2)
}

fn code(op: Op) -> String {
    let atomic = |call: String| format!("{{ (*(p as *const AtomicU64)).{call}; 0 }}");
    match op {
        Op::Read(width) => format!("*(p as *const u{}) as u64", 8 * width),
        Op::Write(width) => format!("{{ *(p as *mut u{}) = v as _; 0 }}", 8 * width),
        Op::Update => "{ *(p as *mut u64) ^= v; 0 }".into(),
        Op::Atomic(Atomic::Load, order) => format!("(*(p as *const AtomicU64)).load({order:?})"),
        Op::Atomic(Atomic::Store, order) => atomic(format!("store(v, {order:?})")),
        Op::Atomic(Atomic::Add, order) => atomic(format!("fetch_add(v, {order:?})")),
        Op::Atomic(Atomic::Sub, order) => atomic(format!("fetch_sub(v, {order:?})")),
        // No store sets that bit, so none commutes with this.
        Op::Atomic(Atomic::Or, order) => atomic(format!("fetch_or(v | 1 << 60, {order:?})")),
        Op::Atomic(Atomic::Max, order) => atomic(format!("fetch_max(v, {order:?})")),
        Op::LocalRead => "SMALL.get() as u64".into(),
        Op::LocalBump => "SMALL.replace(SMALL.get() + 1) as u64".into(),
        Op::Scratch => "SCRATCH.with_borrow_mut(|it| { it.clear(); it.push(v); it[0] })".into(),
    }
}

/// The sites that the programs of one call have taken.
#[derive(Default)]
pub struct Owners {
    /// The seed and the line that each site stands for.
    of_site: BTreeMap<usize, (usize, Line)>,
    taken: BTreeMap<Op, usize>,
}

impl Owners {
    /// Gives each of a program's lines a site, unless too few are left.
    pub fn place(&mut self, program: &Program) -> Option<Job> {
        let (mut taken, mut sites) = (self.taken.clone(), BTreeMap::new());
        let ops: BTreeMap<Line, Op> = program.accesses.iter().map(|it| (it.line, it.op)).collect();
        for (line, op) in ops {
            let count = taken.entry(op).or_default();
            let site = SITES.partition_point(|&other| other < op) + *count;
            if SITES.get(site) != Some(&op) {
                return None;
            }
            *count += 1;
            sites.insert(line, site);
        }
        self.taken = taken;
        self.of_site.extend(sites.iter().map(|(&line, &site)| (site, (program.seed, line))));
        let calls = program.accesses.iter().map(|it| Call { site: sites[&it.line], offset: it.offset });
        Some(Job { seed: program.seed, shape: program.shape.clone(), calls: calls.collect() })
    }

    /// The seed of the program that has a site, and which of its lines that is.
    pub fn of(&self, site: usize) -> Option<(usize, Line)> {
        self.of_site.get(&site).copied()
    }
}
