//! What it costs to change one line of a published crate and run one of its tests, beside plain cargo.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};

use crate::source;

const ROUNDS: usize = 3;

struct Edit {
    name: &'static str,
    version: &'static str,
    file: &'static str,
    /// A part of a line in a function of the library's, and what it becomes. `{}` stands for a new number each time.
    change: [&'static str; 2],
    /// The arguments of `cargo test`.
    test: &'static str,
}

const EDITS: [Edit; 2] = [
    Edit {
        name: "libblur",
        version: "0.24.0",
        file: "src/box_filter/box_blur.rs",
        change: ["let kernel_size = radius * 2 + 1;", "let kernel_size = (radius * 2 + 1).min(9000 + {});"],
        test: "--lib box_filter::tests::test_box_u8 -- --exact",
    },
    Edit {
        name: "salsa",
        version: "0.29.0",
        file: "src/runtime.rs",
        change: ["is blocking on", "is blocking ({}) on"],
        test: "--test parallel cycle_a_t1_b_t2::the_test",
    },
];

/// The processor time of all the children that have ended.
fn processor_seconds() -> f64 {
    // SAFETY: zeros are a record of use, which the call fills in.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_CHILDREN, &mut usage);
        usage
    };
    [usage.ru_utime, usage.ru_stime].iter().map(|it| it.tv_sec as f64 + it.tv_usec as f64 / 1e6).sum()
}

pub fn print_table(root: &Path) -> Result<()> {
    println!(
        "| crate | cargo, CPU s | ours | ratio | cargo, wall s | ours | ratio |\n|---|--:|--:|--:|--:|--:|--:|"
    );
    for edit in &EDITS {
        let folder = source::unpack(edit.name, edit.version, &root.join("edits"))?;
        let (path, mut samples) = (folder.join(edit.file), [Vec::new(), Vec::new()]);
        let original = fs::read_to_string(&path)?;
        ensure!(original.contains(edit.change[0]), "{} has no `{}`", path.display(), edit.change[0]);
        let ours = [env!("CARGO_BIN_EXE_cargo-strandcheck"), "strandcheck", "test", "--no-steer"];
        // The first round builds everything, and does not count.
        let measured = (0..=ROUNDS).try_for_each(|round| {
            let line = edit.change[1].replace("{}", &round.to_string());
            fs::write(&path, original.replacen(edit.change[0], &line, 1))?;
            for (call, samples) in [&[env!("CARGO"), "test"][..], &ours].into_iter().zip(&mut samples) {
                let mut command = Command::new(call[0]);
                command.args(&call[1..]).args(edit.test.split(' ')).current_dir(&folder);
                command.env("CARGO_RESOLVER_INCOMPATIBLE_RUST_VERSIONS", "fallback");
                let (before, began) = (processor_seconds(), Instant::now());
                let output = command.env("CARGO_TARGET_DIR", folder.join("target")).output()?;
                let has_run = String::from_utf8_lossy(&output.stdout).contains("ok. 1 passed");
                ensure!(
                    has_run,
                    "{call:?} did not pass one test:\n{}",
                    String::from_utf8_lossy(&output.stderr)
                );
                samples.extend(
                    (round != 0).then(|| [processor_seconds() - before, began.elapsed().as_secs_f64()]),
                );
            }
            Ok(())
        });
        fs::write(&path, original)?;
        measured.context(edit.name)?;
        let columns = [0, 1].map(|measure| {
            let [plain, ours] = samples.each_mut().map(|samples| {
                samples.sort_by(|a, b| a[measure].total_cmp(&b[measure]));
                samples[ROUNDS / 2][measure]
            });
            format!("{plain:.1} | {ours:.1} | {:.1}", ours / plain)
        });
        println!("| {} {} | {} |", edit.name, edit.version, columns.join(" | "));
    }
    Ok(())
}
