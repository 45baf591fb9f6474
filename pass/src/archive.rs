//! Finds the bitcode in rlibs and object files, and compiles all of it, on several threads.

use std::collections::HashSet;
use std::io::Cursor;
use std::sync::{Mutex, PoisonError};
use std::thread;

use anyhow::{Context, Result};
use ar_archive_writer::{ArchiveKind, DEFAULT_OBJECT_READER, NewArchiveMember, write_archive_to_stream};
use object::read::archive::ArchiveFile;
use object::{Object, ObjectSection};

use crate::cache::Cache;
use crate::llvm::Llvm;
use crate::module;
use crate::options::{Optimisation, Options};

/// LLVM recurses deeply on large functions.
const STACK_BYTES: usize = 64 << 20;

/// The standard library's objects are machine code, with the bitcode in a section.
fn bitcode<'a>(object: &'a [u8], options: &Options) -> Option<&'a [u8]> {
    if options.optimisation == Optimisation::Done {
        return object::File::parse(object)
            .ok()?
            .section_by_name(".llvmbc")?
            .data()
            .ok()
            .filter(|it| !it.is_empty());
    }
    object.starts_with(b"BC\xC0\xDE").then_some(object)
}

/// For each of `objects`, the hooked object file; or `None` if it has no bitcode.
pub fn compile_objects(llvm: Llvm, objects: &[&[u8]], options: &Options) -> Result<Vec<Option<Vec<u8>>>> {
    let mut results: Vec<_> = objects.iter().map(|_| Ok(None)).collect();
    let mut jobs: Vec<_> = objects
        .iter()
        .zip(&mut results)
        .filter_map(|(object, result)| Some((bitcode(object, options)?, result)))
        .collect();
    jobs.sort_by_key(|(bitcode, _)| bitcode.len());
    let threads = thread::available_parallelism().map_or(1, usize::from).min(jobs.len());
    let jobs = Mutex::new(jobs);
    let next = || jobs.lock().ok()?.pop();
    let (cache, used) = (Cache::of(options), Mutex::new(HashSet::new()));
    let compile = |bitcode: &[u8]| {
        let Some(cache) = &cache else { return module::compile(llvm, bitcode, options) };
        let entry = cache.entry(bitcode);
        used.lock().unwrap_or_else(PoisonError::into_inner).insert(entry.clone());
        Cache::load(&entry).map(Ok).unwrap_or_else(|| {
            let object = module::compile(llvm, bitcode, options)?;
            cache.store(&entry, &object).map(|()| object)
        })
    };
    let work = || std::iter::from_fn(next).for_each(|(bitcode, result)| *result = compile(bitcode).map(Some));
    thread::scope(|scope| {
        (0..threads).try_for_each(|_| {
            thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work).map(drop)
        })
    })
    .context("cannot start a thread")?;
    cache.inspect(|cache| cache.keep_only(&used.lock().unwrap_or_else(PoisonError::into_inner)));
    results.into_iter().collect()
}

/// An archive with each member that has bitcode replaced by its hooked object file; `None` if none has.
pub fn compile_archive(llvm: Llvm, archive: &[u8], options: &Options) -> Result<Option<Vec<u8>>> {
    let mut members = Vec::new();
    for member in ArchiveFile::parse(archive)?.members() {
        let member = member?;
        members.push((String::from_utf8_lossy(member.name()).into_owned(), member.data(archive)?));
    }
    let compiled =
        compile_objects(llvm, &members.iter().map(|&(_, data)| data).collect::<Vec<_>>(), options)?;
    if compiled.iter().all(Option::is_none) {
        return Ok(None);
    }
    let members: Vec<_> = (members.into_iter().zip(&compiled))
        .map(|((name, old), new)| {
            NewArchiveMember::new(new.as_deref().unwrap_or(old), &DEFAULT_OBJECT_READER, name)
        })
        .collect();
    let mut written = Cursor::new(Vec::new());
    write_archive_to_stream(&mut written, &members, ArchiveKind::Gnu, false, None)?;
    Ok(Some(written.into_inner()))
}
