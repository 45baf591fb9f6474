//! `cargo bench -p cargo-strandcheck [-- TABLE...]`: the tables of docs/performance.md, in Markdown.
//!
//! The programs are run directly, so cargo's start-up is in no figure. The runs that a ratio compares take
//! turns, and each figure is a median.

mod builds;
mod plot;
#[path = "../shared/tsan.rs"]
mod tsan;

use std::path::Path;

use anyhow::{Result, ensure};

use builds::{Build, Builds, Sample};

const KERNELS: [&str; 7] = ["matmul", "sort", "heat", "spmv", "queens", "words", "map"];
const EVERYDAY: [&str; 20] = [
    "transpose",
    "by-key",
    "relax",
    "array",
    "select",
    "tally",
    "scratch",
    "lines",
    "shared",
    "cache",
    "dashmap",
    "channel",
    "degrees",
    "bfs",
    "locked",
    "trees",
    "fft",
    "search",
    "memo",
    "books",
];
const APPLICATIONS: [&str; 24] = [
    "archive", "bank", "build", "compiler", "connect4", "crawler", "diff", "digits", "galaxy", "index",
    "json", "kmeans", "logs", "orders", "pages", "photo", "pipeline", "pool", "rank", "routes", "sessions",
    "symbols", "tiles", "tracer",
];
const ASYNCHRONOUS: [&str; 2] = ["requests", "actor"];
const WORKERS: usize = 2;

type Table = fn(&Builds) -> Result<()>;
const TABLES: [(&str, Table); 10] = [
    ("tsan", kernels),
    ("applications", |builds| beside_tsan(builds, &APPLICATIONS, 1).map(drop)),
    ("async", |builds| beside_tsan(builds, &ASYNCHRONOUS, 3).map(drop)),
    ("instructions", instructions),
    ("debug", in_debug),
    ("workers", workers),
    ("scale", scale),
    ("algorithms", algorithms),
    ("growth", growth),
    ("extremes", extremes),
];

fn main() -> Result<()> {
    let asked: Vec<String> = std::env::args().skip(1).filter(|word| word != "--bench").collect();
    let names = TABLES.map(|(name, _)| name);
    ensure!(asked.iter().all(|name| names.contains(&&**name)), "the tables are: {}", names.join(", "));
    let builds = Builds::new("release")?;
    for (name, table) in
        TABLES.iter().filter(|(name, _)| asked.is_empty() || asked.iter().any(|it| it == name))
    {
        println!("\n## {name}\n");
        table(&builds)?;
    }
    Ok(())
}

/// A build, the kernel's scale, the workers, and the algorithm.
type Setting<'a> = (&'a Build, &'a str, usize, &'a str);

fn program_of(kernel: &str) -> &'static str {
    match () {
        () if KERNELS.contains(&kernel) => "kernels",
        () if EVERYDAY.contains(&kernel) => "everyday",
        () if ASYNCHRONOUS.contains(&kernel) => "asynchronous",
        () => "applications",
    }
}

/// The median run of `kernel` in each setting.
fn medians<const N: usize>(kernel: &str, rounds: usize, settings: [Setting<'_>; N]) -> Result<[Sample; N]> {
    let mut samples = [(); N].map(|()| Vec::new());
    for _ in 0..rounds {
        for ((build, scale, workers, algorithm), samples) in settings.iter().zip(&mut samples) {
            samples.push(build.run(&[program_of(kernel), kernel, scale], *workers, algorithm)?);
        }
    }
    for (setting, samples_of_it) in settings.iter().zip(&samples) {
        let same_scale = settings[0].1 == setting.1;
        ensure!(
            !same_scale || samples_of_it[0].output == samples[0][0].output,
            "{kernel} printed another result"
        );
    }
    Ok(samples.map(|mut samples| {
        samples.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
        samples.swap_remove(rounds / 2)
    }))
}

fn all() -> Vec<&'static str> {
    [&KERNELS[..], &EVERYDAY].concat()
}

fn heading(columns: &[&str]) {
    println!("| {} |\n|---|{}", columns.join(" | "), "--:|".repeat(columns.len() - 1));
}

/// Prints a row for each kernel, and their geometric means.
fn table<const N: usize>(
    kernels: &[&str],
    columns: [&str; N],
    row: impl Fn(&str) -> Result<[f64; N]>,
) -> Result<Vec<[f64; N]>> {
    let print = |name: &str, row: [f64; N]| {
        let cells = row.map(|cell| format!("{cell:.*}", if cell < 10.0 { 2 } else { 0 }));
        println!("| {name} | {} |", cells.join(" | "));
    };
    heading(&[&["kernel"], &columns[..]].concat());
    let rows = kernels
        .iter()
        .map(|kernel| row(kernel).inspect(|&row| print(kernel, row)))
        .collect::<Result<Vec<_>>>()?;
    let mean =
        |column: usize| (rows.iter().map(|row| row[column].ln()).sum::<f64>() / rows.len() as f64).exp();
    print("**geometric mean**", std::array::from_fn(mean));
    Ok(rows)
}

fn beside_tsan(builds: &Builds, programs: &[&str], rounds: usize) -> Result<Vec<[f64; 6]>> {
    let columns =
        ["TSan / plain", "ours / plain", "ours / TSan", "TSan MiB", "our MiB", "memory, ours / TSan"];
    table(programs, columns, |kernel| {
        let settings = [&builds.plain, &builds.tsan, &builds.checked].map(|build| (build, "1", WORKERS, ""));
        let [plain, tsan, ours] = medians(kernel, rounds, settings)?;
        let times = [tsan.seconds / plain.seconds, ours.seconds / plain.seconds, ours.seconds / tsan.seconds];
        Ok([times[0], times[1], times[2], tsan.mebibytes, ours.mebibytes, ours.mebibytes / tsan.mebibytes])
    })
}

