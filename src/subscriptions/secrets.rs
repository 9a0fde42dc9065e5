//! Keeps secrets out of what is printed.

use serde_json::Value;

pub(super) const HIDDEN: &str = "(hidden)";

/// Hides Aimbase's secret, and passwords within URLs, at any depth.
pub fn hide_secrets(value: &mut Value) {
    match value {
        Value::Object(fields) => {
            for (name, value) in fields {
                match name.eq_ignore_ascii_case("secret") && !value.is_null() {
                    true => *value = HIDDEN.into(),
                    false => hide_secrets(value),
                }
            }
        }
        Value::Array(items) => items.iter_mut().for_each(hide_secrets),
        Value::String(text) => {
            if let Some(mut url) = url::Url::parse(text).ok().filter(|it| it.password().is_some()) {
                let _ = url.set_password(Some(HIDDEN));
                *text = url.into();
            }
        }
        _ => {}
    }
}
