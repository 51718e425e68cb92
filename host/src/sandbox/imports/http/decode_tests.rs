use flate2::Compression;
use flate2::read::{DeflateEncoder, GzEncoder, ZlibEncoder};

use super::*;

fn read_all(mut encoder: impl Read) -> Vec<u8> {
    let mut bytes = Vec::new();
    encoder.read_to_end(&mut bytes).unwrap();
    bytes
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    read_all(GzEncoder::new(bytes, Compression::fast()))
}

fn zlib(bytes: &[u8]) -> Vec<u8> {
    read_all(ZlibEncoder::new(bytes, Compression::fast()))
}

fn raw(bytes: &[u8]) -> Vec<u8> {
    read_all(DeflateEncoder::new(bytes, Compression::fast()))
}

fn decoder(codings: &str, size_limit: u64) -> Option<Decoder> {
    let mut headers = HeaderMap::from_iter([(CONTENT_ENCODING, codings.parse().unwrap())]);
    let decoder = Decoder::for_response(StatusCode::OK, &mut headers, size_limit);
    assert_eq!(headers.is_empty(), decoder.is_some());
    decoder
}

/// Decodes a body that arrives in chunks of the given size.
fn decode(codings: &str, body: &[u8], chunk_size: usize, size_limit: u64) -> Result<Vec<u8>, Failure> {
    let (mut decoder, mut chunks) = (decoder(codings, size_limit).unwrap(), body.chunks(chunk_size));
    let mut decoded = Vec::new();
    loop {
        match decoder.step()? {
            Step::Output(chunk) => decoded.extend(chunk),
            Step::End => return Ok(decoded),
            Step::NeedsInput => match chunks.next() {
                Some(chunk) => decoder.push(Bytes::copy_from_slice(chunk)),
                None => decoder.end_input(),
            },
        }
    }
}

#[test]
fn a_body_is_decoded_however_it_is_split() {
    let text: Vec<u8> = (0..12_000).flat_map(|number| format!("{} ", number % 997).into_bytes()).collect();
    let (start, end) = text.split_at(100);
    let cases = [
        ("gzip", gzip(&text)),
        ("X-Gzip", [gzip(start), gzip(b""), gzip(end)].concat()),
        ("gzip", [gzip(&text), vec![0; 9]].concat()),
        ("deflate", zlib(&text)),
        ("deflate", [raw(&text), b"\r\n".into()].concat()),
        ("deflate, identity, gzip", gzip(&zlib(&text))),
    ];
    for (index, (codings, body)) in cases.iter().enumerate() {
        for chunk_size in [1, 7, 1 << 20] {
            let decoded = decode(codings, body, chunk_size, text.len() as u64).unwrap();
            assert!(decoded == text, "case {index} in chunks of {chunk_size}");
        }
    }
    assert_eq!(decode("gzip", b"", 1, 0).unwrap(), b"");
}

#[test]
fn a_body_that_is_cut_short_or_damaged_fails() {
    let text = b"one two three one two three";
    for (coding, body) in [("gzip", gzip(text)), ("deflate", zlib(text)), ("deflate", raw(text))] {
        for length in 1..body.len() {
            let failure = decode(coding, &body[..length], 3, 100).unwrap_err();
            assert!(failure.message.contains(&format!("not valid {coding}")), "{length}: {failure:?}");
        }
    }
    let mut body = gzip(text);
    *body.iter_mut().nth_back(5).unwrap() ^= 1;
    assert!(decode("gzip", &body, 3, 100).unwrap_err().message.contains("checksum"));
}

#[test]
fn the_size_limit_applies_to_every_layer() {
    assert_eq!(decode("gzip", &gzip(&[0; 1001]), 64, 1000).unwrap_err().reason(), "too-large");
    let empty_members = gzip(&gzip(b"").repeat(100));
    assert_eq!(decode("gzip, gzip", &empty_members, 64, 1000).unwrap_err().reason(), "too-large");
}

#[test]
fn a_step_ends_even_if_its_input_yields_nothing() {
    let empty_block = [0, 0, 0, 0xff, 0xff];
    let mut decoder = decoder("deflate", 0).unwrap();
    decoder.push(empty_block.repeat(2 * INPUT_BYTES_PER_STEP).into());
    let steps = std::iter::repeat_with(|| decoder.step().unwrap()).take_while(|it| matches!(it, Step::Output(_)));
    assert!(steps.count() >= 10);
}

#[test]
fn other_codings_are_left_to_the_guest() {
    for codings in ["br", "gzip, br", "identity", "gzip,gzip,gzip,gzip,gzip"] {
        assert!(decoder(codings, 0).is_none(), "{codings}");
    }
}
