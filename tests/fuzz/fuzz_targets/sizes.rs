#![no_main]

#[path = "../../../host/src/text/units.rs"]
mod units;

use units::{Size, Span};

// Whatever is read is written in a form that reads back the same.
libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(size) = text.parse::<Size>() {
        assert_eq!(size.to_string().parse(), Ok(size));
    }
    if let Ok(span) = text.parse::<Span>() {
        assert_eq!(span.to_string().parse(), Ok(span));
    }
});
