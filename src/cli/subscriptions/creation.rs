//! What the user should know after `create`.

use crate::cli::listing::text;
use crate::subscriptions::{Creation, Fields, Vendor};

/// Returns the subscription, unless it is another manufacturer's.
pub fn report_creation(
    creation: Creation,
    wanted: &Fields,
    vendor: Vendor,
) -> Result<Fields, String> {
    match creation {
        Creation::Made(made) => {
            eprintln!("Created.");
            let has = |start: &str| wanted.keys().any(|it| it.starts_with(start));
            match vendor {
                Vendor::Xurrent if !has("webhook_policy") => eprintln!(
                    "It has no --webhook-policy, so its messages are not signed, and a xurrent route will refuse them."
                ),
                Vendor::Aimbase if !has("Secret") => eprintln!(
                    "Aimbase made the secret, and the route needs it. --secret-out writes it to a file, with show too."
                ),
                _ => {}
            }
            Ok(made)
        }
        Creation::Found(twin) => report_twin(&twin, wanted, vendor).map(|()| twin),
    }
}

fn report_twin(twin: &Fields, wanted: &Fields, vendor: Vendor) -> Result<(), String> {
    let id = twin.get(vendor.id_field()).map(text).unwrap_or_default();
    // Xurrent takes `NAME_id`, and answers with an object under `NAME`.
    let present =
        |name: &str| twin.get(name).or_else(|| twin.get(name.strip_suffix("_id")?)?.get("id"));
    let differing = wanted
        .iter()
        .filter(|(name, value)| *name != vendor.url_field() && present(name) != Some(value));
    let differing: Vec<_> = differing.map(|(name, _)| name).collect();
    if differing.iter().any(|name| *name == "ManufacturerCode") {
        return Err(format!(
            "{id} has this URL and event for another manufacturer; give each its own route"
        ));
    }
    eprintln!("There is one for this URL and event already, so nothing was created or changed.");
    for name in differing {
        eprintln!("Its {name} differs from yours; `update {id}` changes it.");
    }
    if twin.get("disabled").is_some_and(|it| it == true) {
        eprintln!("It is disabled; `update {id} --disabled=false` enables it.");
    }
    Ok(())
}
