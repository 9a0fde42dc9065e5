//! Decides what "the same event" means for a verified request, and what guards it from replay.
//!
//! Keys are stored by ledgers, so the way they are derived must never change.

use std::cell::LazyCell;
use std::time::Duration;

use sha2::{Digest, Sha256};

use super::fields::Fields;
use super::template::Message;
use super::{Place, Policy, Scheme, TimeKind};

/// Added to a guard's life, for replicas whose clocks differ.
const GUARD_MARGIN: Duration = Duration::from_secs(60);

pub type Key = [u8; 16];

#[derive(Clone, Debug)]
pub struct IdRule {
    /// The first of these that has a value is the id.
    pub places: Vec<Place>,
    /// Some of this sender's requests have no id, by design.
    pub optional: bool,
    /// What must be equal too, where the id alone cannot be trusted.
    pub companion: Option<Companion>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Companion {
    SignedText,
    Place(Place),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dedupe {
    EventId,
    Sequence,
    Body,
    Off,
}

/// What a verified request says about its event.
#[derive(Debug, Default)]
pub struct Event {
    pub id: Option<Vec<u8>>,
    pub sequence: Option<u64>,
    /// Equal for copies of one event on one route. Without it, every copy is delivered.
    pub key: Option<Key>,
    /// The key should have come from the request, and could not be read.
    pub unreadable: bool,
    pub guard: Option<Guard>,
}

/// Ties a one-time value to the content that it first came with.
#[derive(Clone, Copy, Debug)]
pub struct Guard {
    pub key: Key,
    pub content: Key,
    pub lifetime: Duration,
}

/// What an event's key is made of.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum KeyRule {
    Off,
    Id,
    IdWith(Companion),
    Sequence,
    Content,
    SignedText,
    /// The signed text, in requests that do have their optional event time.
    SignedTextIfTimed,
}

/// What a guard's key is made of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum GuardRule {
    Off,
    /// A claim cannot borrow characters from its neighbours, so its value is enough.
    Claim,
    SignedText,
}

/// A scheme's and a route's settings, resolved once.
#[derive(Debug)]
pub(super) struct Rules {
    pub key: KeyRule,
    /// For requests that leave an optional id out.
    pub without_id: KeyRule,
    pub guard: GuardRule,
}

impl Rules {
    pub fn new(scheme: &Scheme, policy: &Policy) -> Self {
        let signed_time =
            scheme.time.as_ref().filter(|it| scheme.signs(&it.place)).map(|it| it.kind);
        let sending_time = matches!(signed_time, Some(TimeKind::Sending { .. }));
        let strict =
            policy.strict_replay.unwrap_or(signed_time.is_some()) && scheme.signs_content();
        let without_id = match signed_time {
            _ if !scheme.signs_content() => KeyRule::Off,
            Some(TimeKind::Sending { .. }) => KeyRule::SignedText,
            _ if policy.strict_replay == Some(true) => KeyRule::SignedText,
            Some(TimeKind::Event) => KeyRule::SignedTextIfTimed,
            None => KeyRule::Off,
        };
        let companion = scheme.id.as_ref().and_then(|id| id.companion_in(scheme));
        let chosen = policy.dedupe.filter(|it| *it != Dedupe::EventId || scheme.id.is_some());
        let key = match (chosen.or(scheme.defaults.dedupe), &scheme.id, companion) {
            (Some(Dedupe::Off), ..) => KeyRule::Off,
            (Some(Dedupe::Body), ..) => KeyRule::Content,
            (Some(Dedupe::Sequence), ..) => KeyRule::Sequence,
            (_, None, _) => without_id.clone(),
            (_, Some(_), None) => KeyRule::Id,
            // No time ends the replay, so the signed text is remembered as long as an event is.
            (_, Some(_), Some(_)) if strict && !sending_time && scheme.nonce.is_none() => {
                KeyRule::SignedText
            }
            (_, Some(_), Some(companion)) => KeyRule::IdWith(companion),
        };
        let guard = match &scheme.nonce {
            Some(Place::Claim(_)) => GuardRule::Claim,
            Some(_) => GuardRule::SignedText,
            // The guard ties the signed text to the id that it first came with.
            None if strict && matches!(key, KeyRule::IdWith(_)) => GuardRule::SignedText,
            None => GuardRule::Off,
        };
        Self { key, without_id, guard }
    }
}

impl IdRule {
    fn companion_in(&self, scheme: &Scheme) -> Option<Companion> {
        // Whoever holds a bearer token vouches for the whole body, its id included.
        let bearer = scheme.signatures.iter().all(|it| it.is_bearer());
        let trusted = |place: &Place| scheme.signs(place) || bearer && place.is_in_body();
        let content = || Companion::Place(scheme.payload.clone().unwrap_or(Place::Body));
        self.companion.clone().or_else(|| (!self.places.iter().all(trusted)).then(content))
    }
}

