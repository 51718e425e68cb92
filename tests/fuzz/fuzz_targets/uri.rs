#![no_main]

#[path = "../../../host/src/intent/uri.rs"]
mod uri;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let uri = uri::Uri::parse(text);
    assert!(uri.scheme.is_none_or(|scheme| text.starts_with(&format!("{scheme}:"))));
    assert!(uri.port.is_none_or(|port| port >= 0 && uri.host.is_some()));
    if uri.host.is_some() {
        assert!(uri.path.is_some_and(|path| path.is_empty() || path.starts_with(['/', '\\'])));
    }
    let encoded: String = text.bytes().map(|byte| format!("%{byte:02X}")).collect();
    assert_eq!(uri::decode(&encoded), text);
});
