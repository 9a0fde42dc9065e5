//! Reloads, shutdown, TLS, and what shields the application.

use std::os::unix::fs::symlink;
use std::sync::atomic::{AtomicBool, Ordering};

use rustix::process::Signal;
use tokio::net::{TcpStream, UnixListener};

use crate::stores::FILE;
use crate::support::sign::{base64, event, event_body, mac, xprotect_with};
use crate::support::tls::Authority;
use crate::support::{App, Folder, Gateway, SECRET, Session, keyless_route, route, start, until};

const TLS: &str = "[tls]\ncertificate = { file = 'tls.crt' }\nkey = { file = 'tls.key' }";

#[tokio::test]
async fn reloads_and_a_rotation_under_load_give_no_error_and_forget_nothing() {
    let (app, folder) = (App::start().await, Folder::new());
    let with = |secrets: &str| keyless_route("xprotect", &app, &format!("secrets = {secrets}"));
    let gateway = folder.serve(with("['old']")).await;
    let (rotated, done) = (AtomicBool::new(false), AtomicBool::new(false));
    let senders = (0..8).map(async |sender| {
        let mut session = Session::default();
        for number in (0..200_000).take_while(|_| !done.load(Ordering::SeqCst)) {
            let secret = if rotated.load(Ordering::SeqCst) { "new" } else { "old" };
            let request = xprotect_with(secret, event_body(number * 8 + sender));
            session.send(gateway.address, &request).await.unwrap().is(200, "delivered");
        }
    });
    let operator = async {
        let reload = async |secrets| {
            app.wait_for(app.count() + 100).await;
            let before = gateway.lines("reloaded").len();
            folder.write("hookproof.toml", with(secrets));
            gateway.signal(Signal::HUP);
            gateway.wait_for_lines("reloaded", before + 1).await;
        };
        for _ in 0..5 {
            reload("['old', 'new']").await;
        }
        rotated.store(true, Ordering::SeqCst);
        reload("['new']").await;
        app.wait_for(app.count() + 100).await;
        done.store(true, Ordering::SeqCst);
    };
    tokio::join!(futures_util::future::join_all(senders), operator);
    gateway.send(&xprotect_with("old", event_body(0))).await.is(401, "bad_signature");
    gateway.send(&xprotect_with("new", event_body(0))).await.is(200, "duplicate");
}

#[tokio::test]
async fn a_secret_swapped_in_as_kubernetes_does_is_picked_up() {
    let (app, folder) = (App::start().await, Folder::new());
    let publish = |version: &str| {
        std::fs::create_dir(folder.path(version)).unwrap();
        folder.write(&format!("{version}/secret"), version);
        symlink(version, folder.path("..next")).unwrap();
        std::fs::rename(folder.path("..next"), folder.path("..data")).unwrap();
    };
    publish("old");
    symlink("..data/secret", folder.path("secret")).unwrap();
    let gateway =
        folder.serve(keyless_route("xprotect", &app, "secrets = [{ file = 'secret' }]")).await;
    publish("new");
    std::fs::remove_dir_all(folder.path("old")).unwrap();
    gateway.wait_for_metric("reloads_total{result=\"success\"}", 1.0).await;
    gateway.send(&xprotect_with("new", "{}")).await.is(200, "delivered");
    gateway.send(&xprotect_with("old", "{}")).await.is(401, "bad_signature");
}

#[tokio::test]
async fn a_bad_new_file_keeps_the_old_settings_until_it_is_mended() {
    let (app, folder) = (App::start().await, Folder::new());
    let gateway = folder.serve(route("xprotect", &app, "")).await;
    let waiting = keyless_route("xprotect", &app, "secrets = [{ file = 'later' }]");
    let attempts = [
        ("[routes", "not valid TOML"),
        (&route("xprotect", &app, FILE), "store: changes only with a restart"),
        (&waiting, "cannot read later"),
    ];
    for (number, (config, cause)) in attempts.into_iter().enumerate() {
        folder.write("hookproof.toml", config);
        let lines =
            gateway.wait_for_lines("reload failed; the old settings stay", number + 1).await;
        assert!(lines[number]["problems"].as_str().unwrap().contains(cause), "{lines:?}");
        gateway.send(&event(number)).await.is(200, "delivered");
    }
    assert_eq!(gateway.metric("last_reload_successful").await, 0.0);
    folder.write("later", "new");
    gateway.wait_for_metric("last_reload_successful", 1.0).await;
    gateway.send(&xprotect_with("new", "{}")).await.is(200, "delivered");
}

