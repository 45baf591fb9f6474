//! Defaults from `[workspace.metadata.strandcheck]` and `[package.metadata.strandcheck]`.
//!
//! Each key becomes the argument of the same name, so that it is checked exactly as a typed one is.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};

use anyhow::{Context, Result, anyhow, bail};
use clap::{CommandFactory, Parser};
use serde_json::Value;

use super::Options;
use crate::workspace::Table;

/// The arguments that the tables stand for. A key in a later table replaces that in an earlier one.
pub fn arguments(tables: &[Table]) -> Result<Vec<OsString>> {
    let mut by_key = BTreeMap::new();
    for table in tables {
        let place = || format!("in [{}.metadata.strandcheck] of {}", table.section, table.manifest.display());
        for (key, value) in table.value.as_object().context("expected a table").with_context(place)? {
            let key = key.replace('_', "-");
            let arguments = entry(table, &key, value).with_context(place)?;
            by_key.insert(key, arguments);
        }
    }
    Ok(by_key.into_values().flatten().collect())
}

fn entry(table: &Table, key: &str, value: &Value) -> Result<Vec<OsString>> {
    let command = Options::command();
    let known = || command.get_arguments().filter(|option| option.get_long() != Some("no-defaults"));
    let Some(option) = known().find(|option| option.get_long() == Some(key)) else {
        let keys: Vec<_> = known().filter_map(|option| option.get_long()).collect();
        bail!("`{key}` is not a key; the keys are {}", keys.join(", "));
    };
    let is_file = option.get_value_names().is_some_and(|names| names[0] == "FILE");
    let one = |value: &Value| {
        let text: OsString = match value {
            Value::String(path) if is_file => table.manifest.with_file_name("").join(path).into(),
            Value::String(text) => text.into(),
            Value::Number(number) if !is_file => number.to_string().into(),
            _ => bail!("`{key}` cannot be {value}"),
        };
        argument(key, Some(&text))
    };
    match (option.get_action().takes_values(), value) {
        (false, Value::Bool(on)) => on.then(|| argument(key, None)).into_iter().collect(),
        (false, _) => bail!("`{key}` must be true or false"),
        (true, Value::Array(values)) if key == "deny" || key == "compare" => values.iter().map(one).collect(),
        (true, _) => Ok(vec![one(value)?]),
    }
}

/// `--option=value`, if the option accepts that value.
pub fn argument(option: &str, value: Option<&OsStr>) -> Result<OsString> {
    let mut argument = OsString::from(format!("--{option}"));
    if let Some(value) = value {
        argument.extend([OsStr::new("="), value]);
    }
    match Options::try_parse_from([&argument]) {
        Ok(_) => Ok(argument),
        Err(error) => {
            let text = error.to_string();
            let reason = text.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
            Err(anyhow!("{}", reason.replace("\n ", "")))
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn table(section: &'static str, manifest: &str, value: Value) -> Table {
        Table { section, manifest: manifest.into(), value }
    }

    #[test]
    fn the_package_overrides_the_workspace_and_paths_start_at_their_manifest() {
        let tables = [
            table("workspace", "/w/Cargo.toml", json!({ "workers": 2, "stats": true, "baseline": "b.json" })),
            table(
                "package",
                "/w/a/Cargo.toml",
                json!({ "stats": false, "deny": ["incomplete"], "html": "r" }),
            ),
        ];
        let expected = ["--baseline=/w/b.json", "--deny=incomplete", "--html=/w/a/r", "--workers=2"];
        assert_eq!(arguments(&tables).unwrap(), expected);
    }

    #[test]
    fn a_bad_entry_is_named_with_its_manifest() {
        for (value, words) in [
            (json!({ "wokers": 2 }), "`wokers` is not a key; the keys are workers"),
            (json!({ "workers": 0 }), "1 or more"),
            (json!({ "stats": "yes" }), "true or false"),
            (json!({ "baseline": 3 }), "cannot be 3"),
            (json!({ "deny": ["all"] }), "order-dependence, incomplete"),
            (json!("fast"), "expected a table"),
        ] {
            let error = format!("{:#}", arguments(&[table("package", "/w/Cargo.toml", value)]).unwrap_err());
            assert!(error.contains(words) && error.contains("/w/Cargo.toml"), "{error}");
        }
    }
}
