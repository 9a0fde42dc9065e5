//! Past a limit the answer is clear, and the gateway goes on.

use std::time::Duration;

use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use crate::support::sign::{event, xprotect, xprotect_with};
use crate::support::tls::Authority;
use crate::support::{App, Folder, Request, Session, raw, route, start, until};

#[tokio::test]
async fn connections_that_dawdle_are_closed() {
    let (gateway, _app) =
        start("xprotect", "[limits]\nheader_timeout = '200ms'\nidle_timeout = '1h'").await;
    for opening in [
        "",
        "POST /hook HTTP/1.1\r\nHost: a",
        "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0",
    ] {
        assert!(!raw(gateway.address, opening.as_bytes()).await.contains("outcome"));
    }
    let mut trickle = TcpStream::connect(gateway.address).await.unwrap();
    until("the trickle is cut off", async || trickle.write_all(b"P").await.is_err()).await;

    let (gateway, _app) =
        start("xprotect", "[limits]\nheader_timeout = '1h'\nidle_timeout = '200ms'").await;
    assert!(raw(gateway.address, &event(1).bytes("1.1")).await.contains("delivered"));
    let stream = hyper_util::rt::TokioIo::new(TcpStream::connect(gateway.address).await.unwrap());
    let (mut sender, connection) =
        hyper::client::conn::http2::handshake(hyper_util::rt::TokioExecutor::new(), stream)
            .await
            .unwrap();
    let connection = tokio::spawn(connection);
    assert_eq!(
        sender.send_request(event(2).build("http://gateway.test/hook")).await.unwrap().status(),
        200
    );
    until("the idle HTTP/2 connection is closed", async || connection.is_finished()).await;
}

#[tokio::test]
async fn a_slow_delivery_is_not_taken_for_an_idle_connection() {
    let (gateway, app) =
        start("xprotect", "[limits]\nheader_timeout = '500ms'\nidle_timeout = '100ms'").await;
    app.hold();
    let sent = gateway.send_later(&event(1));
    app.wait_for(1).await;
    // The application's working time is this test's input.
    tokio::time::sleep(Duration::from_secs(2)).await;
    app.release();
    sent.await.unwrap().is(200, "delivered");
}

#[tokio::test]
async fn a_tls_handshake_has_a_deadline() {
    let (app, folder) = (App::start().await, Folder::new());
    Authority::new().write_certificate(&folder);
    let settings = "[tls]\ncertificate = 'tls.crt'\nkey = 'tls.key'\n[limits]\ntls_handshake_timeout = '200ms'\nheader_timeout = '1h'";
    assert_eq!(
        raw(folder.serve(route("xprotect", &app, settings)).await.address, b"\x16\x03").await,
        ""
    );
}

#[tokio::test]
async fn a_connection_too_many_is_told_so() {
    let (gateway, _app) = start("xprotect", "[limits]\nconnections = 1").await;
    let mut first = Session::default();
    first.send(gateway.address, &event(1)).await.unwrap().is(200, "delivered");
    gateway.send(&event(2)).await.is(503, "overloaded").says("connections");
    drop(first);
    until("there is room", async || gateway.send(&event(2)).await.status == 200).await;
}

#[tokio::test]
async fn large_uploads_cannot_take_the_whole_body_budget() {
    let (gateway, _app) =
        start("xprotect", "max_body = '1MiB'\n[limits]\nbody_budget = '4MiB'").await;
    let unfinished = Request::post(vec![b'x'; 1 << 20]).bytes("1.1");
    let mut uploads = Vec::new();
    for held in 1..=3 {
        let mut stream = TcpStream::connect(gateway.address).await.unwrap();
        stream.write_all(&unfinished[..unfinished.len() - 1]).await.unwrap();
        gateway.wait_for_metric("buffered_body_bytes", f64::from((held << 20) - held)).await;
        uploads.push(stream);
    }
    let large = xprotect("x".repeat(200_000));
    gateway.send(&large).await.is(503, "overloaded");
    gateway.send(&event(1)).await.is(200, "delivered");
    let mut stalled = TcpStream::connect(gateway.address).await.unwrap();
    stalled.write_all(&unfinished[..2000]).await.unwrap();
    gateway.wait_for_metric("requests_total{outcome=\"overloaded\",route=\"r\"}", 2.0).await;
    drop(uploads);
    gateway.wait_for_metric("buffered_body_bytes", 0.0).await;
    gateway.send(&large).await.is(200, "delivered");
}

#[tokio::test]
async fn a_flood_of_refusals_is_counted_in_full_and_logged_in_part() {
    let (gateway, _app) = start("xprotect", "").await;
    let flood = xprotect_with("a guess", "{}").bytes("1.1").repeat(2000);
    let last = event(1).header("connection", "close").bytes("1.1");
    let stream = TcpStream::connect(gateway.address).await.unwrap();
    let (mut answers, mut requests) = stream.into_split();
    let (all, mut sink) = ([flood, last].concat(), tokio::io::sink());
    tokio::try_join!(requests.write_all(&all), tokio::io::copy(&mut answers, &mut sink)).unwrap();

    assert_eq!(
        gateway.metric("requests_total{outcome=\"bad_signature\",route=\"r\"}").await,
        2000.0
    );
    let left_out = || {
        gateway
            .lines("too many lines; the metrics count them all")
            .iter()
            .map(|it| it["left_out"].as_u64().unwrap())
            .sum::<u64>()
    };
    until("every request is accounted for", async || {
        gateway.lines("request").len() as u64 + left_out() == 2001
    })
    .await;
    assert!(left_out() > 0);
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn running_out_of_file_descriptors_passes() {
    use rustix::process::{Resource, Rlimit, prlimit};
    let (gateway, _app) = start("xprotect", "").await;
    gateway.send(&event(1)).await.is(200, "delivered");
    prlimit(Some(gateway.pid()), Resource::Nofile, Rlimit { current: Some(40), maximum: Some(40) })
        .unwrap();
    let crowd =
        futures_util::future::try_join_all((0..60).map(|_| TcpStream::connect(gateway.address)))
            .await
            .unwrap();
    gateway.wait_for_lines("cannot accept a connection", 1).await;
    drop(crowd);
    until("it serves again", async || gateway.send(&event(2)).await.status == 200).await;
}
