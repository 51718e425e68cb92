//! Decodes gzip and deflate bodies. Each step takes little time and memory, whatever the server sends.

use std::io::{self, BufRead, ErrorKind, Read};

use bytes::{Buf, Bytes};
use flate2::bufread::{DeflateDecoder, GzDecoder, ZlibDecoder};
use http::header::{CONTENT_ENCODING, CONTENT_LENGTH};
use http::{HeaderMap, StatusCode};
use wasmtime_wasi_http::Error;

use super::failure::Failure;

/// A body with more codings than this is left as it is.
const MAX_CODINGS: usize = 4;
const INPUT_BYTES_PER_STEP: usize = 4 << 10;
const OUTPUT_BYTES_PER_STEP: usize = 32 << 10;
const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];

pub(super) enum Step {
    /// Decoded bytes, which may be none.
    Output(Bytes),
    NeedsInput,
    End,
}

/// One layer for each coding, in the order of decoding. There is at least one.
pub(super) struct Decoder(Vec<Layer>);

impl Decoder {
    /// Returns a decoder if the response has a whole body and only known codings. The headers that describe the encoded
    /// body are then removed, so that the guest does not decode it again.
    pub(super) fn for_response(status: StatusCode, headers: &mut HeaderMap, size_limit: u64) -> Option<Self> {
        if matches!(status, StatusCode::NO_CONTENT | StatusCode::PARTIAL_CONTENT | StatusCode::NOT_MODIFIED) {
            return None;
        }
        let mut layers = Vec::new();
        for name in headers.get_all(CONTENT_ENCODING).iter().flat_map(|it| it.as_bytes().split(|byte| *byte == b',')) {
            let coding = match &name.trim_ascii().to_ascii_lowercase()[..] {
                b"identity" | b"" => continue,
                _ if layers.len() == MAX_CODINGS => return None,
                b"gzip" | b"x-gzip" => Coding::Gzip,
                b"deflate" => Coding::Deflate,
                _ => return None,
            };
            layers.insert(0, Layer { coding, input: Input::default(), state: State::Start, size: 0, size_limit });
        }
        if layers.is_empty() {
            return None;
        }
        headers.remove(CONTENT_ENCODING);
        headers.remove(CONTENT_LENGTH);
        Some(Self(layers))
    }

    pub(super) fn push(&mut self, chunk: Bytes) {
        self.0[0].input.push(chunk);
    }

    pub(super) fn end_input(&mut self) {
        self.0[0].input.has_ended = true;
    }

    pub(super) fn step(&mut self) -> Result<Step, Failure> {
        step_last(&mut self.0)
    }
}

/// Advances the last layer, or an earlier one if the last needs input.
fn step_last(layers: &mut [Layer]) -> Result<Step, Failure> {
    let Some((last, earlier)) = layers.split_last_mut() else { return Ok(Step::NeedsInput) };
    match last.step()? {
        Step::NeedsInput => match step_last(earlier)? {
            Step::Output(chunk) => last.input.push(chunk),
            Step::End => last.input.has_ended = true,
            Step::NeedsInput => return Ok(Step::NeedsInput),
        },
        step => return Ok(step),
    }
    Ok(Step::Output(Bytes::new()))
}

#[derive(Clone, Copy, PartialEq)]
enum Coding {
    Gzip,
    Deflate,
}

struct Layer {
    coding: Coding,
    input: Input,
    state: State,
    size: u64,
    size_limit: u64,
}

enum State {
    Start,
    Gzip(Box<GzDecoder<Input>>),
    Zlib(ZlibDecoder<Input>),
    Raw(DeflateDecoder<Input>),
    /// A gzip member has ended, and another may follow.
    AfterMember,
    /// The data has ended. Browsers ignore any further bytes, and so does this.
    Padding,
}

