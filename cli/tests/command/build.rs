//! What a checked build must cope with: the user's flags, other cargo calls, and other releases of rayon.

use std::fs;
use std::path::Path;
use std::process::Command;

use strandcheck_report::Kind;

use crate::harness::Crate;

/// Two threads race on the marked line. It needs no dependency.
pub const RACE: &str = "
    static mut CELL: u64 = 0;
    fn race() {
        std::thread::scope(|s| (0..2).for_each(|i| _ = s.spawn(move || unsafe { *std::hint::black_box(&raw mut CELL) = i }))); // <- race
    }";

#[test]
fn rustflags_reach_build_scripts_and_stripping_hides_nothing() {
    let main = format!("{RACE} fn main() {{ print!(env!(\"FLAGGED\")); race(); }}");
    let project = Crate::scratch("flags", "", &main);
    project.write(
        "build.rs",
        r#"#![allow(unexpected_cfgs)] fn main() { println!("cargo::rustc-env=FLAGGED={}", cfg!(flagged)); }"#,
    );
    let called = project.call_with("run", |it| it.env("RUSTFLAGS", "--cfg flagged -Clink-arg=-s"));
    let report = called.exits(66).prints("true").says("the static `flags::CELL`").report();
    assert_eq!(report.findings[0].lines()[0], project.marked("src/main.rs", "race")[0]);
    project.call("run").exits(66).prints("false");
}

#[test]
fn a_test_s_own_cargo_builds_plainly() {
    let main = r#"fn main() {}
        #[test]
        fn builds() {
            let words = ["build", "--manifest-path=inner/Cargo.toml", "--target=x86_64-unknown-linux-gnu", "--target-dir=plain"];
            assert!(std::process::Command::new(env!("CARGO")).args(words).status().unwrap().success());
        }"#;
    let project = Crate::scratch("nested", "", main);
    project.write("inner/Cargo.toml", "[package]\nname = 'inner'\nedition = '2024'\n[workspace]");
    project.write("inner/src/main.rs", "fn main() {}");
    project.call("test").exits(0);
    let program = fs::read(project.root.join("plain/x86_64-unknown-linux-gnu/debug/inner")).unwrap();
    assert!(!program.windows(14).any(|bytes| bytes == b"__strandcheck_"));
}

#[test]
fn a_child_with_a_cleared_environment_is_checked() {
    let main = r#"fn main() {
        let mut child = std::process::Command::new(std::env::current_exe().unwrap());
        if std::env::args().len() == 1 { child.arg("child").env_clear().status().unwrap(); } else { race() }
    }"#;
    assert_eq!(
        Crate::scratch("cleared", "", &format!("{RACE}\n{main}")).call("run").exits(66).kinds(),
        [Kind::DataRace]
    );
}

#[test]
fn each_benchmark_runs_once() {
    let project = Crate::scratch("benched", "[[bench]]\nname = 'one'\nharness = false", "fn main() {}");
    let main = r#"fn main() { assert!(!cfg!(debug_assertions) && !std::env::args().any(|it| it == "--bench")); race() }"#;
    project.write("benches/one.rs", format!("{RACE}\n{main}"));
    let report = project.call("bench").exits(66).report();
    assert_eq!(report.findings[0].lines()[0], project.marked("benches/one.rs", "race")[0]);
}

#[test]
fn merged_stores_have_a_line_and_columns_count_characters() {
    let main = r#"static mut CELL: u64 = 0;
#[inline(never)]
fn set(which: bool) {
    match which {
        /* é */ true => unsafe { CELL = 7 },
        /* e */ false => unsafe { CELL = std::hint::black_box(9) },
    }
}
fn main() {
    std::thread::scope(|s| (0..2).for_each(|_| _ = s.spawn(|| set(std::hint::black_box(true)))));
    print!("{}", unsafe { CELL });
}"#;
    let project = Crate::scratch("columns", "", main);
    let place = |words| project.call(words).exits(66).report().findings.remove(0).accesses[0].place.clone();
    let (debug, release) = (place("run"), place("run --release"));
    assert_eq!((debug.line, debug.column), (5, 34));
    assert!((4..=6).contains(&release.line), "{release:?}");
}

