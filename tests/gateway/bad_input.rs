//! Odd bodies lose nothing, and no change to a request gets it through or stops the gateway.

use fastrand::Rng;

use crate::support::sign::{aimbase, blockbax, event, event_body, ipfabric, xprotect};
use crate::support::{Request, now, start};
use crate::xurrent::Account;

#[tokio::test]
async fn an_unreadable_id_is_delivered_and_counted() {
    let (gateway, app) = start("xprotect", "").await;
    let mut bodies = ["", "not JSON", "[]", "{}", "{\"Event\":1e999}"].map(String::from).to_vec();
    bodies.extend(
        ["null", "\"\"", "{}", "true", "\"a\",\"ID\":\"b\"", "\"\\ud800\""].map(event_body),
    );
    bodies.push("[".repeat(500_000));
    for body in &bodies {
        for _ in 0..2 {
            gateway.send(&xprotect(body)).await.is(200, "delivered");
            assert_eq!(
                (app.last().body, app.last().header("hookproof-event-id")),
                (body.clone().into(), None)
            );
        }
    }
    assert_eq!(
        gateway.metric("unreadable_ids_total{route=\"r\"}").await,
        2.0 * bodies.len() as f64
    );
}

#[tokio::test]
async fn odd_bodies_arrive_unchanged_and_their_ids_are_read() {
    let (gateway, app) = start("xprotect", "").await;
    let beside =
        |id: u32, value: &[u8]| [b"{\"x\":", value, b",", &event_body(id).as_bytes()[1..]].concat();
    let bodies = [
        format!("\u{feff}{}", event_body(1)).into_bytes(),
        format!("{}\r\n", event_body(2)).into_bytes(),
        beside(3, br#" "\u001B\/" "#),
        beside(4, b"\"\xff\xfe is not UTF-8\""),
        beside(5, &[b'9'; 5000]),
        beside(6, &[[b'['; 100_000], [b']'; 100_000]].concat()),
        beside(7, format!("\"{}\"", "x".repeat(20_000_000)).as_bytes()),
    ];
    for body in &bodies {
        gateway.send(&xprotect(body)).await.is(200, "delivered");
        assert!(app.last().body == *body);
        gateway.send(&xprotect(body)).await.is(200, "duplicate");
    }
}

#[tokio::test]
async fn no_change_to_a_signed_body_passes() {
    let mut random = Rng::with_seed(1);
    let account = Account::start().await;
    let token = account.deliver("1", "{}");
    let cases = [
        (start("xprotect", "").await, event("a"), 0),
        (start("ipfabric", "").await, ipfabric(r#"{"timestamp":1}"#), 0),
        // Only the token is signed, not the `{"jwt":"` and `"}` around it.
        ((account.gateway, account.app), token, 8),
    ];
    for ((gateway, app), genuine, margin) in cases {
        for position in margin..genuine.body.len() - margin / 4 {
            let mut body = genuine.body.to_vec();
            match random.u8(..4) {
                0 => drop(body.remove(position)),
                1 => body.insert(position, random.alphanumeric() as u8),
                _ => body[position] ^= 1 << random.u8(..8),
            }
            let reply = gateway.send(&genuine.clone().body(&body)).await;
            assert_eq!(reply.status, 401, "{}", String::from_utf8_lossy(&body));
        }
        assert_eq!(app.count(), 0);
        gateway.send(&genuine).await.is(200, "delivered");
    }
}

#[tokio::test]
async fn no_change_to_a_signed_header_value_passes() {
    let mut random = Rng::with_seed(2);
    let (gateway, app) = start("aimbase", "").await;
    let genuine = aimbase(now(), "0123456789", "{}");
    let header = genuine.value("authenticate");
    let mut in_value = false;
    for (position, byte) in header.bytes().enumerate() {
        in_value ^= byte == b'"';
        if in_value && byte.is_ascii_alphanumeric() {
            let mut changed = header.clone().into_bytes();
            changed[position] = std::iter::repeat_with(|| random.alphanumeric() as u8)
                .find(|it| *it != byte)
                .unwrap();
            assert_eq!(
                gateway.send(&genuine.clone().header("authenticate", &changed)).await.status,
                401
            );
        }
    }
    assert_eq!(app.count(), 0);
    gateway.send(&genuine).await.is(200, "delivered");
}

/// `genuine` with one header spoilt: cut, doubled, or strewn with bytes that mean something to a parser.
pub fn spoil(genuine: &Request, random: &mut Rng) -> Request {
    let mut names: Vec<_> = genuine.headers.keys().map(|it| it.as_str()).collect();
    names.extend(["x-forwarded-for", "connection", "traceparent", "content-type"]);
    let name = random.choice(names).unwrap();
    let mut value = genuine.headers.get(name).map(|it| it.as_bytes().to_vec()).unwrap_or_default();
    for _ in 0..random.u8(1..5) {
        let at = random.usize(..=value.len());
        match random.u8(..4) {
            0 => value.truncate(at),
            1 => value.extend_from_within(at..),
            2 => drop(
                value.splice(at..at, "é€9999999999999999999999".bytes().take(random.usize(..28))),
            ),
            _ => value.insert(at, *random.choice(b"\"=,;:. \t()[]-%\\\xff").unwrap()),
        }
    }
    genuine.clone().header(name, value)
}

#[tokio::test]
async fn no_header_makes_a_parser_panic() {
    let mut random = Rng::with_seed(3);
    let cases = [
        ("xprotect", event("a")),
        ("ipfabric", ipfabric("{}")),
        ("blockbax", blockbax(1, "a", 1)),
        ("aimbase", aimbase(now(), "n", "{}")),
    ];
    for (sender, genuine) in cases {
        let app = crate::support::App::start().await;
        let config =
            format!("trusted_proxies = ['127.0.0.1']\n{}", crate::support::route(sender, &app, ""));
        let gateway = crate::support::Gateway::start(&config).await;
        for _ in 0..300 {
            let request = spoil(&genuine, &mut random);
            let reply = gateway.send(&request).await;
            assert!([200, 401].contains(&reply.status), "{request:?} got {reply:?}");
        }
    }
}