impl Layer {
    fn step(&mut self) -> Result<Step, Failure> {
        let input = &mut self.input;
        let decoded = match &mut self.state {
            State::Gzip(decoder) => input.feed(&mut **decoder, GzDecoder::get_mut),
            State::Zlib(decoder) => input.feed(decoder, ZlibDecoder::get_mut),
            State::Raw(decoder) => input.feed(decoder, DeflateDecoder::get_mut),
            State::Start | State::AfterMember | State::Padding => return Ok(self.look_ahead()),
        };
        match decoded {
            Ok(chunk) => {
                if chunk.is_empty() {
                    self.state = if self.coding == Coding::Gzip { State::AfterMember } else { State::Padding };
                }
                self.size += chunk.len() as u64;
                if self.size > self.size_limit {
                    Err(Failure::too_large(self.size_limit))
                } else {
                    Ok(Step::Output(chunk))
                }
            }
            Err(cause) if cause.kind() != ErrorKind::WouldBlock => Err(self.damaged(&cause)),
            Err(_) if self.input.bytes.is_empty() && !self.input.has_ended => Ok(Step::NeedsInput),
            Err(_) => Ok(Step::Output(Bytes::new())),
        }
    }

    /// Chooses the next state from the next two bytes.
    fn look_ahead(&mut self) -> Step {
        let Input { bytes, has_ended, .. } = &mut self.input;
        if matches!(self.state, State::Padding) {
            bytes.clear();
        }
        match bytes.len() {
            0 | 1 if !*has_ended => return Step::NeedsInput,
            0 => return Step::End,
            _ => {}
        }
        self.state = match (self.coding, &self.state) {
            (_, State::AfterMember) if !GZIP_MAGIC.starts_with(&bytes[..bytes.len().min(2)]) => State::Padding,
            (Coding::Gzip, _) => State::Gzip(Box::new(GzDecoder::new(Input::default()))),
            (Coding::Deflate, _) if has_zlib_header(bytes) => State::Zlib(ZlibDecoder::new(Input::default())),
            // The standard requires zlib's header, but some servers leave it out.
            (Coding::Deflate, _) => State::Raw(DeflateDecoder::new(Input::default())),
        };
        Step::Output(Bytes::new())
    }

    fn damaged(&self, cause: &io::Error) -> Failure {
        let coding = if self.coding == Coding::Gzip { "gzip" } else { "deflate" };
        let message = format!("the response's body is not valid {coding}, although its headers say so: {cause}");
        Failure::new(Error::HttpResponseContentCoding(Some(coding.into())), message)
    }
}

/// See RFC 1950, section 2.2.
fn has_zlib_header(bytes: &[u8]) -> bool {
    matches!(*bytes, [method, flags, ..] if method & 0x8f == 8 && u16::from_be_bytes([method, flags]).is_multiple_of(31))
}

/// The bytes that have yet to be decoded. Reading fails with `WouldBlock` if none have arrived or the step has had its
/// share, and flate2 then resumes at the next read.
#[derive(Default)]
struct Input {
    bytes: Bytes,
    has_ended: bool,
    allowance: usize,
}

impl Input {
    fn push(&mut self, chunk: Bytes) {
        self.bytes = if self.bytes.is_empty() { chunk } else { [&self.bytes[..], &chunk].concat().into() };
    }

    /// Lends this input to a decoder for one read.
    fn feed<D: Read>(&mut self, decoder: &mut D, input_of: fn(&mut D) -> &mut Self) -> io::Result<Bytes> {
        let mut output = vec![0; OUTPUT_BYTES_PER_STEP];
        self.allowance = INPUT_BYTES_PER_STEP;
        std::mem::swap(self, input_of(decoder));
        let length = decoder.read(&mut output);
        std::mem::swap(self, input_of(decoder));
        output.truncate(length?);
        Ok(output.into())
    }
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.fill_buf()?.read(buffer)?;
        self.consume(length);
        Ok(length)
    }
}

impl BufRead for Input {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        match self.bytes.len().min(self.allowance) {
            0 if !(self.bytes.is_empty() && self.has_ended) => Err(ErrorKind::WouldBlock.into()),
            length => Ok(&self.bytes[..length]),
        }
    }

    fn consume(&mut self, length: usize) {
        self.bytes.advance(length);
        self.allowance -= length;
    }
}

#[cfg(test)]
#[path = "decode_tests.rs"]
mod tests;
