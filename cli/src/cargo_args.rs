//! Cargo's own arguments. They pass through as they are, but we need to know a few of them.

use std::ffi::OsString;
use std::path::Path;

use anyhow::{Result, bail};

#[derive(Clone, Debug)]
pub struct CargoArgs(Vec<OsString>);

impl CargoArgs {
    pub fn new(args: Vec<OsString>) -> Self {
        Self(args)
    }

    pub fn all(&self) -> &[OsString] {
        &self.0
    }

    /// Whether any of these options is present, with a value or without.
    pub fn has(&self, names: &[&str]) -> bool {
        self.0
            .iter()
            .any(|arg| arg.to_string_lossy().split('=').next().is_some_and(|name| names.contains(&name)))
    }

    /// Every value of an option, in order.
    pub fn values(&self, name: &str) -> Vec<OsString> {
        self.clone().take(name)
    }

    /// Removes an option wherever it stands, as `--name value`, `--name=value` or `-nvalue`.
    pub fn take(&mut self, name: &str) -> Vec<OsString> {
        let mut values = Vec::new();
        let mut args = std::mem::take(&mut self.0).into_iter().peekable();
        while let Some(arg) = args.next() {
            match arg.to_str().and_then(|arg| arg.strip_prefix(name)) {
                // With its value missing the option stays, for cargo to complain of.
                Some("") if args.peek().is_some() => values.extend(args.next()),
                Some(rest) if rest.starts_with('=') => values.push(rest[1..].into()),
                Some(rest) if name.len() == 2 && !rest.is_empty() => values.push(rest.into()),
                _ => self.0.push(arg),
            }
        }
        values
    }

    /// The arguments of `merge`: one file or more.
    pub fn files(mut self) -> Result<Vec<Box<Path>>> {
        self.take("--color");
        self.take("--manifest-path");
        if let Some(option) = self.0.iter().find(|arg| arg.to_string_lossy().starts_with('-')) {
            bail!("`merge` has no option `{}`", option.display());
        }
        if self.0.is_empty() {
            bail!(
                "`merge` needs the JSON reports to join: cargo strandcheck merge a.json b.json --json all.json"
            );
        }
        Ok(self.0.iter().map(|file| Path::new(file).into()).collect())
    }
}

/// Where `cargo run` stops reading its own arguments: at the first word that is neither an option nor its value.
pub fn start_of_the_programs(args: &[OsString]) -> usize {
    const WITH_A_VALUE: &str = "bin example package features jobs profile target target-dir manifest-path lockfile-path \
                                message-format color config";
    const SHORT_WITH_A_VALUE: [char; 5] = ['p', 'F', 'j', 'm', 'Z'];
    let mut at = 0;
    while let Some(arg) = args.get(at).map(|arg| arg.to_string_lossy()) {
        let has_value_after = match (arg.strip_prefix("--"), arg.strip_prefix('-')) {
            (Some(long), _) => WITH_A_VALUE.split_whitespace().any(|name| name == long),
            (None, None | Some("")) => break,
            (None, Some(letters)) => letters.find(SHORT_WITH_A_VALUE) == Some(letters.len() - 1),
        };
        at += 1 + usize::from(has_value_after);
    }
    at.min(args.len())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_option_is_known_in_each_spelling() {
        let line = "--target a --target-dir d --target=b -pone -p two --test=t --tests --target";
        let mut args = CargoArgs::new(line.split(' ').map(OsString::from).collect());
        assert_eq!(args.take("--target"), ["a", "b"]);
        assert_eq!(args.take("-p"), ["one", "two"]);
        assert_eq!(args.all(), ["--target-dir", "d", "--test=t", "--tests", "--target"]);
        assert!(args.has(&["--test"]) && !args.has(&["--lib"]));
    }
}
