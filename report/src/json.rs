//! The saved form of a report.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Report, Verdict};

/// The version that we write, and the newest that we read. Adding a field does not change it.
const VERSION: u64 = 1;

/// Why a saved report could not be read.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ReadError {
    /// The text is empty, or ends before the report does.
    CutOff,
    /// A later Strandcheck wrote it, in this version of the format.
    Newer(u64),
    /// It is not a report, for this reason.
    Malformed(String),
}

impl fmt::Display for ReadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::CutOff => write!(f, "the report is cut off: it ends before its JSON does; save it again"),
            Self::Newer(version) => write!(
                f,
                "the report has format version {version}, and this Strandcheck reads version {VERSION}; \
                 install a newer Strandcheck"
            ),
            Self::Malformed(why) => write!(f, "this is not a Strandcheck report: {why}"),
        }
    }
}

impl std::error::Error for ReadError {}

impl Report {
    /// The report as a JSON document, with its format version and verdict.
    pub fn to_json(&self) -> String {
        #[derive(Serialize)]
        struct Document<'a> {
            version: u64,
            verdict: Verdict,
            #[serde(flatten)]
            report: &'a Report,
        }
        let document = Document { version: VERSION, verdict: self.verdict(), report: self };
        serde_json::to_string_pretty(&document).expect("a report has only strings for keys") + "\n"
    }

    /// Reads a saved report's bytes: UTF-8, or the UTF-16 with a byte-order mark that some Windows tools turn it into.
    #[cfg(feature = "text")]
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, ReadError> {
        const WHY: &str = "it is neither UTF-8 nor UTF-16 with a byte-order mark; save it as UTF-8";
        let (text, _, is_damaged) = encoding_rs::UTF_8.decode(bytes);
        match Self::from_json(&text) {
            // A file may be cut off in the middle of a character.
            Err(ReadError::CutOff) => Err(ReadError::CutOff),
            _ if is_damaged || text.contains('\0') => Err(ReadError::Malformed(WHY.to_owned())),
            read => read,
        }
    }

    /// Reads what [`to_json`](Self::to_json) wrote. Unknown fields are passed over.
    pub fn from_json(text: &str) -> Result<Self, ReadError> {
        #[derive(Deserialize)]
        #[serde(expecting = "an object with a `version` and `findings`")]
        struct Header {
            version: u64,
            verdict: Option<serde_json::Value>,
        }
        let explain = |error: serde_json::Error| match error.is_eof() {
            true => ReadError::CutOff,
            false => ReadError::Malformed(error.to_string()),
        };
        let text = text.trim_start_matches('\u{feff}');
        // The version is read alone first, because a newer report may differ in any other field.
        let header: Header = serde_json::from_str(text).map_err(explain)?;
        match header.version {
            VERSION => {}
            0 => return Err(ReadError::Malformed("there is no format version 0".to_owned())),
            newer => return Err(ReadError::Newer(newer)),
        }
        let report: Self = serde_json::from_str(text).map_err(explain)?;
        match header.verdict {
            Some(stated) if report.is_clean() && stated != Verdict::Clean.name() => {
                Err(ReadError::Malformed(format!(
                    "its verdict is {stated}, but it lists no finding and nothing unchecked"
                )))
            }
            _ => Ok(report),
        }
    }
}
