//! Signs a request as its sender would.

use std::io::Write;

use http::header::{CONTENT_ENCODING, CONTENT_TYPE};
use sha2::{Digest, Sha256};

use super::fields::{FORM, Fields};
use super::{
    BodyHash, Carrier, Detached, Draft, Expect, Mechanism, Place, Policy, Scheme, Signature,
    SigningKey, TimeKind, TimeUnit, UnixMillis, condition, json, mechanism,
    without_byte_order_mark,
};

/// What a sender knows at the moment of signing.
pub struct Signer<'a> {
    pub scheme: &'a Scheme,
    pub key: &'a SigningKey,
    pub key_id: Option<&'a str>,
    /// Gives the issuer, the audience and the options.
    pub policy: &'a Policy,
    /// For senders that send an id beside the payload. One within the payload is left alone.
    pub id: &'a str,
    /// For the nonce, and for other signed values that the draft lacks.
    pub nonce: &'a str,
    pub now: UnixMillis,
}

/// A draft and the claims that will go into its token.
struct Work {
    draft: Draft,
    claims: Vec<u8>,
}

impl Signer<'_> {
    /// Uses the first of the scheme's alternatives that suits the key and the draft.
    pub fn sign(&self, draft: &Draft) -> Result<Draft, String> {
        let mut draft = draft.clone();
        if !draft.headers.contains_key(CONTENT_TYPE) && !draft.body.is_empty() {
            draft.set(&Place::ContentType, guess_content_type(&draft.body).as_bytes(), None)?;
        }
        let mut failure = None;
        for signature in &self.scheme.signatures {
            let mut work = Work { draft: draft.clone(), claims: b"{}".to_vec() };
            match self.sign_as(signature, &mut work) {
                Ok(true) => return self.compressed(work.draft),
                Ok(false) => {}
                Err(why) => failure = failure.or(Some(why)),
            }
        }
        if self.scheme.is_unverified() {
            return Ok(draft);
        }
        Err(failure.unwrap_or_else(|| {
            format!("this key is not of a kind that {} signs with", self.scheme.name)
        }))
    }

    /// False if this alternative is not for this key or this draft.
    fn sign_as(&self, signature: &Signature, work: &mut Work) -> Result<bool, String> {
        self.fill_in(signature, work)?;
        if !condition::all_hold(&signature.when, &self.fields(work)) {
            return Ok(false);
        }
        let (carrier, value) = match &signature.mechanism {
            Mechanism::Detached(detached) => return self.sign_detached(detached, work),
            Mechanism::HttpSignature(it) => return it.sign(&mut work.draft, self),
            Mechanism::Token(token) => (&token.carrier, token.sign(self.key)),
            Mechanism::Jwt(jwt) => (
                &jwt.carrier,
                jwt.sign(&work.claims, self.key, self.key_id).map(String::into_bytes),
            ),
        };
        value.map_or(Ok(false), |value| self.attach(carrier, &carrier.place, &value, work))
    }

    fn sign_detached(&self, detached: &Detached, work: &mut Work) -> Result<bool, String> {
        let fields = self.fields(work);
        let mut signatures = Vec::new();
        match (&detached.each, &detached.carrier.place) {
            (Some(array), Place::Json(path)) => {
                let elements = mechanism::elements(&fields, array).map_err(|it| it.reason)?;
                for (index, element) in elements.iter().enumerate() {
                    let signature =
                        detached.sign(&Fields { json: element.as_bytes(), ..fields }, self.key);
                    signatures.push((Place::Json(array.join(index, path)), signature));
                }
            }
            (_, place) => signatures.push((place.clone(), detached.sign(&fields, self.key))),
        }
        for (place, signature) in signatures {
            let Some(signature) = signature.map_err(|it| it.reason)? else { return Ok(false) };
            self.attach(&detached.carrier, &place, signature.as_bytes(), work)?;
        }
        Ok(true)
    }

    fn attach(
        &self,
        carrier: &Carrier,
        place: &Place,
        value: &[u8],
        work: &mut Work,
    ) -> Result<bool, String> {
        self.set(place, &[carrier.prefix.as_bytes(), value].concat(), work).map(|()| true)
    }

    /// Writes all that a sender adds to its payload before it signs.
    fn fill_in(&self, signature: &Signature, work: &mut Work) -> Result<(), String> {
        let scheme = self.scheme;
        if let Some(Place::Claim(path)) = &scheme.payload {
            let body = std::mem::replace(&mut work.draft.body, "{}".into());
            let payload = std::str::from_utf8(without_byte_order_mark(&body)).ok();
            let payload =
                payload.filter(|it| serde_json::from_str::<serde::de::IgnoredAny>(it).is_ok());
            work.set_claim(path, payload.ok_or("the payload must be JSON, to go into a token")?)?;
        }
        if let Some(time) = &scheme.time
            && (time.kind != TimeKind::Event || !time.place.is_in_body())
        {
            let text = time.unit.format(self.now);
            let is_number = time.unit != TimeUnit::Rfc3339;
            let was_text = self
                .fields(work)
                .raw_json(&time.place)
                .is_ok_and(|raw| raw.is_some_and(|it| it.starts_with('"')));
            match &time.place {
                Place::Claim(path) if is_number => work.set_claim(path, &text)?,
                Place::Json(path) if is_number && !was_text => work.draft.set_json(path, &text)?,
                place => self.set(place, text.as_bytes(), work)?,
            }
        }
        let ids = || scheme.id.iter().flat_map(|it| &it.places).filter(|it| !it.is_in_body());
        if ids().all(|place| self.fields(work).label(place).is_none()) {
            ids().try_for_each(|place| self.set(place, self.id.as_bytes(), work))?;
        }
        if let Some(place) = &scheme.nonce {
            self.set(place, self.nonce.as_bytes(), work)?;
        }
        for condition in scheme.require.iter().chain(&signature.when) {
            let value = match &condition.expect {
                Expect::Text(text) => Some(text),
                Expect::Option(name) => self.policy.options.get(name).and_then(|it| it.first()),
                Expect::Present | Expect::Absent => None,
            };
            value.map(|value| self.set_if_absent(&condition.place, value, work)).transpose()?;
        }
        for (claim, values) in [("iss", &self.policy.issuers), ("aud", &self.policy.audiences)] {
            values
                .first()
                .map(|value| self.set(&Place::claim(claim), value.as_bytes(), work))
                .transpose()?;
        }
        if let Mechanism::Detached(detached) = &signature.mechanism {
            for place in detached
                .signed
                .needed_places()
                .filter(|it| matches!(it, Place::Header(_) | Place::Item(_)))
            {
                self.set_if_absent(place, self.nonce, work)?;
            }
        }
        if let Some(BodyHash { place, encoding }) = &signature.body_hash {
            let hash = encoding.encode(&Sha256::digest(&work.draft.body));
            self.set_if_absent(place, &hash, work)?;
        }
        Ok(())
    }

    fn set_if_absent(&self, place: &Place, value: &str, work: &mut Work) -> Result<(), String> {
        match self.fields(work).one(place) {
            Ok(Some(_)) => Ok(()),
            _ => self.set(place, value.as_bytes(), work),
        }
    }

    fn set(&self, place: &Place, value: &[u8], work: &mut Work) -> Result<(), String> {
        match place {
            Place::Claim(path) => work.set_claim(path, &json::quote(value)),
            _ => work.draft.set(place, value, self.scheme.list.as_ref()),
        }
    }

    fn fields<'w>(&'w self, work: &'w Work) -> Fields<'w> {
        let fields = Fields::new(
            work.draft.request(),
            &work.draft.body,
            self.scheme.list.as_ref(),
            &self.policy.options,
        );
        Fields { claims: &work.claims, ..fields }
    }

    /// Compresses after signing, for a sender that signs the plain form of a gzip body.
    fn compressed(&self, mut draft: Draft) -> Result<Draft, String> {
        if self.scheme.signs_inflated
            && draft.headers.get(CONTENT_ENCODING).is_some_and(|it| it == "gzip")
        {
            let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
            let packed = packer.write_all(&draft.body).and_then(|()| packer.finish());
            draft.body = packed.map_err(|error| error.to_string())?.into();
        }
        Ok(draft)
    }
}

impl Work {
    fn set_claim(&mut self, path: &json::Path, raw: &str) -> Result<(), String> {
        self.claims = json::set(&self.claims, path, raw)
            .ok_or_else(|| format!("the claim {path} cannot be written"))?;
        Ok(())
    }
}

fn guess_content_type(body: &[u8]) -> &'static str {
    match body.trim_ascii_start().first() {
        Some(b'<') => "application/xml",
        Some(first) if first.is_ascii_alphanumeric() && body.contains(&b'=') => FORM,
        _ => "application/json",
    }
}
