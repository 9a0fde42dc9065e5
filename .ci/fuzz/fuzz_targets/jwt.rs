//! No token makes the parser panic, signed or not, and none passes without its signature.
#![no_main]

use std::sync::LazyLock;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use hmac::{Hmac, KeyInit, Mac};
use hookproof::probe::{Draft, Subject};
use sha2::Sha256;

static XURRENT: LazyLock<Subject> = LazyLock::new(|| {
    Subject::new("sender = 'xurrent'\nsecrets = ['key']\nissuers = ['i']").expect("a route")
});

fn accepts(token: &str) -> bool {
    XURRENT.accepts(&Draft::post("", format!(r#"{{"jwt":"{token}"}}"#)))
}

libfuzzer_sys::fuzz_target!(|input: (u8, &str, &str)| {
    // Mostly within a frame that is valid, so that the fuzzer gets as far as the claims.
    let (header, claims) = match input {
        (0..32, header, claims) => (header.into(), claims.into()),
        (32..128, header, claims) => {
            (format!(r#"{{"alg":"HS256"{header}}}"#), format!(r#"{{"iss":"i","iat":{claims}}}"#))
        }
        (_, data, more) => (
            r#"{"alg":"HS256"}"#.into(),
            format!(r#"{{"iss":"i","iat":1700000000,"data":{data}{more}}}"#),
        ),
    };
    let signed = [header, claims].map(|part: String| BASE64_URL_SAFE_NO_PAD.encode(part)).join(".");
    let mac =
        Hmac::<Sha256>::new_from_slice(b"key").expect("any key").chain_update(&signed).finalize();
    accepts(&format!("{signed}.{}", BASE64_URL_SAFE_NO_PAD.encode(mac.into_bytes())));
    assert!(!accepts(input.1) && !accepts(&format!("{signed}.{}", input.2)));
});