#[tokio::test]
async fn sigterm_lets_deliveries_finish_and_settles_them() {
    let (app, folder) = (App::start().await, Folder::new());
    let mut gateway = folder.serve(route("xprotect", &app, FILE)).await;
    let _idle = TcpStream::connect(gateway.address).await.unwrap();
    app.hold();
    let (awaited, abandoned) = (gateway.send_later(&event(1)), gateway.send_later(&event(2)));
    app.wait_for(2).await;
    abandoned.abort();
    gateway.signal(Signal::TERM);
    until("it is not ready", async || gateway.get("/readyz").await.status == 503).await;
    until("it has stopped accepting", async || TcpStream::connect(gateway.address).await.is_err())
        .await;
    app.release();
    awaited.await.unwrap().is(200, "delivered");
    assert_eq!(gateway.exit_code().await, 0);

    let gateway = folder.serve(route("xprotect", &app, FILE)).await;
    for id in [1, 2] {
        gateway.send(&event(id)).await.is(200, "duplicate");
    }
}

#[tokio::test]
async fn sigterm_does_not_wait_past_its_deadline() {
    let (mut gateway, app) =
        start("xprotect", "timeout = '1h'\n[limits]\nshutdown_timeout = '200ms'").await;
    app.hold();
    let address = gateway.address;
    let sent = tokio::spawn(async move { event(1).send(address).await.is_ok() });
    app.wait_for(1).await;
    assert_eq!((gateway.terminate().await, sent.await.unwrap()), (0, false));
}

#[tokio::test]
async fn tls_speaks_both_versions_and_its_certificate_reloads() {
    let (app, folder, authority, next) =
        (App::start().await, Folder::new(), Authority::new(), Authority::new());
    authority.write_certificate(&folder);
    let gateway = folder.serve(route("xprotect", &app, TLS)).await;
    let stream = authority.connect(gateway.address, "h2", None).await.unwrap();
    assert_eq!(stream.get_ref().1.alpn_protocol(), Some(&b"h2"[..]));
    event(1).send_over_http2(stream).await.unwrap().is(200, "delivered");
    assert_eq!(app.last().header("x-forwarded-proto"), Some("https"));
    assert!(event(2).send(gateway.address).await.is_err());
    gateway.wait_for_metric("tls_handshake_failures_total", 1.0).await;

    next.write_certificate(&folder);
    until("it has the new certificate", async || {
        next.connect(gateway.address, "http/1.1", None).await.is_ok()
    })
    .await;
    let stream = next.connect(gateway.address, "http/1.1", None).await.unwrap();
    event(1).send_over(stream).await.unwrap().is(200, "duplicate");

    folder.write("tls.key", authority.issue().1.serialize_pem());
    folder
        .check(route("xprotect", &app, TLS))
        .await
        .exits(2)
        .says("does not go with the certificate");
}

#[tokio::test]
async fn client_certificates_can_be_required() {
    let (app, folder, authority, clients) =
        (App::start().await, Folder::new(), Authority::new(), Authority::new());
    authority.write_certificate(&folder);
    let config = route("xprotect", &app, &format!("{TLS}\nclient_ca = 'clients.pem'"));
    let gateway = folder.write("clients.pem", clients.pem()).serve(config).await;
    for (issuer, passes) in [(None, false), (Some(&authority), false), (Some(&clients), true)] {
        let sent = async {
            event(1).send_over(authority.connect(gateway.address, "http/1.1", issuer).await?).await
        };
        assert_eq!(sent.await.is_ok(), passes);
    }
    assert_eq!(app.count(), 1);
}

#[tokio::test]
async fn an_upstream_may_have_a_private_ca_or_a_unix_socket() {
    let (folder, authority) = (Folder::new(), Authority::new());
    let app = authority.app().await;
    let gateway = folder
        .write("ca.pem", authority.pem())
        .serve(route("xprotect", &app, "upstream_ca = { file = 'ca.pem' }"))
        .await;
    gateway.send(&event(1)).await.is(200, "delivered");

    let socket = UnixListener::bind(folder.path("app.sock")).unwrap();
    let app = App::at(format!("unix:{}", folder.path("app.sock").display()));
    let gateway = Gateway::start(&route("xprotect", &app, "")).await;
    let sent = gateway.send_later(&event(1));
    app.serve(socket.accept().await.unwrap().0);
    sent.await.unwrap().is(200, "delivered");
}

