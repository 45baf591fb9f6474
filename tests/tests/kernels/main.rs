//! Small programs of the kinds in DataRaceBench, each with a bug and without.
//!
//! A kernel is a function of whether it has its bug. Its expected findings stand beside their lines:
//!
//! | mark | with the bug | without |
//! |---|---|---|
//! | `race` | data race | nothing |
//! | `order` | order dependence | nothing |
//! | `race -> order` | data race | order dependence |
//! | `order -> order` | order dependence | order dependence |

use std::collections::BTreeSet;

use detector::{Algorithm, Kind, Options};

const RUNS: u64 = 100;
/// The length of most kernels' arrays.
const N: usize = 24;

/// Makes two tests of each kernel in the file.
macro_rules! kernels {
    ($file:literal: $($kernel:ident),* $(,)?) => {$(
        mod $kernel {
            #[test]
            fn with_the_bug() {
                crate::check(($file, include_str!($file)), stringify!($kernel), super::$kernel, true);
            }

            #[test]
            fn without_the_bug() {
                crate::check(($file, include_str!($file)), stringify!($kernel), super::$kernel, false);
            }
        }
    )*};
}

mod atomics;
mod dependences;
mod joins;
mod locks;
mod sharing;

/// The kinds and lines that a kernel's marks promise.
fn marks(source: &str, kernel: &str, bug: bool) -> BTreeSet<(Kind, u32)> {
    let mut promised = BTreeSet::new();
    let start = format!("fn {kernel}(");
    let lines = (1..).zip(source.lines()).skip_while(|(_, line)| !line.starts_with(&start));
    for (number, line) in lines.take_while(|&(_, line)| line != "}") {
        match line.split_once("//~ ").and_then(|(_, mark)| mark.split(" -> ").nth(usize::from(!bug))) {
            None => continue,
            Some("race") => promised.insert((Kind::DataRace, number)),
            Some("order") => promised.insert((Kind::OrderDependence, number)),
            Some(other) => panic!("line {number} has the unknown mark {other:?}"),
        };
    }
    promised
}

fn check((file, source): (&str, &str), name: &str, kernel: fn(bool), bug: bool) {
    let expected = marks(source, name, bug);
    assert!(!bug || !expected.is_empty(), "{name} has no marks");
    for run in 0..RUNS {
        let algorithm = match run % 5 {
            0 => Algorithm::SpBags,
            1 => Algorithm::SpOrder,
            _ => Algorithm::SpHybrid,
        };
        let options = Options::new().algorithm(algorithm).workers(1 << (run % 4));
        let options = if run % 3 == 0 { options.force_steals(run) } else { options };
        let report = options.scope(|_| kernel(bug)).report;

        let mut found = BTreeSet::new();
        for finding in &report.findings {
            assert!(finding.accesses.iter().all(|access| access.place.file.ends_with(file)), "{report}");
            found.extend(finding.accesses.iter().map(|access| (finding.kind, access.place.line)));
        }
        assert_eq!(found, expected, "{options:?}\n{report}");
        assert!(report.unchecked.is_empty() && report.stats.forks > 0, "{options:?}\n{report}");
    }
}
