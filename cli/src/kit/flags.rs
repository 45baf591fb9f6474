//! The compiler flags of a checked build: rustc is to leave unoptimised bitcode, and to link through us.

use std::ffi::OsString;
use std::fs;
use std::path::Path;

use anyhow::Result;
use strandcheck_pass::{Optimisation, Options, Remaps};

/// The name of the link in the kit by which this executable knows that it is the linker.
pub const LINKER: &str = "strandcheck-linker";
const OURS: &str = "--strandcheck=";

/// The options that a checked build must have its own way. Link-time optimisation and coverage counters are passes
/// of rustc's that it no longer runs, reports name statics by their symbols, and the shared standard library has no hooks.
const OVERRULED: [&str; 9] = [
    "prefer-dynamic",
    "lto",
    "linker-plugin-lto",
    "embed-bitcode",
    "instrument-coverage",
    "strip",
    "split-debuginfo",
    "debuginfo",
    "linker",
];

/// One call of rustc, with each `-C` joined to its option.
pub struct Arguments(pub Vec<OsString>);

impl Arguments {
    pub fn new(arguments: impl IntoIterator<Item = OsString>) -> Self {
        let (mut joined, mut arguments) = (Vec::new(), arguments.into_iter());
        while let Some(mut argument) = arguments.next() {
            if argument == "--codegen" {
                argument = "-C".into();
            }
            if argument == "-C" {
                argument.push(arguments.next().unwrap_or_default());
            }
            joined.push(argument);
        }
        Self(joined)
    }

    /// The values of a long option.
    pub fn values<'a>(&'a self, option: &'a str) -> impl Iterator<Item = &'a str> {
        let apart =
            self.0.windows(2).filter(move |pair| pair[0] == option).filter_map(|pair| pair[1].to_str());
        apart.chain(self.0.iter().filter_map(move |it| it.to_str()?.strip_prefix(option)?.strip_prefix('=')))
    }

    pub fn has(&self, flag: &str) -> bool {
        self.0.iter().any(|argument| argument == flag)
    }

    /// The crate's root file.
    pub fn source(&mut self) -> Option<&mut OsString> {
        self.0
            .iter_mut()
            .find(|it| !it.as_encoded_bytes().starts_with(b"-") && it.as_encoded_bytes().ends_with(b".rs"))
    }

    pub fn add(&mut self, arguments: impl IntoIterator<Item = impl Into<OsString>>) {
        self.0.extend(arguments.into_iter().map(Into::into));
    }

    fn remove(&mut self, option: &str) {
        let name =
            |argument: &OsString| Some(argument.to_str()?.strip_prefix("-C")?.split('=').next()? == option);
        self.0.retain(|argument| name(argument) != Some(true));
    }

    pub fn remap(&mut self, from: &Path, to: &Path) {
        let parts = ["--remap-path-prefix=".as_ref(), from.as_os_str(), "=".as_ref(), to.as_os_str()];
        self.0.push(parts.into_iter().collect());
    }

    /// For a crate of Strandcheck's own, which nobody debugs.
    pub fn optimise(&mut self) {
        self.0.retain(|argument| argument != "-O");
        ["opt-level", "incremental"].iter().for_each(|option| self.remove(option));
        self.add(["-Copt-level=2", "--cfg=strandcheck"]);
    }

    /// Asks for bitcode, and returns how the pass is to compile it.
    pub fn leave_to_the_pass(&mut self, kit: &Path) -> Options {
        let level = self.values("-Copt-level").last().and_then(|it| it.chars().next());
        let level = level.or(self.has("-O").then_some('3')).filter(|&level| level != '0');
        let debug = self.values("-Cdebuginfo").last().or(self.has("-g").then_some("2"));
        let (is_full, is_wanted) =
            (matches!(debug, Some("2" | "full")), !matches!(debug, None | Some("0" | "none")));
        let remaps = self.values("--remap-path-prefix").filter_map(|it| it.rsplit_once('='));
        // Only a crate that is being edited is incremental.
        let cache =
            self.values("-Cincremental").last().zip(self.values("--crate-name").last()).map(|(_, name)| {
                let unit = self.values("-Cmetadata").last().unwrap_or_default();
                kit.join("objects").join(format!("{name}-{unit}"))
            });
        let options = Options {
            optimisation: level.map_or(Optimisation::None, Optimisation::Level),
            keeps_debug_information: is_wanted,
            remaps: Remaps(remaps.map(|(real, shown)| (real.into(), shown.into())).collect()),
            cache,
        };
        let own_linker = self.values("-Clinker").last().unwrap_or("cc").to_owned();

        self.0.retain(|argument| argument != "-g");
        OVERRULED.iter().for_each(|option| self.remove(option));
        if level.is_some() && options.cache.is_none() {
            // With no link-time optimisation, only one unit gets all that can be inlined before it is hooked.
            self.remove("codegen-units");
            self.add(["-Ccodegen-units=1"]);
        }
        self.link_crates_statically();
        // The pass takes its lines and names from the debug information.
        self.add([
            "-Clinker-plugin-lto",
            "-Cno-prepopulate-passes",
            if is_full { "-Cdebuginfo=2" } else { "-Cdebuginfo=1" },
        ]);
        self.0.push(["-Clinker=".as_ref(), kit.join(LINKER).as_os_str()].into_iter().collect());
        self.add([format!("-Clink-arg={}", for_linker(&options, &own_linker))]);
        options
    }

    /// A Rust `dylib` brings the shared standard library along, which has no hooks. So each is built as an rlib too,
    /// and programs link that. The C library stays shared, since the engine replaces some of its functions.
    fn link_crates_statically(&mut self) {
        let kinds: Vec<&str> = self.values("--crate-type").collect();
        if kinds.contains(&"dylib") && !kinds.iter().any(|kind| ["lib", "rlib"].contains(kind)) {
            self.add(["--crate-type=rlib"]);
        }
        for at in 1..self.0.len() {
            let rlib = self.0[at].to_str().and_then(|it| Some(format!("{}.rlib", it.strip_suffix(".so")?)));
            let exists =
                |rlib: &String| rlib.split_once('=').is_some_and(|(_, path)| Path::new(path).exists());
            if let Some(rlib) = rlib.filter(|rlib| self.0[at - 1] == "--extern" && exists(rlib)) {
                self.0[at] = rlib.into();
            }
        }
        for argument in &mut self.0 {
            if let Some(features) = argument.to_str().filter(|it| it.starts_with("-Ctarget-feature=")) {
                *argument = features.replace("+crt-static", "-crt-static").into();
            }
        }
    }
}

/// What the rustc wrapper tells our linker: how to compile, and the real linker.
fn for_linker(options: &Options, linker: &str) -> String {
    format!("{OURS}{}", serde_json::json!((options, linker)))
}

pub fn parse_for_linker(argument: &OsString) -> Option<(Options, String)> {
    serde_json::from_str(argument.to_str()?.strip_prefix(OURS)?).ok()
}

/// Replaces each `@file` by the arguments in that file.
pub fn expand(given: &[OsString]) -> Result<Vec<OsString>> {
    let mut arguments = Vec::new();
    for argument in given {
        match argument.to_str().and_then(|it| it.strip_prefix('@')) {
            Some(path) => arguments.extend(fs::read_to_string(path)?.lines().map(OsString::from)),
            None => arguments.push(argument.clone()),
        }
    }
    Ok(arguments)
}
