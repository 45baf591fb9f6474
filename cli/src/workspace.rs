//! What we need to know of the user's workspace, from one `cargo metadata --no-deps`.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use anyhow::{Context, Result, bail};
use cargo_metadata::{Metadata, MetadataCommand, Package};
use serde_json::Value;
use strandcheck_instrument::roles::table;

use crate::cargo_args::CargoArgs;

#[derive(Debug, Default)]
pub struct Workspace {
    pub root: PathBuf,
    pub target_dir: PathBuf,
    /// The workspace's defaults, then those of the package that the call is about.
    pub tables: Vec<Table>,
    /// Selected packages with defaults that cannot apply, because the call is about several.
    pub passed_over: Vec<String>,
    /// The folders of the members that have the name of a known crate, and are the user's program all the same.
    pub namesakes: Vec<String>,
}

/// A `metadata.strandcheck` table.
#[derive(Debug)]
pub struct Table {
    /// `workspace` or `package`.
    pub section: &'static str,
    pub manifest: PathBuf,
    pub value: Value,
}

impl Workspace {
    pub fn find(args: &CargoArgs) -> Result<Self> {
        let mut command = MetadataCommand::new().no_deps().cargo_command();
        for option in ["--manifest-path", "--config"] {
            command.args(args.values(option).into_iter().flat_map(|value| [option.into(), value]));
        }
        let output = command.stdin(Stdio::null()).output().context("cannot start cargo")?;
        if !output.status.success() {
            bail!("{}", String::from_utf8_lossy(&output.stderr).trim().trim_start_matches("error: "));
        }
        let metadata =
            serde_json::from_slice(&output.stdout).context("cannot read what `cargo metadata` says")?;
        Ok(Self::new(&metadata, args))
    }

    /// As [`find`](Self::find), but the current folder will do when there is no manifest.
    pub fn find_if_any(args: &CargoArgs) -> Result<Self> {
        let here = env::current_dir().context("cannot tell the current folder")?;
        if args.has(&["--manifest-path"])
            || here.ancestors().any(|folder| folder.join("Cargo.toml").is_file())
        {
            return Self::find(args);
        }
        Ok(Self { root: here, ..Self::default() })
    }

    /// The way from the root of the git repository that it is in, if any, to its own.
    pub fn folder_in_repository(&self) -> String {
        let repository = self.root.ancestors().find(|folder| folder.join(".git").exists());
        repository
            .and_then(|it| self.root.strip_prefix(it).ok())
            .unwrap_or(Path::new(""))
            .to_string_lossy()
            .into_owned()
    }

    fn new(metadata: &Metadata, args: &CargoArgs) -> Self {
        let table = |section, manifest: &Path, metadata: &Value| {
            Some(Table {
                section,
                manifest: manifest.to_owned(),
                value: metadata.get("strandcheck")?.clone(),
            })
        };
        let table_of =
            |package: &Package| table("package", package.manifest_path.as_ref(), &package.metadata);
        let root = PathBuf::from(&metadata.workspace_root);
        let selected = selected(metadata, args);
        let subject = match selected[..] {
            [only] => Some(only),
            _ => metadata.root_package().filter(|root| selected.iter().any(|package| package.id == root.id)),
        };
        let shared = table("workspace", &root.join("Cargo.toml"), &metadata.workspace_metadata);
        let others = selected.iter().filter(|package| subject.is_none_or(|subject| subject.id != package.id));
        Self {
            tables: shared.into_iter().chain(subject.and_then(table_of)).collect(),
            passed_over: others
                .filter(|other| table_of(other).is_some())
                .map(|p| p.name.to_string())
                .collect(),
            namesakes: (metadata.workspace_packages().iter())
                .filter(|member| table::find(&member.name, "").is_some())
                .filter_map(|member| Some(member.manifest_path.parent()?.to_string()))
                .collect(),
            target_dir: args
                .values("--target-dir")
                .pop()
                .map_or((&metadata.target_directory).into(), Into::into),
            root,
        }
    }
}

/// The members that cargo will pick. A pattern in `-p` is taken to mean them all.
fn selected<'a>(metadata: &'a Metadata, args: &CargoArgs) -> Vec<&'a Package> {
    let names = |options: &[&str]| -> Vec<String> {
        let specs = options.iter().flat_map(|option| args.values(option));
        specs.map(|spec| spec.to_string_lossy().split('@').next().unwrap_or_default().to_owned()).collect()
    };
    let (wanted, excluded) = (names(&["-p", "--package"]), names(&["--exclude"]));
    let mut packages = metadata.workspace_packages();
    if args.has(&["--workspace", "--all"]) || wanted.iter().any(|name| name.contains(['*', '?', '['])) {
        packages.retain(|package| !excluded.contains(&package.name));
    } else if !wanted.is_empty() {
        packages.retain(|package| wanted.contains(&package.name));
    } else if metadata.workspace_default_members.is_available() {
        packages = metadata.workspace_default_packages();
    }
    packages
}
