use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::Arc;

use gass_core::transfer::{Attributes, Head, Protocol, Registry};
use proptest::strategy::{Strategy, ValueTree};
use proptest::test_runner::{Config, RngSeed, TestRunner};
use url::Url;

use super::context::Context;
use super::handler::{Handler, Verdict};
use super::oracle::Oracle;
use super::report::{Coverage, Failure};
use super::run::Run;
use super::scenario::Scenario;
use super::world::World;
use crate::transfer::Http;

const MAX_SHRINKS: usize = 5000;
/// A run that never ends is slow to fail, so such a scenario is shrunk less.
const MAX_SHRINKING_ROUNDS: usize = 2_000_000;

/// Runs scenarios with one protocol and one handler.
#[derive(Clone)]
#[must_use]
pub struct Simulator {
    protocol: Arc<dyn Protocol>,
    /// With only that.
    registry: Registry,
    handler: Option<Arc<dyn Handler>>,
}

impl Simulator {
    /// With HTTP, and a handler that authorizes everything.
    pub fn new() -> Self {
        Self::with(Http, None)
    }

    /// Has every client and server speak this protocol. No TLS is simulated.
    pub fn protocol(self, protocol: impl Protocol) -> Self {
        Self::with(protocol, self.handler)
    }

    /// Has every server use this handler.
    pub fn handler(self, handler: impl Handler) -> Self {
        Self { handler: Some(Arc::new(handler)), ..self }
    }

    /// Runs the scenario of each seed. The first that fails is shrunk; `check([seed])` replays it.
    pub fn check(&self, seeds: impl IntoIterator<Item = u64>) -> Result<Coverage, Failure> {
        let (strategy, mut coverage) = (Scenario::any(), Coverage::default());
        for seed in seeds {
            let mut runner = TestRunner::new(Config {
                rng_seed: RngSeed::Fixed(seed),
                failure_persistence: None,
                ..Config::default()
            });
            let tree = strategy.new_tree(&mut runner).expect("the strategy rejects nothing");
            coverage += self
                .run(&tree.current())
                .map_err(|failure| Failure { seed: Some(seed), ..self.shrink(tree, failure) })?;
        }
        Ok(coverage)
    }

    /// Runs one scenario, as from a `proptest!` of your own.
    pub fn run(&self, scenario: &Scenario) -> Result<Coverage, Failure> {
        self.execute(scenario, false).or_else(|_| self.execute(scenario, true))
    }

    fn with(protocol: impl Protocol, handler: Option<Arc<dyn Handler>>) -> Self {
        let (scheme, mut registry) = (protocol.scheme().to_owned(), Registry::default());
        let protocol = registry.register(protocol).and_then(|()| registry.find(&scheme).cloned());
        Self { protocol: protocol.expect("the registry was empty"), registry, handler }
    }

    fn shrink(&self, mut tree: impl ValueTree<Value = Scenario>, failure: Failure) -> Failure {
        let (mut simplest, mut has_another) = (*failure.scenario.clone(), tree.simplify());
        let mut rounds = 0;
        for _ in 0..MAX_SHRINKS {
            if !has_another || rounds > MAX_SHRINKING_ROUNDS {
                break;
            }
            let scenario = tree.current();
            has_another = match self.execute(&scenario, false) {
                Ok(_) => tree.complicate(),
                Err(failure) => {
                    (simplest, rounds) = (scenario, rounds + failure.rounds);
                    tree.simplify()
                }
            };
        }
        self.execute(&simplest, true).err().unwrap_or(failure)
    }

    fn execute(&self, scenario: &Scenario, is_traced: bool) -> Result<Coverage, Failure> {
        let world = Rc::new(World::new(scenario.settings.seed, is_traced));
        let finished = catch_unwind(AssertUnwindSafe(|| {
            Run::start(self.context(&world, scenario).into());
            world.run();
        }));
        if let Err(panic) = finished {
            let message = panic
                .downcast_ref::<String>()
                .map(String::as_str)
                .or(panic.downcast_ref::<&str>().copied());
            world.breach(format_args!("it panics: {}", message.unwrap_or_default()));
        }
        world.clear();
        world.count("scenario");
        match world.breach.take() {
            None => Ok(world.coverage.take()),
            Some(breach) => {
                let trace = world.trace.as_ref().map(|trace| trace.take()).unwrap_or_default();
                Err(Failure {
                    breach,
                    scenario: scenario.clone().into(),
                    trace,
                    seed: None,
                    rounds: world.rounds.get(),
                })
            }
        }
    }

    fn context(&self, world: &Rc<World>, scenario: &Scenario) -> Context {
        let base = |index| Url::parse(&format!("{}://server{index}:7000/", self.protocol.scheme()));

        Context {
            world: Rc::clone(world),
            protocol: Arc::clone(&self.protocol),
            registry: self.registry.clone(),
            handler: self
                .handler
                .clone()
                .unwrap_or_else(|| Arc::new(|_: &Head| Verdict::Authorize)),
            has_webdav: self.handler.is_none(),
            uploads: Default::default(),
            attributes: Attributes::new()
                .with_block_size(scenario.settings.block_size.max(scenario.largest_size() / 32)),
            bases: std::array::from_fn(|index| {
                base(index).expect("a scheme is valid in a URL").into()
            }),
            oracle: Oracle::new(scenario).into(),
            backlogs: Default::default(),
            connections: 0.into(),
            has_refused: false.into(),
            scenario: scenario.clone(),
        }
    }
}

impl Default for Simulator {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Simulator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Simulator").field(&self.protocol.scheme()).finish()
    }
}
