//! `run`: findings, exit statuses, and the options that reach the engine.

use std::fs::{self, File};

use strandcheck_report::{GapKind, Kind, MemoryKind, Verdict};

use crate::harness::{Crate, fixture};

const MAIN: &str = "app/src/main.rs";

#[test]
fn a_race_is_reported_with_both_stacks_the_fork_and_the_allocation() {
    let called = fixture().call("run -- race").exits(66).prints("").says("error[data-race]");
    let report = called.says("the tasks part here").says("unsafe { *p.at(2) = 2 }").report();
    let [race] = &report.findings[..] else { panic!("{report}") };
    assert_eq!(race.lines()[..], fixture().marked(MAIN, "race"));
    assert_eq!(race.fork.as_ref().unwrap().line, fixture().marked(MAIN, "fork")[0].1);
    let block = race.memory.as_ref().unwrap();
    assert_eq!((block.kind, block.size, block.offset, race.bytes), (MemoryKind::Heap, Some(32), Some(16), 8));
    assert_eq!(block.created.as_ref().unwrap().line, fixture().marked(MAIN, "block")[0].1);
    for access in &race.accesses {
        assert!(access.place.stack.iter().any(|frame| frame.function == "app::main"), "{access:#?}");
    }
    assert_eq!(race.test, None);
}

#[test]
fn a_sound_program_keeps_its_input_output_and_status() {
    let input = tempfile::NamedTempFile::new().unwrap();
    fs::write(&input, "typed\n").unwrap();
    let called =
        fixture().call_with("run -- echo phases_in_series exit", |c| c.stdin(File::open(&input).unwrap()));
    assert!(called.exits(7).prints("typed\n1048576\n").report().is_clean());
}

#[test]
fn a_run_that_forks_nothing_says_so() {
    fixture().call("run").exits(0).says("nothing was forked");
}

#[test]
fn an_order_dependence_fails_only_when_denied() {
    let report = fixture().call("run -- push_order").exits(0).says("warning[order-dependence]").report();
    let [only] = &report.findings[..] else { panic!("{report}") };
    assert_eq!(
        (only.kind, only.lines()[0]),
        (Kind::OrderDependence, fixture().marked(MAIN, "push_order")[0])
    );
    fixture().call("run --deny order-dependence -- push_order").exits(66);
    fixture().call("run --deny incomplete -- push_order").exits(0);
}

#[test]
fn an_incomplete_check_fails_only_when_denied() {
    let report = fixture().call("run -- assembly").exits(0).says("strandcheck: incomplete").report();
    let gap = report.unchecked.iter().find(|gap| gap.kind == GapKind::Uninstrumented).unwrap();
    assert_eq!(gap.place.as_ref().unwrap().line, fixture().marked(MAIN, "assembly")[0].1);
    fixture().call("run --deny order-dependence,incomplete -- assembly").exits(66);
}

#[test]
fn workers_come_from_the_option_before_the_environment() {
    let with = |words, value| fixture().call_with(words, |command| command.env("STRANDCHECK_WORKERS", value));
    with("run -- workers", "5").prints("5\n");
    with("run --workers 3 -- workers", "5").prints("3\n");
    with("run -- workers", "many").exits(2).says("STRANDCHECK_WORKERS: invalid value 'many'");
}

#[test]
fn rayon_s_own_chunks_hide_a_race_and_the_summary_says_so() {
    fixture().call("run --workers 1 -- neighbours").exits(66).omits("chunk were not sought");
    fixture().call("run --workers 1 --split rayon -- neighbours").exits(0).says("chunk were not sought");
}

#[test]
fn every_algorithm_finds_the_race_and_nothing_else() {
    for algorithm in ["hybrid", "order", "bags"] {
        let called =
            fixture().call(&format!("run --algorithm {algorithm} -- phases_in_series race neighbours"));
        assert_eq!(called.exits(66).kinds(), [Kind::DataRace; 2]);
    }
}

#[test]
fn a_memory_limit_keeps_the_findings_so_far() {
    let report = fixture().call("run --memory-limit 4 -- race big").exits(66).report();
    assert!(report.unchecked.iter().any(|gap| gap.kind == GapKind::Limit), "{report}");
    assert_eq!(
        fixture().call("run --memory-limit 4MiB -- big").exits(0).report().verdict(),
        Verdict::Incomplete
    );
}

#[test]
fn a_schedule_is_serial_and_repeatable() {
    fixture().call("run --schedule english -- order").exits(0).prints("left right ");
    fixture().call("run --schedule hebrew -- order").exits(0).prints("right left ");
    let seeded = |seed| fixture().call(&format!("run --schedule seed:{seed} -- push_order")).exits(0).stdout;
    assert_eq!(seeded(7), seeded(7));
    assert_ne!(seeded(7), seeded(8));
}

