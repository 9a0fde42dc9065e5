//! Picking a field agrees with parsing the whole document, and writing one can be read back.
#![no_main]

use hookproof::probe::{Path, pick, pick_early, set};
use serde_json::Value;

libfuzzer_sys::fuzz_target!(|json: &[u8]| {
    let document = serde_json::from_slice::<Value>(json).ok();
    for path in ["a", "a.b", "0", "a.1.b"] {
        let field = &Path::parse(path);
        let (picked, early) = (pick(json, field), pick_early(json, field));
        let Some(document) = &document else { continue };
        assert_eq!(early, picked, "{path}");
        if let Some(picked) = picked {
            let expected = document
                .pointer(&format!("/{}", path.replace('.', "/")))
                .filter(|it| !it.is_null());
            let picked = picked.map(|raw| serde_json::from_str::<Value>(raw).expect("JSON"));
            assert_eq!(picked.as_ref(), expected, "{path}");
        }
        if let Some(written) = set(json, field, "7") {
            assert_eq!(pick(&written, field), Some(Some("7")), "{path}");
        }
    }
});
