//! What the servers and the clients of one run share.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;
use std::sync::Arc;

use gass_core::internal::transfer::RangeSet;
use gass_core::transfer::{Attributes, Protocol, Registry};
use url::Url;

use super::handler::Handler;
use super::network::Socket;
use super::oracle::Oracle;
use super::scenario::{SERVERS, Scenario};
use super::world::World;

pub(super) struct Context {
    pub(super) world: Rc<World>,
    pub(super) scenario: Scenario,
    pub(super) protocol: Arc<dyn Protocol>,
    pub(super) registry: Registry,
    pub(super) handler: Arc<dyn Handler>,
    /// As on a real listener, an application's handler is given no WebDAV.
    pub(super) has_webdav: bool,
    pub(super) attributes: Attributes,
    pub(super) bases: [Arc<Url>; SERVERS],
    pub(super) oracle: RefCell<Oracle>,
    /// For each server that is listening, the connections that it has yet to take.
    pub(super) backlogs: [RefCell<Option<VecDeque<Socket>>>; SERVERS],
    /// The unfinished uploads, which all servers share: by name, the bytes and which of them count.
    pub(super) uploads: RefCell<BTreeMap<String, (Vec<u8>, RangeSet)>>,
    pub(super) connections: Cell<usize>,
    /// Whether the handler has stood in the way of a transfer.
    pub(super) has_refused: Cell<bool>,
}

impl Context {
    pub(super) fn url(&self, server: usize, path: &str) -> Url {
        let mut url = Url::clone(&self.bases[server]);
        url.set_path(path);
        url
    }

    pub(super) fn server_of(&self, url: &Url) -> Option<usize> {
        self.bases
            .iter()
            .position(|base| (base.scheme(), base.host()) == (url.scheme(), url.host()))
    }

    /// `None` if nobody listens there.
    pub(super) fn connect(&self, server: usize) -> Option<Socket> {
        let mut backlog = self.backlogs[server].borrow_mut();
        let (backlog, Scenario { settings, faults, .. }) = (backlog.as_mut()?, &self.scenario);
        let number = self.connections.replace(self.connections.get() + 1);
        // A large file through a small window would be slow, and show nothing more.
        let window = settings.window.max(self.scenario.largest_size() / 16);
        let (near, far) = Socket::pair(
            &self.world,
            number,
            settings.latency,
            window,
            faults.get(number).copied().flatten(),
        );
        backlog.push_back(far);
        self.world.moved();
        Some(near)
    }
}
