//! Users' files as text, however their editor saved them.

/// Why a file is not text.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: this is not valid {encoding}; save the file as UTF-8")]
pub struct TextError {
    /// The line of the first bad byte, from 1.
    pub line: usize,
    encoding: &'static str,
}

/// Decodes UTF-8 or UTF-16, drops byte-order marks, and ends every line with `\n`.
pub fn decode_text(bytes: &[u8]) -> Result<String, TextError> {
    let text = match bytes {
        [0xff, 0xfe, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] => utf16(bytes, u16::from_be_bytes)?,
        // Without a mark, UTF-16 shows in the zero halves of its first ASCII characters.
        [1..=127, 0, 1..=127, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0, 1..=127, 0, 1..=127, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => utf8(bytes)?,
    };
    let text = if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text };
    // Files joined with `cat` keep their marks at the starts of later lines.
    Ok(text.trim_start_matches('\u{feff}').replace("\n\u{feff}", "\n"))
}

/// Whether the bytes hold control characters, as the tags of a binary protobuf are and a text file's never.
pub fn is_binary(bytes: &[u8]) -> bool {
    let has_controls = |bytes: &[u8]| bytes.iter().any(|byte| byte.is_ascii_control() && !byte.is_ascii_whitespace());
    has_controls(bytes) && decode_text(bytes).map_or(true, |text| has_controls(text.as_bytes()))
}

fn utf8(bytes: &[u8]) -> Result<String, TextError> {
    std::str::from_utf8(bytes).map(str::to_owned).map_err(|error| TextError {
        line: bytes[..error.valid_up_to()].split(|&byte| byte == b'\n').count(),
        encoding: "UTF-8",
    })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, TextError> {
    let after = |text: &str| TextError { line: text.split('\n').count(), encoding: "UTF-16" };
    let (pairs, odd_byte) = bytes.as_chunks();
    let mut text = String::with_capacity(pairs.len());
    for decoded in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(decoded.ok().filter(|&c| c != '\0').ok_or_else(|| after(&text))?);
    }
    if odd_byte.is_empty() { Ok(text) } else { Err(after(&text)) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_gives_the_same_text() {
        for saved in ["a é\nb\n", "\u{feff}a é\r\nb\r\n", "a é\rb\r", "a é\n\u{feff}b\n"] {
            let little: Vec<u8> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = saved.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [saved.as_bytes(), &little, &big] {
                assert_eq!(decode_text(bytes).unwrap(), "a é\nb\n");
            }
        }
    }

    #[test]
    fn a_code_page_is_not_guessed() {
        let error = decode_text(b"one\ncaf\xe9\n").unwrap_err();
        assert_eq!(error.to_string(), "line 2: this is not valid UTF-8; save the file as UTF-8");
    }

    #[test]
    fn half_a_utf16_character_is_an_error() {
        assert_eq!(decode_text(b"\xff\xfea\0\n\0b").unwrap_err().line, 2);
    }
}
