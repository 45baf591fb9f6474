//! The parts of cargo's `[build]` configuration that a checked build must work with.

use std::ffi::OsString;
use std::path::{self, Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result};

use crate::cargo_args::CargoArgs;
use crate::kit::{HOST, UsersTools};

pub struct BuildConfig {
    pub rustc: Option<PathBuf>,
    pub tools: UsersTools,
    /// The command that cargo starts programs with, and its arguments.
    pub runner: Vec<OsString>,
}

impl BuildConfig {
    /// Reads the environment, cargo's files and `--config`, with cargo's precedence.
    pub fn load(args: &CargoArgs) -> Result<Self> {
        let config = cargo_config2::Config::load().context("cannot read cargo's configuration")?;
        // Cargo keeps the flags from the host's crates once a target is named.
        let is_for_host = !args.has(&["--target"]) && config.build.target.is_none();
        let flags = config.rustflags(HOST).ok().flatten().filter(|_| is_for_host);
        let runner = config.runner(HOST).ok().flatten();
        let mut runner: Vec<OsString> =
            runner.into_iter().flat_map(|it| [it.path.into()].into_iter().chain(it.args)).collect();
        let mut rustc = config.build.rustc;
        let mut tools = UsersTools {
            wrapper: config.build.rustc_wrapper,
            rustdoc: config.build.rustdoc,
            host_flags: flags.map(|flags| flags.flags).unwrap_or_default(),
            has_build_dir: config.build.build_dir.is_some(),
        };
        for value in args.values("--config") {
            let file = Path::new(&value);
            // Cargo starts a file's relative paths at the folder above the file's own.
            let (text, base) = match fs::read_to_string(file) {
                Ok(text) => {
                    (text, path::absolute(file)?.ancestors().nth(2).unwrap_or(Path::new("/")).to_owned())
                }
                Err(_) => (value.to_string_lossy().into_owned(), env::current_dir()?),
            };
            // What does not parse is for cargo to complain of.
            let table: toml::Table = text.parse().unwrap_or_default();
            let get = |key| table.get("build")?.get(key);
            tools.has_build_dir |= get("build-dir").is_some();
            let is_overruled =
                ["RUSTFLAGS", "CARGO_ENCODED_RUSTFLAGS"].iter().any(|it| env::var_os(it).is_some());
            if let Some(flags) = get("rustflags").filter(|_| is_for_host && !is_overruled) {
                tools.host_flags.extend(words(flags).map(str::to_owned));
            }
            let program = |path: &str| if path.contains('/') { base.join(path) } else { path.into() };
            if let Some(given) = table.get("target").and_then(|it| it.get(HOST)?.get("runner")) {
                let path = words(given).next().map(|path| program(path).into());
                runner = path.into_iter().chain(words(given).skip(1).map(OsString::from)).collect();
            }
            for (key, variable, tool) in [
                ("rustc", "RUSTC", &mut rustc),
                ("rustc-wrapper", "RUSTC_WRAPPER", &mut tools.wrapper),
                ("rustdoc", "RUSTDOC", &mut tools.rustdoc),
            ] {
                if let Some(path) =
                    get(key).and_then(toml::Value::as_str).filter(|_| env::var_os(variable).is_none())
                {
                    *tool = (!path.is_empty()).then(|| program(path));
                }
            }
        }
        Ok(Self { rustc, tools, runner })
    }
}

/// Cargo takes a list of words as an array, or as one string.
fn words(value: &toml::Value) -> impl Iterator<Item = &str> {
    let listed = value.as_array().into_iter().flatten().filter_map(toml::Value::as_str);
    listed.chain(value.as_str().into_iter().flat_map(str::split_whitespace))
}
