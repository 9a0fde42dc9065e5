//! Refusals: each has its status, its word and a reason, and none reaches the application.

use crate::support::sign::{base64, event, event_body, mac, xprotect, xprotect_with};
use crate::support::{App, Gateway, Request, SECRET, keyless_route, raw, start};

#[tokio::test]
async fn each_refusal_has_its_own_outcome() {
    let (gateway, app) = start("xprotect", "max_body = '1KiB'\nmax_age = '5m'").await;
    let signature = |value: &str| event("a").header("x-hub-signature-256", value);
    let cases = [
        (event("a").to("/elsewhere"), 404, "no_route"),
        (event("a").to("/hook/"), 404, "no_route"),
        (event("a").to("/metrics"), 404, "no_route"),
        (event("a").method("PUT"), 405, "wrong_method"),
        (xprotect("x".repeat(1025)), 413, "too_large"),
        (event("a").header("x-padding", "x".repeat(33_000)), 413, "too_large"),
        (Request::post("{}"), 401, "missing_signature"),
        (signature(""), 401, "missing_signature"),
        (signature("sha256="), 401, "malformed_signature"),
        (signature("sha256=AAAA"), 401, "malformed_signature"),
        (signature(&base64([0; 32])), 401, "malformed_signature"),
        (xprotect_with("a guess", "{}"), 401, "bad_signature"),
        (event("a").body(event_body("\"b\"")), 401, "bad_signature"),
        (event("a"), 401, "stale"),
    ];
    for (request, status, outcome) in &cases {
        gateway.send(request).await.is(*status, outcome);
    }
    assert_eq!(gateway.send(&Request::get("/hook")).await.header("allow"), Some("POST"));
    assert_eq!(app.count(), 0);
}

#[tokio::test]
async fn a_body_that_is_slow_or_broken_gets_408() {
    let (gateway, app) = start("xprotect", "[limits]\nbody_timeout = '200ms'").await;
    for rest in ["content-length: 9\r\n\r\n{", "transfer-encoding: chunked\r\n\r\nnot a size\r\n"] {
        let answer = raw(gateway.address, (event("a").head("1.1") + rest).as_bytes()).await;
        assert!(
            answer.starts_with("HTTP/1.1 408") && answer.contains("hookproof-outcome: slow_body"),
            "{answer}"
        );
    }
    assert_eq!(app.count(), 0);
}

#[tokio::test]
async fn a_chunked_body_is_refused_as_soon_as_it_is_too_large() {
    let (gateway, _app) = start("xprotect", "max_body = '1KiB'").await;
    let unfinished = format!(
        "{}transfer-encoding: chunked\r\n\r\n800\r\n{}\r\n",
        event("a").head("1.1"),
        "x".repeat(2048)
    );
    let answer = raw(gateway.address, unfinished.as_bytes()).await;
    assert!(answer.starts_with("HTTP/1.1 413") && answer.contains("too_large"), "{answer}");
}

#[tokio::test]
async fn a_sender_that_reads_only_after_its_upload_still_gets_the_refusal() {
    let (gateway, _app) = start("xprotect", "max_body = '1KiB'").await;
    let answer = raw(gateway.address, &Request::post(vec![b'x'; 8 << 20]).bytes("1.1")).await;
    assert!(answer.starts_with("HTTP/1.1 413"), "{answer}");
}

#[tokio::test]
async fn nothing_secret_is_in_an_answer_or_a_log() {
    let (gateway, _app) = start("xprotect", "").await;
    let body = r#"{"card":"4242-private"}"#;
    let forged = xprotect_with("a guess", body)
        .to("/hook?token=query-private")
        .header("authorization", "header-private");
    let reply = gateway.send(&forged).await;
    gateway.send(&xprotect(body).to("/hook?token=query-private")).await.is(200, "delivered");
    gateway.send(&forged.to("/path-private")).await.is(404, "no_route");
    gateway.wait_for_lines("request", 3).await;

    let everything =
        format!("{reply:?} {} {}", gateway.log(), gateway.get("/metrics").await.text());
    for secret in [SECRET, "private", &base64(mac(SECRET, body)), &hex::encode(mac(SECRET, body))] {
        assert!(!everything.contains(secret), "{secret} is in {everything}");
    }
}

#[tokio::test]
async fn routes_match_by_host_and_prefix() {
    let app = App::start().await;
    let open = |name: &str, more: &str| {
        format!("[routes.{name}]\nsender='none'\ninsecure=true\nupstream='{}'\n{more}\n", app.url)
    };
    let routes = [
        format!("secrets = ['{SECRET}']\n"),
        open("all", "path='/*'"),
        open("site", "path='/hook'\nhost='Site.Example'"),
    ];
    let gateway = Gateway::start(&keyless_route("xprotect", &app, &routes.concat())).await;

    gateway.send(&Request::get("/any/page?x=1")).await.is(200, "delivered");
    assert_eq!(
        (app.last().target.as_str(), app.last().header("hookproof-route")),
        ("/any/page?x=1", Some("all"))
    );
    gateway.send(&Request::post("").header("host", "site.example:8080")).await.is(200, "delivered");
    assert_eq!(app.last().header("hookproof-route"), Some("site"));
    gateway.send(&Request::post("")).await.is(401, "missing_signature");
    for lookalike in ["/hook/", "/HOOK", "/any/../hook", "/%68ook"] {
        gateway.send(&Request::post("").to(lookalike)).await.is(404, "no_route");
    }
    assert_eq!(app.count(), 2);
}
