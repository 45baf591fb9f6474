//! A report as SARIF 2.1.0, which code-scanning services read.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use crate::groups::own_place;
use crate::wording;
use crate::{Access, Deadlock, Finding, Kind, Place, Report, Witness};

/// Each rule's id and level, what it is in a sentence and in full, and what to do about it.
const RULES: [[&str; 5]; 4] = [
    [
        "data-race",
        "error",
        "Two parallel tasks touch the same memory, one writes, and nothing orders them.",
        "Forks, joins, messages and locks leave the two accesses free to happen at once, and one is not atomic. That is undefined behaviour, whether or not they met in this run.",
        "Give each task its own part of the memory, hold one lock at both accesses, or join between them.",
    ],
    [
        "order-dependence",
        "warning",
        "The result may depend on which of two parallel tasks comes first.",
        "The two accesses did not happen at once, but the schedule picks their order, and they do not commute.",
        "If the order matters, return each task's result and collect or reduce them. `cargo strandcheck witness` shows whether it does.",
    ],
    [
        "witness",
        "error",
        "Two schedules of one program and input gave different results.",
        "The program was run under schedules that rayon may choose, and its output, its files or its exit status differed.",
        "Run the two commands in the message, and compare what they do.",
    ],
    [
        "deadlock",
        "error",
        "Some schedule has a wait that never ends.",
        "A lock is held while its worker may start a task that wants it, locks are taken in a cycle, or this run did hang.",
        "Do parallel work before taking a lock, and take locks in one order everywhere.",
    ],
];

impl Report {
    /// The report as a SARIF 2.1.0 log. Relative paths are given against `%SRCROOT%`, the workspace root.
    ///
    /// Suppressed findings are left out, since code-scanning services would open alerts for them.
    pub fn to_sarif(&self) -> String {
        self.to_sarif_in("")
    }

    /// The same, for a workspace that is in this `folder` of its repository, whose root `%SRCROOT%` then is.
    pub fn to_sarif_in(&self, folder: &str) -> String {
        let rules = RULES.map(|[id, level, short, full, help]| {
            json!({
                "id": id,
                "shortDescription": { "text": short },
                "fullDescription": { "text": full },
                "help": { "text": help },
                "defaultConfiguration": { "level": level },
            })
        });
        let findings = self.findings.iter().map(|finding| (result(finding), finding.known));
        let all: Vec<_> = (findings.chain(self.deadlocks.iter().map(|it| (deadlock(it, false), it.known))))
            .chain(self.suspected_deadlocks.iter().map(|it| (deadlock(it, true), it.known)))
            .chain(self.witnesses.iter().map(|it| (witness(it, false), false)))
            .chain(self.timing_witnesses.iter().map(|it| (witness(it, true), false)))
            .collect();
        let compared = all.iter().any(|(_, known)| *known);
        let mut results = Vec::new();
        for (mut result, known) in all {
            if compared {
                result["baselineState"] = json!(if known { "unchanged" } else { "new" });
            }
            results.push(result);
        }
        let gaps = self.unchecked.iter().map(|gap| {
            let locations: Vec<_> = gap.place.iter().map(location).collect();
            json!({ "level": "warning", "message": message(&gap.message), "locations": locations })
        });
        let notes = wording::remarks(self)
            .into_iter()
            .map(|note| json!({ "level": "note", "message": message(&note) }));
        let mut log = json!({
            "$schema": "https://json.schemastore.org/sarif-2.1.0.json",
            "version": "2.1.0",
            "runs": [{
                "tool": { "driver": { "name": "Strandcheck", "version": env!("CARGO_PKG_VERSION"), "rules": rules } },
                "columnKind": "unicodeCodePoints",
                "invocations": [{
                    "executionSuccessful": true,
                    "toolExecutionNotifications": gaps.chain(notes).collect::<Vec<_>>(),
                }],
                "results": results,
                "properties": { "verdict": self.verdict() },
            }],
        });
        if !folder.is_empty() {
            put_into(&mut log, &encoded(folder.trim_end_matches('/')));
        }
        format!("{log:#}\n")
    }
}

/// Puts `folder` before each relative path.
fn put_into(value: &mut Value, folder: &str) {
    match value {
        Value::Object(location) if location.contains_key("uriBaseId") => {
            location["uri"] = json!(format!("{folder}/{}", location["uri"].as_str().unwrap_or_default()));
        }
        Value::Object(fields) => fields.values_mut().for_each(|value| put_into(value, folder)),
        Value::Array(values) => values.iter_mut().for_each(|value| put_into(value, folder)),
        _ => {}
    }
}

