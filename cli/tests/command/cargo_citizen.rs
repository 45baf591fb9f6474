//! The command builds what cargo would, as the user has set cargo up, and leaves no trace in the project.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use strandcheck_report::{GapKind, Kind};

use crate::harness::{Crate, fixture, target_dir};

#[test]
fn an_example_builds_with_features_a_profile_a_build_script_and_a_proc_macro() {
    let before = ["Cargo.toml", "Cargo.lock", "app/Cargo.toml"].map(|file| fixture().read(file));
    let words = "run --locked -p app --example tour --features greeting --profile shipped --manifest-path";
    let run = || {
        let manifest = fixture().root.join("Cargo.toml");
        fixture()
            .call_with(words, |command| command.arg(manifest).current_dir(target_dir().parent().unwrap()))
    };
    let report = run().exits(66).prints("hello script 42 false\n").says("unsafe { VISITS += 1 }").report();
    let [race] = &report.findings[..] else { panic!("{report}") };
    assert_eq!(race.lines()[0], fixture().marked("app/examples/tour.rs", "tour")[0]);
    assert!(
        race.accesses[0].place.stack[0].function.ends_with("visit"),
        "an inlined frame is named: {race:#?}"
    );

    run().exits(66).omits("Compiling");
    assert_eq!(before, ["Cargo.toml", "Cargo.lock", "app/Cargo.toml"].map(|file| fixture().read(file)));
    let folders = fs::read_dir(target_dir()).unwrap().map(|entry| entry.unwrap().path());
    assert!(
        folders
            .filter(|path| path.is_dir())
            .all(|path| path.ends_with("strandcheck") || path.ends_with("nextest"))
    );
}

#[test]
fn the_user_s_flags_and_wrapper_hold_wherever_they_are_set() {
    let main = r#"#![allow(unexpected_cfgs)] fn main() { print!("{} {}", cfg!(flagged), cfg!(wrapped)); }"#;
    let project = Crate::scratch("wrapped", "", main);
    let wrapper = project.root.join("tools/wrap it");
    project.write(
        &wrapper,
        "#!/bin/sh\ncase \"$*\" in *src/main.rs*) exec \"$@\" --cfg wrapped;; esac\nexec \"$@\"\n",
    );
    fs::set_permissions(&wrapper, fs::Permissions::from_mode(0o755)).unwrap();
    let by_variables =
        project.call_with("run", |c| c.env("RUSTFLAGS", "--cfg flagged").env("RUSTC_WRAPPER", &wrapper));
    by_variables.exits(0).prints("true true").says("nothing was forked");

    project.write("src/main.rs", format!("{main}\n"));
    let by_option =
        project.call_with("run --config", |command| command.arg("build.rustc-wrapper='tools/wrap it'"));
    by_option.exits(0).prints("false true");

    project.write("src/main.rs", format!("{main}\n\n"));
    let config =
        "[build]\nrustc-wrapper = 'tools/wrap it'\nrustflags = ['--cfg=flagged']\nbuild-dir = 'plain'";
    project.write(".cargo/config.toml", config);
    project.call("run").exits(0).prints("true true").says("nothing was forked");
    assert!(!project.root.join("plain/debug").exists(), "checked and plain builds must not share a folder");
}

#[test]
fn the_compiler_that_the_user_chose_builds_the_program() {
    let project = Crate::scratch("toolchain", "", r#"fn main() { print!("{}", env!("COMPILER")); }"#);
    let compiler = project.root.join("my rustc");
    project.write(&compiler, "#!/bin/sh\nCOMPILER=mine exec rustc \"$@\"\n");
    fs::set_permissions(&compiler, fs::Permissions::from_mode(0o755)).unwrap();
    project.write(".cargo/config.toml", "build.rustc = './my rustc'");
    project.call("run").exits(0).prints("mine").says("nothing was forked");
}

#[test]
fn the_user_s_runner_starts_the_program() {
    let runner = "CARGO_TARGET_X86_64_UNKNOWN_LINUX_GNU_RUNNER";
    let called = fixture()
        .call_with("run -- workers race", |command| command.env(runner, "env STRANDCHECK_WORKERS=9"));
    assert_eq!(called.exits(66).prints("9\n").kinds(), [Kind::DataRace]);
}

#[test]
fn a_compile_error_is_cargo_s_own_and_an_earlier_report_stays() {
    let project = Crate::scratch("broken", "", "fn main() { let _: u8 = \"\"; }");
    project.write("r.json", "earlier");
    for command in ["run", "test", "witness"] {
        let called = project.call(&format!("{command} --json r.json")).exits(101);
        called.says("error[E0308]").says("no report file was written").omits("strandcheck:");
    }
    assert_eq!(project.read("r.json"), "earlier");
}

#[test]
fn c_code_is_a_gap_at_its_line_if_a_parallel_task_calls_it() {
    let main = r#"unsafe extern "C" { safe fn twice(x: i32) -> i32; }
        fn main() {
            print!("{}", twice(21));
            std::thread::spawn(|| twice(1)).join().unwrap(); // <- foreign
        }"#;
    let project = Crate::scratch("native", "", main);
    project.write("twice.c", "int twice(int x) { return 2 * x; }");
    assert!(
        Command::new("cc")
            .args(["-c", "-fPIC", "twice.c"])
            .current_dir(&project.root)
            .status()
            .unwrap()
            .success()
    );
    let script = r#"fn main() { println!("cargo::rustc-link-arg={}/twice.o", env!("CARGO_MANIFEST_DIR")); }"#;
    project.write("build.rs", script);
    let report = project.call("run").exits(0).prints("42").says("the foreign function `twice`").report();
    let [gap] = &report.unchecked[..] else { panic!("{report}") };
    let line = project.marked("src/main.rs", "foreign")[0].1;
    assert_eq!((gap.kind, gap.place.as_ref().unwrap().line), (GapKind::Uninstrumented, line));
}

#[test]
fn a_crate_that_also_uses_the_library_gets_one_report_and_its_guard_holds() {
    let main = "
        static mut CELLS: [u64; 2] = [0; 2];
        fn main() {
            let hits = detector::Var::new(0u64);
            let _ = detector::scope(|_| detector::join(|| hits.set(1), || hits.set(2))); // <- racy
            rayon::join(|| unsafe { CELLS[0] = 1 }, || unsafe { CELLS[0] = 2 }); // <- racy
            let meant = || detector::intended(|| unsafe { CELLS[1] = 1 });
            rayon::join(meant, meant);
        }";
    let library = concat!(env!("CARGO_MANIFEST_DIR"), "/../detector");
    let project =
        Crate::scratch("both", &format!("rayon = '1'\nstrandcheck-detector.path = {library:?}"), main);
    let called = project.call("run").exits(66);
    assert_eq!(
        (called.kinds(), called.stderr.matches("strandcheck: races").count()),
        (vec![Kind::DataRace; 2], 1)
    );
    let report = called.report();
    let lines: Vec<_> = report.findings.iter().map(|finding| finding.lines()[0]).collect();
    assert_eq!(lines, project.marked("src/main.rs", "racy"));
    assert!(matches!(&report.unchecked[..], [gap] if gap.message.contains("tracked values alone")));
}
