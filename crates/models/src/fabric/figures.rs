//! What a run tells of its flows, links and queues.

use std::ops::AddAssign;

/// How far a flow has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Status {
    /// Its sender knows that the receiver has every byte.
    Completed,
    /// Its sender gave up, after 16 timeouts in a row.
    Abandoned,
    /// It is under way.
    Unfinished,
    /// Its time has not come, or its trigger has not fired.
    NotStarted,
}

/// One flow. A sink gets it as it is completed or abandoned, and a [`Census`](super::Census) has the rest.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct FlowRecord {
    /// Its index in the traffic, if it was listed.
    pub index: Option<usize>,
    /// The sending host.
    pub source: usize,
    /// The receiving host.
    pub destination: usize,
    /// Its size.
    pub bytes: u64,
    /// How far it has come.
    pub status: Status,
    /// When it started, or is due to.
    pub start: Option<f64>,
    /// For a completed flow: when the receiver had every byte.
    pub delivered: Option<f64>,
    /// When the sender knew that.
    pub completed: Option<f64>,
    /// The time from its start to its completion, over what that would be at line rate on an empty network.
    pub slowdown: Option<f64>,
    /// How many of its packets were sent again.
    pub resent_packets: u64,
}

impl FlowRecord {
    pub(super) fn not_started(index: Option<usize>, ends: [u32; 2], bytes: u64) -> Self {
        Self {
            index,
            source: ends[0] as usize,
            destination: ends[1] as usize,
            bytes,
            status: Status::NotStarted,
            start: None,
            delivered: None,
            completed: None,
            slowdown: None,
            resent_packets: 0,
        }
    }
}

/// The depth of a [watched](super::Fabric::watch) queue. None is taken while the queue stays empty, or paused and unchanged.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct QueueSample {
    /// A multiple of [`sample_every`](super::Fabric::sample_every).
    pub time: f64,
    /// The switch.
    pub from: usize,
    /// The node that the port leads to.
    pub to: usize,
    /// The link's index in the topology.
    pub link: usize,
    /// What is waiting, without the packet that is being sent.
    pub bytes: u64,
}

/// One direction of a link, and the port that feeds it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct LinkFigures {
    /// The sending node.
    pub from: usize,
    /// The receiving node.
    pub to: usize,
    /// The link's index in the topology.
    pub link: usize,
    /// All that was sent: headers, acknowledgements and pause frames too.
    pub bytes: u64,
    /// How long that took. Over the time measured, it is the utilization.
    pub busy_seconds: f64,
    /// The data packets that were sent.
    pub packets: u64,
    /// Those that found no room in the buffer.
    pub drops: u64,
    /// Those that the link lost, at random or by failing.
    pub losses: u64,
    /// Those that the port marked.
    pub marks: u64,
    /// How many times flow control paused the port.
    pub pauses: u64,
    /// For how long in all.
    pub paused_seconds: f64,
    /// The queue's integral over time. Over the time measured, it is the mean queue.
    pub queued_byte_seconds: f64,
    /// The longest queue, in bytes.
    pub max_queue: u64,
}

/// Counts over the whole network. Once nothing is in flight, the data packets are the received and the dropped ones together.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Totals {
    /// Those that hosts sent, for the first time or again.
    pub data_packets: u64,
    /// Those that reached their hosts, duplicates too.
    pub received_packets: u64,
    /// Those that found no room or no route, or that a link lost.
    pub dropped_packets: u64,
    /// Those that were sent again.
    pub resent_packets: u64,
    /// Those that were received with a mark.
    pub marked_packets: u64,
    /// Retransmission timeouts.
    pub timeouts: u64,
    /// How many times flow control paused a port.
    pub pauses: u64,
    /// The payload that was received, each byte once.
    pub delivered_bytes: u64,
}

impl AddAssign for Totals {
    fn add_assign(&mut self, other: Self) {
        self.data_packets += other.data_packets;
        self.received_packets += other.received_packets;
        self.dropped_packets += other.dropped_packets;
        self.resent_packets += other.resent_packets;
        self.marked_packets += other.marked_packets;
        self.timeouts += other.timeouts;
        self.pauses += other.pauses;
        self.delivered_bytes += other.delivered_bytes;
    }
}
