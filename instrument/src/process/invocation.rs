//! How this process was started, and by whom.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::sync::LazyLock;
use std::{env, fs};

use strandcheck_report::journal::{self, Start};

type Environment = HashMap<OsString, OsString>;

/// The environment of the nearest process that the command has given one. A program may clear its child's.
static ENVIRONMENT: LazyLock<Environment> = LazyLock::new(|| {
    let mut all = [env::vars_os().collect()].into_iter().chain(lineage().skip(1).map(environment_of));
    all.find(|it: &Environment| it.contains_key(OsStr::new(journal::FOLDER)))
        .unwrap_or_else(|| env::vars_os().collect())
});

/// One of the command's settings.
pub fn variable(name: &str) -> Option<&'static OsString> {
    ENVIRONMENT.get(OsStr::new(name)).filter(|text| !text.is_empty())
}

/// This process and its ancestors.
pub fn lineage() -> impl Iterator<Item = u32> {
    let parent = |process: &u32| {
        let status = fs::read(format!("/proc/{process}/status")).ok()?;
        let status = String::from_utf8_lossy(&status);
        let parent = status.lines().find_map(|line| line.strip_prefix("PPid:")?.trim().parse().ok());
        parent.filter(|&parent| parent != 0)
    };
    std::iter::successors(Some(std::process::id()), parent)
}

/// One of the kernel's lists of strings, in which each ends in NUL.
fn strings(process: impl std::fmt::Display, list: &str) -> Vec<OsString> {
    let bytes = fs::read(format!("/proc/{process}/{list}")).unwrap_or_default();
    bytes.split_inclusive(|&byte| byte == 0).map(|it| OsStr::from_bytes(&it[..it.len() - 1]).into()).collect()
}

fn environment_of(process: u32) -> Environment {
    let pair = |entry: OsString| {
        let (name, value) =
            entry.as_bytes().split_at(entry.as_bytes().iter().position(|&byte| byte == b'=')?);
        Some((OsStr::from_bytes(name).to_owned(), OsStr::from_bytes(&value[1..]).to_owned()))
    };
    strings(process, "environ").into_iter().filter_map(pair).collect()
}

pub fn arguments() -> Vec<OsString> {
    strings("self", "cmdline").into_iter().skip(1).collect()
}

pub fn describe() -> Start {
    let command = variable(journal::COMMAND).and_then(|it| it.to_str()?.parse().ok());
    let settings = ENVIRONMENT.clone().into_iter().filter(|it| it.0.as_bytes().starts_with(b"STRANDCHECK_"));
    let own: Environment = env::vars_os().chain(settings).collect();
    let commands = command.map(environment_of);
    let changes = |before: Environment| {
        let removed = before.keys().filter(|name| !own.contains_key(*name)).map(|name| (name.clone(), None));
        let set = own.iter().filter(|(name, value)| before.get(*name) != Some(value));
        set.map(|(name, value)| (name.clone(), Some(value.clone()))).chain(removed).collect()
    };
    Start {
        executable: env::current_exe().unwrap_or_default().into(),
        arguments: arguments(),
        folder: env::current_dir().unwrap_or_default().into(),
        environment: commands.map(changes).unwrap_or_default(),
        lineage: lineage().take_while(|&process| Some(process) != command).collect(),
    }
}
