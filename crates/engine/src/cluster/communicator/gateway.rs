//! How a rank's workers use its communicator during a run.
//!
//! A worker leaves what it has for another rank in a lock-free outbox. Between steps it tries for the try-lock, and if it
//! gets that it sends everybody's mail, in one message for each rank, and takes what has come. Nobody waits for it.

use std::collections::VecDeque;
use std::sync::Arc;

use crossbeam_channel as channel;

use super::Communicator;
use super::progress::ProgressEngine;
use crate::Error;
use crate::encoding::put_part;
use crate::peers::{Purpose, RankMap};
use crate::sys::sync::{Envelope, Receiver, Sender, TryLock, mailbox};

/// In bytes. Otherwise every buffer would in time grow as large as the largest fan-out.
const LARGEST_KEPT: usize = 256 << 10;

type Channel<T> = (channel::Sender<T>, channel::Receiver<T>);

#[derive(Default)]
struct Packet {
    rank: usize,
    /// The worker that it goes back to.
    home: usize,
    bytes: Vec<u8>,
}

struct Office {
    outbox: Receiver<Packet>,
    /// What is to go to each rank, and the ranks that have any.
    bundles: Vec<Vec<u8>>,
    addressees: Vec<usize>,
}

pub(crate) struct Gateway {
    pub rank_map: Arc<RankMap>,
    pub communicator: Arc<Communicator>,
    outbox: Sender<Packet>,
    returns: Vec<Sender<Packet>>,
    office: TryLock<Office>,
    /// The communicator's running time when the run began.
    start: u64,
    /// This rank's part in a GVT round, and then every rank's.
    own_part: Channel<Vec<u8>>,
    all_parts: Channel<Vec<Vec<u8>>>,
}

/// One worker's way to the gateway.
pub(crate) struct Port {
    pub gateway: Arc<Gateway>,
    worker: usize,
    returned: Receiver<Packet>,
    spares: Vec<Envelope<Packet>>,
    /// Whether it has left mail in the outbox since it last had the try-lock.
    has_mail: bool,
    /// The bundles that it has taken, with their senders. Each is some packets, as parts.
    pub arrivals: VecDeque<(usize, Vec<u8>)>,
    /// Those that it has read, to be used again.
    pub emptied: Vec<Vec<u8>>,
}

impl Gateway {
    /// Gives each of this rank's workers a port.
    pub fn open(rank_map: &Arc<RankMap>) -> Vec<Port> {
        let (outbox, letters) = mailbox(Arc::default());
        let (returns, returned): (Vec<_>, Vec<_>) =
            (0..rank_map.own_workers()).map(|_| mailbox(Arc::default())).unzip();
        let communicator = Communicator::of(&rank_map.peers);
        let (bundles, start) =
            (vec![Vec::new(); communicator.ranks], communicator.progress.take().clock);
        let gateway = Arc::new(Self {
            rank_map: Arc::clone(rank_map),
            outbox,
            returns,
            office: TryLock::new(Office { outbox: letters, bundles, addressees: Vec::new() }),
            communicator,
            start,
            own_part: channel::bounded(1),
            all_parts: channel::bounded(1),
        });
        let port = |(worker, returned)| Port {
            gateway: Arc::clone(&gateway),
            worker,
            returned,
            spares: Vec::new(),
            has_mail: false,
            arrivals: VecDeque::new(),
            emptied: Vec::new(),
        };
        returned.into_iter().enumerate().map(port).collect()
    }

    /// Starts a round among the ranks. The last must be over.
    pub fn contribute(&self, part: Vec<u8>) {
        self.own_part.0.try_send(part).expect("there is one round at a time");
    }

    /// Every rank's part, once the round is over.
    pub fn outcome(&self) -> Option<Vec<Vec<u8>>> {
        self.all_parts.1.try_recv().ok()
    }

    fn empty_outbox(
        &self,
        Office { outbox, bundles, addressees }: &mut Office,
        progress: &mut ProgressEngine,
    ) {
        for mut packet in outbox.drain() {
            let Packet { rank, home, ref mut bytes } = *packet;
            addressees.extend(bundles[rank].is_empty().then_some(rank));
            bundles[rank].append(bytes);
            bytes.shrink_to(LARGEST_KEPT);
            self.returns[home].send(packet);
        }
        for rank in addressees.drain(..) {
            progress.post(rank, &mut bundles[rank]);
            bundles[rank].shrink_to(LARGEST_KEPT);
        }
    }
}

impl Port {
    /// Leaves a packet for a rank.
    pub fn send(&mut self, rank: usize, write: impl FnOnce(&mut Vec<u8>)) {
        if self.spares.is_empty() {
            self.spares.extend(self.returned.drain());
        }
        let mut packet = self.spares.pop().unwrap_or_else(|| Envelope::new(Packet::default()));
        (packet.rank, packet.home, self.has_mail) = (rank, self.worker, true);
        put_part(&mut packet.bytes, write);
        self.gateway.outbox.send(packet);
    }

    /// Whether there is anything to send.
    pub fn has_news(&self) -> bool {
        self.has_mail || !self.gateway.own_part.1.is_empty()
    }

    /// Once the workers have stopped: sends what is left in the outbox, and waits for all that has been sent here.
    pub fn drain(&mut self) -> Result<(), Error> {
        let gateway = &*self.gateway;
        gateway.empty_outbox(&mut gateway.office.take(), &mut gateway.communicator.progress.take());
        self.arrivals.extend(gateway.communicator.drain()?);
        Ok(())
    }

    /// Sends and receives, unless another worker is doing so. `now` is this worker's simulated time in the run, if it has one.
    pub fn poll(&mut self, now: Option<u64>) -> Result<(), Error> {
        let gateway = &*self.gateway;
        let Some(mut office) = gateway.office.try_take() else { return Ok(()) };
        let Some(mut progress) = gateway.communicator.progress.try_take() else { return Ok(()) };
        self.emptied.drain(..).for_each(|buffer| progress.spares.keep(buffer));
        progress.tick(now.map(|now| gateway.start + now));
        gateway.empty_outbox(&mut office, &mut progress);
        self.has_mail = false;
        if let Ok(part) = gateway.own_part.1.try_recv() {
            progress.begin_step(Purpose::Round, part);
        }
        progress.poll();
        self.arrivals.extend(std::iter::from_fn(|| progress.take_mail()));
        if let Some(parts) = progress.finish_step()? {
            gateway.all_parts.0.try_send(parts).expect("there is one round at a time");
        }
        Ok(())
    }
}