/// What a request's event is read from, once its signature has passed.
pub(super) struct Evidence<'a> {
    pub scheme: &'a Scheme,
    pub route: &'a str,
    pub fields: &'a Fields<'a>,
    pub signed: &'a Message<'a>,
    /// What the application is meant to get.
    pub content: &'a [u8],
    /// How much longer this request could pass, as far as that is known.
    pub lifetime: Duration,
}

impl Event {
    pub(super) fn read(evidence: &Evidence, rules: &Rules) -> Self {
        let Evidence { scheme, route, fields, .. } = *evidence;
        let content = LazyCell::new(|| derive(route, "content", &[evidence.content]));
        let signed = LazyCell::new(|| derive(route, "signed", &[&evidence.signed.digest()]));
        let id = scheme.id.iter().flat_map(|it| &it.places).find_map(|place| fields.label(place));
        let number = scheme.sequence.as_ref().and_then(|place| fields.label(place));

        let rule = match (&rules.key, &id, &scheme.id) {
            (KeyRule::Id | KeyRule::IdWith(_), None, Some(IdRule { optional: true, .. })) => {
                &rules.without_id
            }
            (rule, ..) => rule,
        };
        let key = match rule {
            KeyRule::Off => None,
            KeyRule::Id => id.as_ref().map(|id| id_key(route, id)),
            KeyRule::IdWith(Companion::SignedText) => {
                id.as_ref().map(|id| pair_key(route, id, &*signed))
            }
            KeyRule::IdWith(Companion::Place(place)) => (id.as_ref())
                .zip(fields.one(place).ok().map(Option::unwrap_or_default))
                .map(|(id, companion)| pair_key(route, id, &companion)),
            // A counter may start again, so the number alone never names an event.
            KeyRule::Sequence => match (&id, &number) {
                (Some(id), Some(number)) => Some(pair_key(route, id, number)),
                (Some(id), None) => Some(id_key(route, id)),
                (None, Some(_)) => Some(*content),
                (None, None) => None,
            },
            KeyRule::Content => Some(*content),
            KeyRule::SignedText => Some(*signed),
            KeyRule::SignedTextIfTimed => {
                scheme.time.as_ref().and_then(|it| fields.label(&it.place)).map(|_| *signed)
            }
        };

        let nonce = match rules.guard {
            GuardRule::Off => None,
            GuardRule::SignedText => Some(*signed),
            GuardRule::Claim => Some(claimed_nonce(evidence).unwrap_or_else(|| *signed)),
        };
        let unreadable = match rule {
            KeyRule::Off => false,
            KeyRule::Sequence => number.is_none() || id.is_none() && scheme.id.is_some(),
            _ => key.is_none(),
        };
        Self {
            id: id.map(Into::into),
            sequence: number.and_then(|it| std::str::from_utf8(&it).ok()?.parse().ok()),
            // One nonce is one event, even where no other key says so.
            key: key.or(nonce),
            unreadable,
            guard: nonce.map(|key| Guard {
                key,
                content: *content,
                lifetime: evidence.lifetime.saturating_add(GUARD_MARGIN),
            }),
        }
    }
}

fn claimed_nonce(Evidence { scheme, route, fields, .. }: &Evidence) -> Option<Key> {
    let nonce = fields.label(scheme.nonce.as_ref()?)?;
    let issuer = fields.label(&Place::claim("iss")).unwrap_or_default();
    Some(derive(route, "nonce", &[&issuer, &nonce]))
}

/// Every key of an event with this id starts with the same eight bytes as this one, so that an
/// operator who knows only the id can have it forgotten.
pub fn id_key(route: &str, id: &[u8]) -> Key {
    derive(route, "id", &[id])
}

fn pair_key(route: &str, id: &[u8], companion: &[u8]) -> Key {
    let mut key = derive(route, "pair", &[id, companion]);
    key[..8].copy_from_slice(&id_key(route, id)[..8]);
    key
}

/// Each part goes in with its length, so that no two lists of parts hash alike.
fn derive(route: &str, kind: &str, parts: &[&[u8]]) -> Key {
    let mut hash = Sha256::new();
    for part in [route.as_bytes(), kind.as_bytes()].iter().chain(parts) {
        hash.update((part.len() as u64).to_be_bytes());
        hash.update(part);
    }
    let mut key = Key::default();
    key.copy_from_slice(&hash.finalize()[..16]);
    key
}
