//! The HTTP parser, the mapper engine and the filters: `cargo bench -p gass-tests --bench parts`.

#[expect(dead_code)]
#[path = "peers/traffic.rs"]
mod traffic;

use std::hint::black_box;
use std::sync::Arc;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use gass_actix::BytesMut;
use gass_actix::packet::{Filter, Frame, Link, mappers};
use gass_actix::transfer::protocol::{self, Protocol};
use gass_actix::transfer::{Attributes, Head, Operation, parse_url};
use gass_protocols::transfer::Http;

const REQUEST: &str = "GET /run-1/results.dat HTTP/1.1\r\nHost: example.org\r\nUser-Agent: curl/8\r\nAccept: */*\r\n\r\n";
const RESPONSE: &str = "HTTP/1.1 200 OK\r\nDate: Sun, 06 Nov 1994 08:49:37 GMT\r\nETag: \"1\"\r\nContent-Length: 4096\r\n\r\n";

fn http(criterion: &mut Criterion) {
    let (base, attributes) =
        (Arc::new(parse_url("http://example.org/").unwrap()), Attributes::new());
    criterion.bench_function("http/request", |bencher| {
        bencher.iter(|| {
            Http.server(&base, &attributes).unwrap().decode(&mut REQUEST.into()).unwrap().unwrap()
        });
    });
    let request = protocol::Frame::Request(Head::new(Operation::Get, base.join("file").unwrap()));
    criterion.bench_function("http/ask and read the response", |bencher| {
        bencher.iter(|| {
            let mut codec = Http.client(&attributes);
            codec.encode(&request, &mut BytesMut::new());
            codec.decode(&mut RESPONSE.into()).unwrap().unwrap()
        });
    });
}

fn packets(criterion: &mut Criterion) {
    let (mappers, packets, mut group) =
        (mappers(), traffic::packets(), criterion.benchmark_group("packets"));
    let (ethernet, port) =
        (mappers.get("ethernet").unwrap(), mappers.selector("tcp.dstport").unwrap());
    let (focus, mut text) = (ethernet.focus([&port]), String::new());
    group.throughput(Throughput::Elements(packets.len() as u64));
    let mut each = |name: &str, work: &mut dyn FnMut(&[u8])| {
        group.bench_function(name, |bencher| {
            bencher.iter(|| packets.iter().for_each(|packet| work(packet)))
        });
    };
    each("decode", &mut |packet| _ = black_box(ethernet.decode(packet).end()));
    each("read a port", &mut |packet| _ = black_box(focus.decode(packet).integer(&port)));
    each("summary", &mut |packet| {
        text.clear();
        ethernet.decode(packet).write_summary(&mut text);
    });
    for text in [
        "tcp port 443 or udp port 53",
        "tcp[tcpflags] & tcp-syn != 0",
        "ip.ttl < 5",
        "dns.qry.name contains node",
    ] {
        let filter = Filter::new(&mappers, text).unwrap();
        each(&format!("filter {text}"), &mut |packet| {
            _ = black_box(filter.matches(&Frame::new(Link::ETHERNET, packet)))
        });
    }
}

criterion_group!(parts, http, packets);
criterion_main!(parts);