fn deadlock(deadlock: &Deadlock, is_suspect: bool) -> Value {
    let steps = wording::deadlocks::steps(deadlock);
    let related = (1..).zip(&steps).map(|(id, (step, label))| {
        let mut related = location(&own_place(&step.place));
        (related["id"], related["message"]) = (json!(id), message(label));
        related
    });
    let told = steps
        .iter()
        .map(|(step, label)| format!("{} at {}", label.trim_end_matches(" here"), wording::at(&step.place)));
    let (headline, help) = (wording::deadlocks::headline(deadlock), wording::deadlocks::help(deadlock));
    let help = [wording::deadlocks::notes(deadlock, is_suspect), vec![help.to_owned()]].concat().join("; ");
    let first = steps
        .first()
        .map_or_else(|| position("Cargo.toml", 1, 0), |(step, _)| location(&own_place(&step.place)));
    json!({
        "ruleId": "deadlock",
        "level": if is_suspect { "warning" } else { "error" },
        "message": message(&format!("{headline}: {}; {help}", Vec::from_iter(told).join(", "))),
        "locations": [first],
        "relatedLocations": related.collect::<Vec<_>>(),
    })
}

fn result(finding: &Finding) -> Value {
    let [first, second] = &finding.accesses;
    let describe = |access: &Access| format!("{} at {}", wording::action(access), wording::at(&access.place));
    let text = format!(
        "{}: {} and {}; {}",
        wording::headline(finding),
        describe(first),
        describe(second),
        [wording::notes(finding), vec![wording::help(finding).to_owned()]].concat().join("; "),
    );
    let related = [
        (Some(&second.place), format!("the other task's {}", wording::action(second))),
        (finding.fork.as_ref(), "the tasks part here".to_owned()),
        (
            finding.memory.as_ref().and_then(|memory| memory.created.as_ref()),
            "the memory is made here".to_owned(),
        ),
    ];
    let related = (1..).zip(related).filter_map(|(id, (place, text))| {
        let mut related = location(place?);
        (related["id"], related["message"]) = (json!(id), message(&text));
        Some(related)
    });
    let mut stacks: Vec<_> =
        [(first, "one"), (second, "the other")].map(|(access, who)| stack(access, who)).into();
    stacks.retain(|stack| stack["frames"][0].is_object());
    json!({
        "ruleId": finding.kind.name(),
        "level": if finding.kind == Kind::DataRace { "error" } else { "warning" },
        "message": message(&text),
        "locations": [location(&own_place(&first.place))],
        "relatedLocations": related.collect::<Vec<_>>(),
        "stacks": stacks,
        "occurrenceCount": finding.count.max(1),
    })
}

/// A witness has no line, and services drop a result with no location, so it stands at the manifest.
fn witness(witness: &Witness, is_timing: bool) -> Value {
    let runs = wording::schedules::runs(witness).join("; ");
    let text = format!("{}; {runs}", wording::schedules::headline(witness, is_timing));
    let level = if is_timing { "warning" } else { "error" };
    let locations = [position("Cargo.toml", 1, 0)];
    json!({ "ruleId": "witness", "level": level, "message": message(&text), "locations": locations })
}

fn stack(access: &Access, who: &str) -> Value {
    let frames = wording::user_frames(&access.place).map(|frame| {
        let mut location = position(&frame.file, frame.line, frame.column);
        location["logicalLocations"] = json!([{ "fullyQualifiedName": frame.function }]);
        json!({ "location": location })
    });
    let text = format!("{who} task's {}", wording::action(access));
    json!({ "message": message(&text), "frames": frames.collect::<Vec<_>>() })
}

/// In a SARIF message, square brackets make links and braces make placeholders.
fn message(text: &str) -> Value {
    let unlinked = wording::printable(text).replace('\\', "\\\\").replace('[', "\\[").replace(']', "\\]");
    json!({ "text": unlinked.replace('{', "{{").replace('}', "}}") })
}

fn location(place: &Place) -> Value {
    position(&place.file, place.line, place.column)
}

fn encoded(file: &str) -> String {
    let path = if cfg!(windows) { file.replace('\\', "/") } else { file.to_owned() };
    const RESERVED: &AsciiSet =
        &NON_ALPHANUMERIC.remove(b'/').remove(b'-').remove(b'.').remove(b'_').remove(b'~');
    utf8_percent_encode(&path, RESERVED).to_string()
}

fn position(file: &str, line: u32, column: u32) -> Value {
    if file.is_empty() {
        return json!({});
    }
    let uri = encoded(file);
    let artifact = match std::path::Path::new(file).has_root() {
        true => json!({ "uri": format!("file:///{}", uri.trim_start_matches('/')) }),
        false => json!({ "uri": uri, "uriBaseId": "%SRCROOT%" }),
    };
    let mut physical = json!({ "artifactLocation": artifact });
    match (line, column) {
        (0, _) => {}
        (_, 0) => physical["region"] = json!({ "startLine": line }),
        _ => physical["region"] = json!({ "startLine": line, "startColumn": column }),
    }
    json!({ "physicalLocation": physical })
}
