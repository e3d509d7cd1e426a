//! `straggler::models::queueing`.

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

use serde::Serialize;
use serde::de::DeserializeOwned;
use straggler::models::Law;
use straggler::models::queueing::{Event, Network, Node, Station};
use straggler::stats::{Summary, TimeWeighted};
use straggler::{Lookahead, Model, Resumable};

implements!(Event: Clone, Copy, Debug, DeserializeOwned, PartialEq, RefUnwindSafe, Send, Serialize, Sync, UnwindSafe);

implements!(Station: Clone, Debug, Default, DeserializeOwned, PartialEq, RefUnwindSafe, Send, Serialize, Sync, UnwindSafe);
const _: fn(&Station) -> u64 = Station::arrivals;
const _: fn(&Station) -> u64 = Station::lost;
const _: fn(&Station) -> &TimeWeighted = Station::jobs;
const _: fn(&Station) -> &TimeWeighted = Station::busy_servers;
const _: fn(&Station) -> &Summary = Station::sojourn;

implements!(Node: Clone, Debug, PartialEq, RefUnwindSafe, Send, Sync, UnwindSafe);
const _: fn(f64) -> Node = Node::source;
const _: fn(f64) -> Node = Node::queue;
const _: fn() -> Node = Node::sink;
const _: fn(Node, Law) -> Node = Node::law;
const _: fn(Node, u32) -> Node = Node::servers;
const _: fn(Node, u32) -> Node = Node::buffer;
const _: fn(Node, u32) -> Node = Node::jobs;

implements!(Network: Clone, Debug, Default, Lookahead, Model<State = Station, Event = Event, Output = ()>, PartialEq, RefUnwindSafe, Resumable, Send, Sync, UnwindSafe);
const _: fn() -> Network = Network::new;
const _: fn(u32, [Node; 3]) -> Network = Network::central_server;
const _: fn(&mut Network, Node) -> usize = Network::add;
const _: fn(&mut Network, usize, usize, f64) -> &mut Network = Network::route;
const _: fn(&mut Network, f64) -> &mut Network = Network::transit;
