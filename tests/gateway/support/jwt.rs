//! Key pairs and JSON Web Tokens.

use std::sync::LazyLock;

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{self as lc, EcdsaKeyPair, KeyPair, RsaKeyPair};
use aws_lc_rs::{hmac, rsa};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use serde_json::{Value, json};

/// Made once, as that is slow.
static RSA: LazyLock<RsaKeyPair> =
    LazyLock::new(|| RsaKeyPair::generate(rsa::KeySize::Rsa2048).unwrap());

pub struct Key {
    algorithm: String,
    material: Material,
}

enum Material {
    Secret(hmac::Key),
    Rsa(&'static dyn lc::RsaEncoding),
    Curve(EcdsaKeyPair, &'static str),
}

pub fn encode(bytes: impl AsRef<[u8]>) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(bytes)
}

pub fn pem(label: &str, der: &[u8]) -> String {
    pem::encode(&pem::Pem::new(label, der))
}

impl Key {
    /// HS keys are the usual secret.
    pub fn new(algorithm: &str) -> Self {
        Self::with_secret(algorithm, super::SECRET)
    }

    pub fn with_secret(algorithm: &str, secret: &str) -> Self {
        let secret = |hash| Material::Secret(hmac::Key::new(hash, secret.as_bytes()));
        let curve = |signing, name| Material::Curve(EcdsaKeyPair::generate(signing).unwrap(), name);
        let material = match algorithm {
            "HS256" => secret(hmac::HMAC_SHA256),
            "HS384" => secret(hmac::HMAC_SHA384),
            "HS512" => secret(hmac::HMAC_SHA512),
            "RS256" => Material::Rsa(&lc::RSA_PKCS1_SHA256),
            "RS384" => Material::Rsa(&lc::RSA_PKCS1_SHA384),
            "RS512" => Material::Rsa(&lc::RSA_PKCS1_SHA512),
            "ES256" => curve(&lc::ECDSA_P256_SHA256_FIXED_SIGNING, "P-256"),
            "ES384" => curve(&lc::ECDSA_P384_SHA384_FIXED_SIGNING, "P-384"),
            "ES512" => curve(&lc::ECDSA_P521_SHA512_FIXED_SIGNING, "P-521"),
            other => panic!("no algorithm {other}"),
        };
        Self { algorithm: algorithm.into(), material }
    }

    pub fn public_pem(&self) -> String {
        let der = match &self.material {
            Material::Curve(pair, _) => pair.public_key().as_der(),
            _ => RSA.public_key().as_der(),
        };
        pem("PUBLIC KEY", der.unwrap().as_ref())
    }

    pub fn jwk(&self, id: &str) -> Value {
        if let Material::Curve(pair, curve) = &self.material {
            let point = &pair.public_key().as_ref()[1..];
            let (x, y) = point.split_at(point.len() / 2);
            return json!({ "kty": "EC", "use": "sig", "kid": id, "crv": curve, "x": encode(x), "y": encode(y) });
        }
        let rsa::PublicKeyComponents::<Vec<u8>> { n, e } = RSA.public_key().into();
        json!({ "kty": "RSA", "use": "sig", "kid": id, "n": encode(n), "e": encode(e) })
    }

    pub fn sign(&self, message: &[u8]) -> Vec<u8> {
        match &self.material {
            Material::Secret(key) => hmac::sign(key, message).as_ref().to_vec(),
            Material::Curve(pair, _) => {
                pair.sign(&SystemRandom::new(), message).unwrap().as_ref().to_vec()
            }
            Material::Rsa(padding) => {
                let mut signature = vec![0; RSA.public_modulus_len()];
                RSA.sign(*padding, &SystemRandom::new(), message, &mut signature).unwrap();
                signature
            }
        }
    }

    pub fn token(&self, id: &str, claims: impl ToString) -> String {
        let header = json!({ "alg": self.algorithm, "kid": id });
        let signed = format!("{}.{}", encode(header.to_string()), encode(claims.to_string()));
        format!("{signed}.{}", encode(self.sign(signed.as_bytes())))
    }
}
