//! Ways of linking that cargo allows, and the caches that a checked build keeps.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use crate::build::RACE;
use crate::harness::Crate;

fn racy(name: &str, manifest: &str) -> Crate {
    Crate::scratch(name, manifest, &format!("{RACE}\nfn main() {{ race() }}"))
}

fn files_below(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files_below(&path) } else { vec![path] }).collect()
}

/// As in a Python or Node extension, whose tests link only because the linker drops what calls the host.
#[test]
fn unused_code_may_name_a_missing_symbol() {
    let main = format!("{RACE}\nfn main() {{ inner::used(std::env::args().len()); race() }}");
    let project = Crate::scratch("extension", "inner.path = 'inner'", &main);
    project.write("inner/Cargo.toml", "[package]\nname = 'inner'\nedition = '2021'");
    let arms = |call: &str| (0..9).map(|n| format!("{n} => {call}(&[{n}; {n}]),")).collect::<String>();
    let library = format!(
        r#"extern "C" {{ fn only_in_the_host(numbers: *const [u8]); }}
        pub static METHODS: [fn(usize); 1] = [|n| unsafe {{ match n {{ {} _ => {{}} }} }}];
        pub static NAMES: [&str; 1] = ["used"];
        #[inline(never)]
        fn show(numbers: &[u8]) {{ print!("{{}} {{numbers:?}}", std::hint::black_box(&NAMES)[0]) }}
        #[inline(never)]
        pub fn used(n: usize) {{ match n {{ {} _ => {{}} }} }}"#,
        arms("only_in_the_host"),
        arms("show")
    );
    project.write("inner/src/lib.rs", library);
    for words in ["run", "run --release"] {
        project.call(words).exits(66).prints("used [1]");
    }
}

#[test]
fn a_dylib_is_checked() {
    let project = Crate::scratch("dynamic", "shared.path = 'shared'", "fn main() { shared::run() }");
    project.write(
        "shared/Cargo.toml",
        "[package]\nname = 'shared'\nedition = '2024'\n[lib]\ncrate-type = ['dylib']",
    );
    project.write("shared/src/lib.rs", format!("{RACE}\npub fn run() {{ race() }}"));
    let report = project.call("run").exits(66).report();
    assert_eq!(report.findings[0].lines()[0], project.marked("shared/src/lib.rs", "race")[0]);
    assert_eq!(report.unchecked, []);
}

#[test]
fn a_cdylib_may_forbid_undefined_symbols() {
    let project =
        Crate::scratch("defined", "[lib]\ncrate-type = ['cdylib', 'rlib']", "fn main() { defined::run() }");
    project
        .write("src/lib.rs", format!("{RACE}\n#[unsafe(no_mangle)]\npub extern \"C\" fn run() {{ race() }}"));
    project.write("build.rs", "fn main() { println!(\"cargo::rustc-cdylib-link-arg=-Wl,-z,defs\") }");
    project.call("run").exits(66);
}

#[test]
fn static_and_dynamic_runtimes_are_checked_or_refused() {
    let project = racy("runtimes", "");
    let with = |flags| project.call_with("run", |it| it.env("RUSTFLAGS", flags));
    with("-Ctarget-feature=+crt-static -Crelocation-model=static").exits(66);
    with("-C prefer-dynamic").exits(66);
    with("-Clink-arg=-static").exits(101).says("cannot be linked with `-static`");
}

#[test]
fn remapped_paths_are_quoted_and_the_program_still_sees_them() {
    let project =
        Crate::scratch("remapped", "", &format!("{RACE}\nfn main() {{ print!(\"{{}}\", file!()); race() }}"));
    let whole = format!("{}=/build", project.root.display());
    for (remap, file) in [(&*whole, "src/main.rs"), ("src=code", "code/main.rs")] {
        let called = project
            .call_with("run", |it| it.env("CARGO_ENCODED_RUSTFLAGS", format!("--remap-path-prefix={remap}")));
        let report = called.exits(66).prints(file).says("black_box(&raw mut CELL) = i").report();
        assert_eq!(report.findings[0].lines()[0], project.marked("src/main.rs", "race")[0], "{file}");
    }
}

