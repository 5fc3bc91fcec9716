//! Random WebDAV requests, against a model of RFC 4918.

use std::collections::BTreeMap;

use gass_tests::{Scratch, Serve};

/// Each path with a file's content, or with `None` for a directory.
#[derive(Default)]
struct Model(BTreeMap<String, Option<String>>);

impl Model {
    fn has_parent(&self, path: &str) -> bool {
        path.rsplit_once('/').is_none_or(|(parent, _)| self.0.get(parent) == Some(&None))
    }

    fn remove(&mut self, path: &str) -> bool {
        let had = self.0.contains_key(path);
        self.0.retain(|other, _| !is_within(other, path));
        had
    }

    /// Returns whether the request succeeds.
    fn apply(&mut self, method: &str, path: &str, to: &str, overwrite: bool, body: &str) -> bool {
        let is_free = !self.0.contains_key(path) && self.has_parent(path);
        match method {
            "MKCOL" if is_free => self.0.insert(path.into(), None).is_none(),
            "PUT" if self.0.get(path) != Some(&None) => {
                let above: Vec<_> = path.match_indices('/').map(|(at, _)| &path[..at]).collect();
                let is_possible = above.iter().all(|it| !matches!(self.0.get(*it), Some(Some(_))));
                if is_possible {
                    self.0.extend(above.into_iter().map(|it| (it.into(), None)));
                    self.0.insert(path.into(), Some(body.into()));
                }
                is_possible
            }
            "DELETE" => self.remove(path),
            "COPY" | "MOVE"
                if self.0.contains_key(path)
                    && self.has_parent(to)
                    && !is_within(to, path)
                    && !is_within(path, to)
                    && (overwrite || !self.0.contains_key(to)) =>
            {
                self.remove(to);
                let below = self.0.iter().filter(|(other, _)| is_within(other, path));
                let copies: Vec<_> = below
                    .map(|(other, content)| {
                        (format!("{to}{}", &other[path.len()..]), content.clone())
                    })
                    .collect();
                self.0.extend(copies);
                method == "COPY" || self.remove(path)
            }
            _ => false,
        }
    }

    fn tree(&self) -> Vec<String> {
        let line = |(path, content): (_, &Option<_>)| {
            content.as_ref().map_or(format!("{path}/"), |content| format!("{path}={content}"))
        };
        let mut lines: Vec<_> = self.0.iter().map(line).collect();
        lines.sort();
        lines
    }
}

fn is_within(path: &str, directory: &str) -> bool {
    path.strip_prefix(directory).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

#[test]
fn the_directory_follows_the_model() {
    let (root, mut model, mut random) =
        (Scratch::new(), Model::default(), fastrand::Rng::with_seed(16));
    let server = Serve::start(&root, &["--write", "--allow-delete", "--no-sync", "--quiet"]);
    let mut successes = BTreeMap::<_, u32>::new();
    for step in 0..1500 {
        let mut path = || {
            let names = (0..random.usize(1..=3)).map(|_| ["a", "ab", "c"][random.usize(..3)]);
            names.collect::<Vec<_>>().join("/")
        };
        let (path, to) = (path(), path());
        let method = ["PUT", "MKCOL", "DELETE", "COPY", "MOVE"][random.usize(..5)];
        let (overwrite, body) =
            (random.bool(), if method == "PUT" { step.to_string() } else { String::new() });
        let headers = [
            format!("Destination: /{to}"),
            format!("Overwrite: {}", if overwrite { 'T' } else { 'F' }),
        ];
        let answer =
            server.ask_with(method, &format!("/{path}"), &[&headers[0], &headers[1]], &body);
        let succeeds = model.apply(method, &path, &to, overwrite, &body);
        let context = format!("step {step}: {method} {path} {headers:?}: {}", answer.head);
        assert!((answer.code < 300) == succeeds && answer.code < 500, "{context}");
        assert_eq!(root.tree(""), model.tree(), "{context}");
        *successes.entry(method).or_default() += u32::from(succeeds);
    }
    assert!(successes.values().all(|&count| count >= 20), "{successes:?}");
}