fn kernels(builds: &Builds) -> Result<()> {
    let rows = beside_tsan(builds, &all(), 3)?;
    let bars: Vec<_> = all().into_iter().zip(rows).map(|(kernel, row)| (kernel, [row[0], row[1]])).collect();
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join("speed.svg");
    std::fs::write(&path, plot::svg(&bars))?;
    eprintln!("the plot is in {}", path.display());
    Ok(())
}

/// The difference between two sizes leaves out what a run costs once.
fn instructions(builds: &Builds) -> Result<()> {
    const ITEMS: u64 = 40_000;
    heading(&["item", "plain", "checked"]);
    for program in ["mutex", "cache", "arc", "message"] {
        let per_item = |build: &Build| -> Result<u64> {
            let count = |items: u64| build.instructions(&["items", program, &items.to_string()]);
            Ok(count(2 * ITEMS)?.saturating_sub(count(ITEMS)?) / ITEMS)
        };
        println!("| {program} | {} | {} |", per_item(&builds.plain)?, per_item(&builds.checked)?);
    }
    Ok(())
}

/// The other kernels would take minutes each.
fn in_debug(_: &Builds) -> Result<()> {
    let builds = Builds::new("dev")?;
    table(&EVERYDAY, ["ours / TSan", "memory, ours / TSan"], |kernel| {
        let [tsan, ours] =
            medians(kernel, 1, [&builds.tsan, &builds.checked].map(|it| (it, "1", WORKERS, "")))?;
        Ok([ours.seconds / tsan.seconds, ours.mebibytes / tsan.mebibytes])
    })
    .map(drop)
}

fn workers(builds: &Builds) -> Result<()> {
    table(&all(), ["time on 1 worker / on 2", "time on 8 workers / on 2"], |kernel| {
        let [one, two, eight] =
            medians(kernel, 5, [1, 2, 8].map(|workers| (&builds.checked, "1", workers, "")))?;
        Ok([one.seconds / two.seconds, eight.seconds / two.seconds])
    })
    .map(drop)
}

fn scale(builds: &Builds) -> Result<()> {
    let columns = [
        "plain's time grows",
        "ours grows",
        "ours / plain",
        "plain's MiB at 10",
        "our MiB at 1",
        "our MiB at 10",
    ];
    table(&all(), columns, |kernel| {
        let (plain, ours) = (&builds.plain, &builds.checked);
        let settings = [(plain, "1"), (plain, "10"), (ours, "1"), (ours, "10")]
            .map(|(it, scale)| (it, scale, WORKERS, ""));
        let [plain, plain_10, ours, ours_10] = medians(kernel, 1, settings)?;
        let growth = [plain_10.seconds / plain.seconds, ours_10.seconds / ours.seconds];
        Ok([
            growth[0],
            growth[1],
            growth[1] / growth[0],
            plain_10.mebibytes,
            ours.mebibytes,
            ours_10.mebibytes,
        ])
    })
    .map(drop)
}

fn algorithms(builds: &Builds) -> Result<()> {
    heading(&["kernel", "algorithm", "time / SP-hybrid's", "MiB", "forks", "steals", "traces", "queries"]);
    for kernel in KERNELS {
        let settings = [("hybrid", WORKERS), ("order", WORKERS), ("bags", 1)];
        let samples =
            medians(kernel, 1, settings.map(|(name, workers)| (&builds.checked, "1", workers, name)))?;
        for ((name, _), Sample { seconds, mebibytes, stats, .. }) in settings.iter().zip(&samples) {
            let counts =
                [stats.forks, stats.steals, stats.traces, stats.queries].map(|it| it.to_string()).join(" | ");
            println!(
                "| {kernel} | SP-{name} | {:.2} | {mebibytes:.0} | {counts} |",
                seconds / samples[0].seconds
            );
        }
    }
    Ok(())
}

fn growth(builds: &Builds) -> Result<()> {
    heading(&["program", "count", "seconds", "MiB", "at ten times: time grows", "memory grows"]);
    for (program, count) in [
        ("escaped-spawns", 1_000_000),
        ("threads", 10_000),
        ("locks", 100_000),
        ("acquisitions", 100_000),
        ("tasks", 100_000),
    ] {
        let file = if program == "tasks" { "asynchronous" } else { "growth" };
        let run = |count: u64| builds.checked.run(&[file, program, &count.to_string()], WORKERS, "");
        let (once, tenfold) = (run(count)?, run(10 * count)?);
        let [time, memory] = [tenfold.seconds / once.seconds, tenfold.mebibytes / once.mebibytes];
        println!(
            "| {program} | {count} | {:.1} | {:.0} | {time:.1} | {memory:.1} |",
            once.seconds, once.mebibytes
        );
    }
    Ok(())
}

fn extremes(builds: &Builds) -> Result<()> {
    heading(&["program", "forks", "steals", "seconds", "MiB"]);
    for program in ["one-loop", "many-loops", "nested-loops", "racing", "locking"] {
        let Sample { seconds, mebibytes, stats, .. } =
            builds.checked.run(&["extremes", program], WORKERS, "")?;
        println!("| {program} | {} | {} | {seconds:.1} | {mebibytes:.0} |", stats.forks, stats.steals);
    }
    Ok(())
}