#[test]
fn the_cache_of_the_standard_library_may_be_killed_shared_damaged_and_deleted() {
    let (cache, project) = (tempfile::tempdir().unwrap(), racy("cached", ""));
    let start = || {
        let mut command = project.command("run");
        command.env("XDG_CACHE_HOME", cache.path()).env("CARGO_TARGET_DIR", project.root.join("target"));
        command.stderr(std::process::Stdio::piped()).spawn().unwrap()
    };
    let finds_the_race = |child: std::process::Child| {
        let output = child.wait_with_output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(66) && stderr.contains("1 data race"), "{stderr}");
    };
    let mut killed = start();
    let mut lines = std::io::BufRead::lines(std::io::BufReader::new(killed.stderr.take().unwrap()));
    assert!(lines.any(|line| line.unwrap().contains("Hooking")));
    killed.kill().and_then(|()| killed.wait()).unwrap();
    [start(), start()].into_iter().for_each(finds_the_race);

    // A build script runs after the command has looked at the cache, and before the link.
    let library = |start: &str| {
        let is_it = |path: &PathBuf| path.file_name().unwrap().to_str().unwrap().starts_with(start);
        files_below(cache.path())
            .into_iter()
            .find(|it| is_it(it) && it.extension().unwrap() == "rlib")
            .unwrap()
    };
    let (deleted, damaged) = (library("liballoc-"), library("libpanic_unwind-"));
    let whole = [&deleted, &damaged].map(|path| fs::read(path).unwrap().len());
    let script = format!(
        "fn main() {{ std::fs::remove_file({deleted:?}).unwrap(); std::fs::write({damaged:?}, \"!<arch>\\n\").unwrap() }}"
    );
    project.write("build.rs", script);
    finds_the_race(start());
    assert_eq!([&deleted, &damaged].map(|path| fs::read(path).unwrap().len()), whole);
}

#[test]
fn an_edit_compiles_only_the_units_that_it_changes() {
    let main = "mod one; mod two; fn main() { print!(\"{}\", one::get() + two::get()) }";
    let project = Crate::scratch("edited", "", main);
    let write =
        |file, number| project.write(file, format!("#[inline(never)] pub fn get() -> u32 {{ {number} }}"));
    let objects = |printed| {
        project.call_with("run", |it| it.env("CARGO_INCREMENTAL", "1")).exits(0).prints(printed);
        let kits = fs::read_dir(crate::harness::target_dir().join("strandcheck")).unwrap();
        let folders =
            kits.filter_map(|kit| fs::read_dir(kit.unwrap().path().join("kit/objects")).ok()).flatten();
        let own =
            folders.map(Result::unwrap).filter(|it| it.file_name().to_str().unwrap().starts_with("edited-"));
        let files = own.flat_map(|folder| files_below(&folder.path()));
        files
            .map(|path| (path.clone(), path.metadata().unwrap().modified().unwrap()))
            .collect::<BTreeMap<_, _>>()
    };
    write("src/one.rs", 1);
    write("src/two.rs", 20);
    let before = objects("21");
    write("src/one.rs", 2);
    let after = objects("22");
    let new: Vec<_> = after.iter().filter(|(path, time)| before.get(*path) != Some(time)).collect();
    assert_eq!((new.len(), after.len()), (1, before.len()));
    assert!(after.len() >= 3);

    fs::write(new[0].0, "damaged").unwrap();
    write("src/two.rs", 30);
    objects("32");
}

#[test]
fn c_code_may_jump_out_of_a_callback_and_start_small_threads() {
    let main = r#"#[link(name = "guard", kind = "static")]
        unsafe extern "C" { fn guarded(step: extern "C" fn(u32)); fn give_up(); fn on_a_small_thread() -> i32; }
        fn descend(depth: u32) { if depth == 0 { unsafe { give_up() } } else { descend(depth - 1) } }
        extern "C" fn step(round: u32) {
            drop(std::hint::black_box(vec![[u64::MAX; 500]]));
            descend(round % 7);
        }
        fn main() {
            std::thread::spawn(|| unsafe { guarded(step) }).join().unwrap();
            print!("{}", unsafe { on_a_small_thread() });
        }"#;
    let project = Crate::scratch("jumping", "", main);
    project.write("build.rs", r#"fn main() { println!("cargo::rustc-link-search=.") }"#);
    let library = "#include <pthread.h>\n#include <setjmp.h>\n#include <stdlib.h>\n#include <string.h>
        static jmp_buf back;
        void give_up(void) { longjmp(back, 1); }
        static void scribble(void) { char bytes[1 << 15]; memset(bytes, 0x55, sizeof bytes); free(malloc(9)); }
        void guarded(void (*step)(unsigned)) { for (unsigned i = 0; i < 20; i++) { if (!setjmp(back)) step(i); scribble(); } }
        static void *work(void *it) { scribble(); return it; }
        int on_a_small_thread(void) {
            pthread_attr_t small; pthread_t id;
            pthread_attr_init(&small); pthread_attr_setstacksize(&small, 48 << 10);
            return pthread_create(&id, &small, work, 0) ?: pthread_join(id, 0);
        }";
    project.write("guard.c", library);
    let build = ["-c", "cc -c -fPIC -fno-builtin guard.c && ar rcs libguard.a guard.o"];
    assert!(
        std::process::Command::new("sh").args(build).current_dir(&project.root).status().unwrap().success()
    );
    project.call("run").exits(0).prints("0");
}