/// Each join adds its two sides and what follows it to the one strand that there was.
#[test]
fn work_and_span_of_a_full_tree_equal_the_closed_form() {
    let (depth, forks) = (6, (1 << 6) - 1);
    for workers in [1, 4] {
        let called = fixture().call(&format!("run --stats --workers {workers} -- tree")).exits(0);
        let stats = called.says("strands").says("14.62 work / span").report().stats;
        assert_eq!((stats.forks, stats.work, stats.span), (forks, 3 * forks + 1, 2 * depth + 1));
    }
}

#[test]
fn a_wrong_call_exits_with_2() {
    fixture().call("run --workers none").exits(2).says("--workers");
    fixture().call("frobnicate").exits(2).says("not a command");
    fixture().call("run --no-such-option").exits(2).says("--no-such-option");
    fixture().call("run --target wasm32-wasip1").exits(2).says("cannot check for the target `wasm32-wasip1`");
    fixture().call("run --witness").exits(2).says("an option of `cargo strandcheck test`");
    fixture().call("run --manifest-path nowhere/Cargo.toml").exits(2).says("nowhere/Cargo.toml");
    assert!(fixture().call("run --help").exits(0).stdout.contains("--halt-on-first"));
}

#[test]
fn one_object_gives_one_warning_and_the_last_line_says_what_was_checked() {
    let called =
        fixture().call("run -- two_lines_one_lock one_item").exits(0).says("the same object is used at");
    assert_eq!(called.stderr.matches("warning[order-dependence]").count(), 1, "{}", called.stderr);
    let report = called.report();
    assert!(
        report.findings.len() > 1 && report.findings.iter().all(|it| it.group == report.findings[0].group)
    );
    let (file, line) = fixture().marked(MAIN, "one_item")[0];
    called
        .says(&format!("the loop at {file}:{line} never had items enough"))
        .says("strandcheck: no errors: 1 order dependence; checked 9 tasks and 1 loop");
}

#[test]
fn the_memory_limit_counts_what_is_kept_of_tasks_that_touch_no_memory() {
    let main = "fn main() { rayon::scope(|scope| rayon::join(|| (0..200_000).for_each(|_| scope.spawn(|_| ())), || ())); }";
    let spawns = Crate::scratch("spawns", "rayon = '1'", main);
    spawns.call("run --workers 1 --memory-limit 8").exits(0).says("the memory limit of 8 MiB was reached");
    assert_eq!(spawns.call("run --workers 1").exits(0).report().verdict(), Verdict::Clean);
}

#[test]
fn the_memory_limit_counts_the_stack_that_each_thread_gives_to_the_checker() {
    let main = "fn main() {
        let all = std::sync::Barrier::new(1000);
        std::thread::scope(|scope| (0..1000).for_each(|_| _ = scope.spawn(|| all.wait())));
    }";
    let threads = Crate::scratch("threads", "", main);
    threads.call("run --memory-limit 48").exits(0).says("the memory limit of 48 MiB was reached");
    assert_eq!(threads.call("run --memory-limit 256").exits(0).report().verdict(), Verdict::Clean);
}

#[test]
fn a_global_allocator_s_statistics_are_checked() {
    let main = r#"use std::alloc::{GlobalAlloc, Layout, System};
        use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
        static CALLS: AtomicUsize = AtomicUsize::new(0);
        static mut LARGE_BLOCKS: usize = 0;
        struct Statistics;
        #[global_allocator]
        static ALLOCATOR: Statistics = Statistics;
        unsafe impl GlobalAlloc for Statistics {
            unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
                CALLS.fetch_add(1, Relaxed);
                if layout.size() == 77_777 {
                    unsafe { LARGE_BLOCKS += 1 }; // <- large
                }
                if layout.size() == 88_888 && CALLS.fetch_add(1, std::sync::atomic::Ordering::SeqCst) > 0 {
                    unsafe { LARGE_BLOCKS += 2 };
                }
                unsafe { System.alloc(layout) }
            }
            unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
                unsafe { System.dealloc(block, layout) }
            }
        }
        fn main() {
            let size = std::env::args().nth(1).unwrap().parse().unwrap();
            let allocate = || drop(std::hint::black_box(Vec::<u8>::with_capacity(size)));
            rayon::join(allocate, allocate);
        }"#;
    let project = Crate::scratch("statistics", "rayon = '1'", main);
    assert!(project.call("run 100").exits(0).report().unchecked.is_empty());
    project.call("run 88888").exits(0).says("incomplete").says("the global allocator has written");
    let (file, line) = project.marked("src/main.rs", "large")[0];
    project.call("run 77777").exits(66).says("LARGE_BLOCKS").says(&format!("{file}:{line}"));
}
