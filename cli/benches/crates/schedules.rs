//! How many schedules of one small test run in a second, beside Shuttle.

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Result, ensure};
use strandcheck_report::Report;

const MANIFEST: &str = "[package]\nname = 'account'\nedition = '2024'\n[workspace]\n[dependencies]\n\
                        shuttle = { version = '0.9', optional = true }";
const SEEDS: u32 = 2_000;
const SHUTTLES: u32 = 50_000;

const SOURCE: &str = r#"
#[cfg(feature = "shuttle")]
use shuttle::{sync::Mutex, thread};
#[cfg(not(feature = "shuttle"))]
use std::{sync::Mutex, thread};

pub fn account() {
    let balance = std::sync::Arc::new(Mutex::new(100));
    let spenders = [balance.clone(), balance.clone()].map(|balance| {
        thread::spawn(move || {
            let mut balance = balance.lock().unwrap();
            if *balance >= 70 {
                *balance -= 70;
            }
        })
    });
    spenders.into_iter().for_each(|spender| spender.join().unwrap());
    assert_eq!(*balance.lock().unwrap(), 30);
}

#[test]
fn spends_once() {
    #[cfg(feature = "shuttle")]
    shuttle::check_random(account, std::env::var("RUNS").unwrap().parse().unwrap());
    #[cfg(not(feature = "shuttle"))]
    account();
}
"#;

pub fn print_table(root: &Path) -> Result<()> {
    let folder = root.join("account");
    fs::create_dir_all(folder.join("src"))?;
    fs::write(folder.join("Cargo.toml"), MANIFEST)?;
    fs::write(folder.join("src/lib.rs"), SOURCE)?;
    let seconds = |program: &str, words: String, runs: u32| -> Result<f64> {
        let (mut command, began) = (Command::new(program), Instant::now());
        command.args(words.split_whitespace()).current_dir(&folder).env("RUNS", runs.to_string());
        let status =
            command.env_remove("CARGO_TARGET_DIR").stdout(Stdio::null()).stderr(Stdio::null()).status()?;
        ensure!(status.success(), "`{words}` ended with {status}");
        Ok(began.elapsed().as_secs_f64())
    };
    let cores = std::thread::available_parallelism()?.get() as f64;
    println!("| profile | schedules a second on each core | Shuttle's |\n|---|--:|--:|");
    for profile in ["dev", "release"] {
        let ours = |options: &str| {
            seconds(
                env!("CARGO_BIN_EXE_cargo-strandcheck"),
                format!("test --lib --profile {profile} --json report.json {options}"),
                0,
            )
        };
        let theirs = |runs: u32| {
            seconds(env!("CARGO"), format!("test --lib --profile {profile} --features shuttle"), runs)
        };
        // The first call of each builds, and the second is what a call costs besides.
        let (_, once, many) = (
            ours("--no-steer")?,
            ours("--no-steer")?,
            ours(&format!("--witness --workers 2 --seeds {SEEDS}"))?,
        );
        let schedules = Report::from_bytes(&fs::read(folder.join("report.json"))?)?.schedules as f64;
        let (_, their_once, their_many) = (theirs(1)?, theirs(1)?, theirs(SHUTTLES)?);
        println!(
            "| {profile} | {:.0} | {:.0} |",
            schedules / (many - once) / cores,
            f64::from(SHUTTLES) / (their_many - their_once)
        );
    }
    Ok(())
}
