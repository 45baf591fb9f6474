//! Commands as a user would type them.

use std::ffi::OsString;

/// `cargo strandcheck` with these arguments.
pub fn command(arguments: Vec<OsString>) -> String {
    format!("cargo strandcheck {}", arguments.into_iter().map(quoted).collect::<Vec<_>>().join(" "))
}

/// An argument as a shell needs it. Control characters take the `$'..'` form, so the command is one line of text.
fn quoted(argument: OsString) -> String {
    let plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_=:,./+@".contains(byte);
    let bytes = argument.as_encoded_bytes();
    match argument.to_str() {
        Some(text) if !text.is_empty() && bytes.iter().all(plain) => text.to_owned(),
        Some(text) if strandcheck_report::printable(text) == text => {
            format!("'{}'", text.replace('\'', r"'\''"))
        }
        _ => format!("$'{}'", bytes.escape_ascii()),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn arguments_stay_arguments_in_a_shell() {
        let quoted = ["--bin=a", "", "a b", "it's $(x)", "a\n'b"].map(|text| super::quoted(text.into()));
        assert_eq!(quoted, ["--bin=a", "''", "'a b'", r"'it'\''s $(x)'", r"$'a\n\'b'"]);
    }
}