#[tokio::test]
async fn allow_from_believes_trusted_proxies_only() {
    let app = App::start().await;
    let allowed = route("xprotect", &app, "allow_from = ['192.0.2.0/24', '2001:db8::/32']");
    let direct = Gateway::start(&allowed).await;
    direct.send(&event(1).header("x-forwarded-for", "192.0.2.1")).await.is(403, "wrong_address");
    let proxied =
        Gateway::start(&format!("trusted_proxies = ['127.0.0.1', '10.0.0.0/8']\n{allowed}")).await;
    for (chain, status) in [
        ("192.0.2.1", 200),
        ("198.51.100.1, 192.0.2.1:443, 10.0.0.1", 200),
        ("[2001:db8::1]:443", 200),
        ("192.0.2.1, 198.51.100.1", 403),
        ("192.0.2.1, unknown", 403),
        ("10.0.0.1", 403),
    ] {
        assert_eq!(
            proxied.send(&event(1).header("x-forwarded-for", chain)).await.status,
            status,
            "{chain}"
        );
    }
}

#[tokio::test]
async fn forgeries_and_replays_use_up_no_allowance() {
    let (gateway, app) = start("xprotect", "rate_limit = '2/h'").await;
    gateway.send(&event(1)).await.is(200, "delivered");
    for _ in 0..10 {
        gateway.send(&xprotect_with("a guess", "{}")).await.is(401, "bad_signature");
        gateway.send(&event(1)).await.is(200, "duplicate");
    }
    gateway.send(&event(2)).await.is(200, "delivered");
    gateway.signal(Signal::HUP);
    gateway.wait_for_lines("reloaded", 1).await;
    gateway.send(&event(3)).await.is(503, "overloaded").says("rate_limit");
    assert_eq!(app.count(), 2);
}

#[tokio::test]
async fn an_event_turned_away_by_max_in_flight_can_be_retried() {
    let (gateway, app) = start("xprotect", "max_in_flight = 1").await;
    app.hold();
    let first = gateway.send_later(&event(1));
    app.wait_for(1).await;
    gateway.send(&event(2)).await.is(503, "overloaded").says("max_in_flight");
    app.release();
    first.await.unwrap().is(200, "delivered");
    gateway.send(&event(2)).await.is(200, "delivered");
}

#[tokio::test]
async fn deliveries_can_be_signed_for_the_application() {
    let (gateway, app) = start(
        "xprotect",
        &format!("upstream_secrets = ['whsec_{}', '{}']", base64(SECRET), base64("next")),
    )
    .await;
    app.answer_next(500);
    for request in [event(1), event(1).header("webhook-id", "forged"), event(2)] {
        gateway.send(&request).await;
        let seen = app.last();
        let signed = [
            seen.header("webhook-id").unwrap(),
            seen.header("webhook-timestamp").unwrap(),
            str::from_utf8(&seen.body).unwrap(),
        ]
        .join(".");
        let expected =
            format!("v1,{} v1,{}", base64(mac(SECRET, &signed)), base64(mac("next", &signed)));
        assert_eq!(seen.header("webhook-signature"), Some(&*expected));
    }
    let ids: Vec<_> = app.seen().iter().map(|it| it.headers["webhook-id"].clone()).collect();
    assert!(ids[0] == ids[1] && ids[1] != ids[2]);
}

#[tokio::test]
async fn traceparent_is_passed_on_and_logged_if_well_formed() {
    let (gateway, app) = start("xprotect", "").await;
    let trace = format!("00-{}-{}-01", "ab".repeat(16), "cd".repeat(8));
    gateway.send(&event(1).header("traceparent", &trace)).await;
    assert_eq!(app.last().header("traceparent"), Some(&*trace));
    gateway.send(&event(2).header("traceparent", "anything")).await;
    let lines = gateway.wait_for_lines("request", 2).await;
    assert_eq!(
        [lines[0]["traceparent"].as_str(), lines[1]["traceparent"].as_str()],
        [Some(&*trace), None]
    );
}

#[tokio::test]
async fn no_waiting_copy_takes_over_during_shutdown() {
    let (gateway, app) = start("xprotect", "").await;
    app.hold();
    app.answer_next(500);
    let first = gateway.send_later(&event(1));
    app.wait_for(1).await;
    let waiting = gateway.send_later(&event(1));
    gateway.wait_for_metric("buffered_body_bytes", 2.0 * event(1).body.len() as f64).await;
    gateway.signal(Signal::TERM);
    until("it is not ready", async || gateway.get("/readyz").await.status == 503).await;
    app.release();
    first.await.unwrap().is(500, "upstream_refused");
    waiting.await.unwrap().is(503, "in_flight");
}