#[test]
fn wide_atomics_link_and_are_checked() {
    let main = r#"use std::sync::atomic::Ordering::SeqCst;
        static mut WORD: u128 = 5 << 64;
        fn main() {
            let exchange = || unsafe { std::arch::x86_64::cmpxchg16b(&raw mut WORD, 5 << 64, 7 << 64 | 1, SeqCst, SeqCst) };
            let reader = std::thread::spawn(|| unsafe { WORD });
            print!("{} {}", exchange() >> 64, exchange() >> 64);
            reader.join().unwrap();
        }"#;
    let called = Crate::scratch("wide", "", main)
        .call_with("run", |it| it.env("RUSTFLAGS", "-Ctarget-feature=+cmpxchg16b"));
    assert_eq!(called.exits(66).prints("5 7").kinds(), [Kind::DataRace]);
}

#[test]
fn the_user_s_own_package_named_spin_keeps_its_races() {
    let project = Crate::scratch("spinner", "spin.path = 'spin'", "fn main() { spin::run() }");
    project.write("spin/Cargo.toml", "[package]\nname = 'spin'\nedition = '2024'");
    project.write("spin/src/lib.rs", format!("{RACE}\npub fn run() {{ race() }}"));
    let report = project.call("run").exits(66).report();
    assert_eq!(report.findings[0].lines()[0], project.marked("spin/src/lib.rs", "race")[0]);
}

#[test]
fn a_newer_rayon_is_proved_and_refused_only_if_that_fails() {
    let main = "use rayon::prelude::*;
        static mut CELL: u32 = 0;
        fn main() { (0..500).into_par_iter().filter(|i| i / 2 == 9).for_each(|i| unsafe { CELL = i }) }";
    let project = Crate::scratch("newer", "rayon = '1'", main);
    let listed = Command::new(env!("CARGO"))
        .args(["metadata", "--format-version=1"])
        .current_dir(&project.root)
        .output()
        .unwrap();
    let metadata: serde_json::Value = serde_json::from_slice(&listed.stdout).unwrap();
    let rayon =
        metadata["packages"].as_array().unwrap().iter().find(|package| package["name"] == "rayon").unwrap();
    project.copy(Path::new(rayon["manifest_path"].as_str().unwrap()).parent().unwrap(), Path::new("rayon"));
    let change = |file, old: &str, new| project.write(file, project.read(file).replacen(old, new, 1));
    change("rayon/Cargo.toml", &format!("version = {}", rayon["version"]), "version = '1.99.0'");
    change("Cargo.toml", "rayon = '1'", "rayon.path = 'rayon'");
    change("Cargo.toml", "[workspace]", "[workspace]\nexclude = ['rayon']");
    assert_eq!(project.call("run").exits(66).kinds(), [Kind::DataRace]);

    // This release runs indexed loops in a way of its own.
    let (plumbing, old) =
        ("rayon/src/iter/plumbing/mod.rs", "bridge_producer_consumer(self.len, producer, self.consumer)");
    change(plumbing, old, "producer.fold_with(self.consumer.into_folder()).complete()");
    project
        .call("run")
        .exits(101)
        .says("rayon 1.99.0 is not supported")
        .says("a known race in a tiny program was missed");
}

#[test]
fn a_program_s_arguments_need_no_dashes() {
    let main = r#"fn main() { print!("{:?}", std::env::args().skip(1).collect::<Vec<_>>()); race() }"#;
    let project = Crate::scratch("undashed", "", &format!("{RACE}\n{main}"));
    project
        .call("run --bin undashed input.txt --target x")
        .exits(66)
        .prints(r#"["input.txt", "--target", "x"]"#);
}

#[test]
fn a_toolchain_on_which_the_pass_loses_a_feature_is_refused() {
    let project = Crate::scratch("unswept", "", "fn main() {}");
    // This compiler's loops have a call in them, so the pass finds no sweep there.
    let script = r#"#!/bin/sh
        for word; do case "$word" in */features.rs) sed -i 's/\*number ^= 5/*number ^= u64::from(std::process::id())/' "$word";; esac; done
        exec rustc "$@""#;
    project.write("rustc", script);
    fs::set_permissions(project.root.join("rustc"), std::os::unix::fs::PermissionsExt::from_mode(0o755))
        .unwrap();
    let called = project.call_with("run", |it| {
        it.env("RUSTC", project.root.join("rustc")).env("CARGO_TARGET_DIR", project.root.join("target"))
    });
    called.exits(2).says("the pass no longer recognises sweeps");
}
