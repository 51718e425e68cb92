//! Repairs JSON text that is not valid Unicode, which is what cutting a string inside a character leaves.

/// The length of an escape such as `\u00e9`.
const ESCAPE_BYTES: usize = 6;

/// Replaces each escape of a lone surrogate with that of U+FFFD. Returns `None` if the text has none.
pub(super) fn replace_lone_surrogates(json: &[u8]) -> Option<Vec<u8>> {
    let mut repaired: Option<Vec<u8>> = None;
    let mut at = 0;
    while at < json.len() {
        at += match code_unit(json, at) {
            Some(0xd800..=0xdbff) if matches!(code_unit(json, at + ESCAPE_BYTES), Some(0xdc00..=0xdfff)) => {
                2 * ESCAPE_BYTES
            }
            Some(0xd800..=0xdfff) => {
                repaired.get_or_insert_with(|| json.to_vec())[at..at + ESCAPE_BYTES].copy_from_slice(br"\ufffd");
                ESCAPE_BYTES
            }
            _ if json[at] == b'\\' => 2,
            _ => 1,
        };
    }
    repaired
}

/// Replaces lone surrogates and invalid UTF-8 with U+FFFD.
pub(super) fn repair(json: &[u8]) -> String {
    String::from_utf8_lossy(replace_lone_surrogates(json).as_deref().unwrap_or(json)).into_owned()
}

fn code_unit(json: &[u8], at: usize) -> Option<u16> {
    let digits = json.get(at..at + ESCAPE_BYTES)?.strip_prefix(br"\u")?;
    u16::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_broken_characters_are_replaced() {
        assert_eq!(replace_lone_surrogates(br#""\ud83c\uDF89 \\ud83c \u00e9 \ud8"#), None);
        assert_eq!(repair(br#""\ud83c\ud83c\udf89\udf89\\\uD83C""#), r#""\ufffd\ud83c\udf89\ufffd\\\ufffd""#);
        assert_eq!(repair(b"\"a\xf0\x9f\""), "\"a\u{fffd}\"");
    }
}
