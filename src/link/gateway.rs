//! How a rank's workers use its link during a run.
//!
//! A worker leaves what it has for another rank in a lock-free outbox. Between steps it tries for the baton, and if it
//! gets that it sends everybody's mail, in one message for each rank, and takes what has come. Nobody waits for it.

use std::collections::VecDeque;
use std::sync::Arc;

use crossbeam_channel as channel;

use super::bytes::put_part;
use super::desk::{Desk, Purpose};
use super::spread::Spread;
use crate::Error;
use crate::sync::{Baton, Envelope, Receiver, Sender, mailbox};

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
    pub spread: Arc<Spread>,
    outbox: Sender<Packet>,
    returns: Vec<Sender<Packet>>,
    office: Baton<Office>,
    /// The link's running time when the run began.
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
    /// Whether it has left mail in the outbox since it last had the baton.
    has_mail: bool,
    /// The bundles that it has taken, with their senders. Each is some packets, as parts.
    pub arrivals: VecDeque<(usize, Vec<u8>)>,
    /// Those that it has read, to be used again.
    pub emptied: Vec<Vec<u8>>,
}

impl Gateway {
    /// Also gives each of this rank's workers a port.
    pub fn open(spread: &Arc<Spread>) -> (Arc<Self>, Vec<Port>) {
        let (outbox, letters) = mailbox(Arc::default());
        let (returns, returned): (Vec<_>, Vec<_>) =
            (0..spread.own_workers()).map(|_| mailbox(Arc::default())).unzip();
        let bundles = vec![Vec::new(); spread.link.ranks];
        let gateway = Arc::new(Self {
            spread: Arc::clone(spread),
            outbox,
            returns,
            office: Baton::new(Office { outbox: letters, bundles, addressees: Vec::new() }),
            start: spread.link.desk.take().clock,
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
        let ports = returned.into_iter().enumerate().map(port).collect();
        (gateway, ports)
    }

    /// Starts a round among the ranks. The last must be over.
    pub fn contribute(&self, part: Vec<u8>) {
        self.own_part.0.try_send(part).expect("there is one round at a time");
    }

    /// Every rank's part, once the round is over.
    pub fn outcome(&self) -> Option<Vec<Vec<u8>>> {
        self.all_parts.1.try_recv().ok()
    }

    /// Sends what is left in the outbox, once the workers have stopped.
    pub fn flush(&self) {
        self.empty_outbox(&mut self.office.take(), &mut self.spread.link.desk.take());
    }

    fn empty_outbox(&self, Office { outbox, bundles, addressees }: &mut Office, desk: &mut Desk) {
        for mut packet in outbox.drain() {
            let Packet { rank, home, ref mut bytes } = *packet;
            addressees.extend(bundles[rank].is_empty().then_some(rank));
            bundles[rank].append(bytes);
            bytes.shrink_to(LARGEST_KEPT);
            self.returns[home].send(packet);
        }
        for rank in addressees.drain(..) {
            desk.post(rank, &mut bundles[rank]);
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

    /// Sends and receives, unless another worker is doing so. `now` is this worker's simulated time in the run, if it has one.
    pub fn poll(&mut self, now: Option<u64>) -> Result<(), Error> {
        let gateway = &*self.gateway;
        let Some(mut office) = gateway.office.try_take() else { return Ok(()) };
        let Some(mut desk) = gateway.spread.link.desk.try_take() else { return Ok(()) };
        self.emptied.drain(..).for_each(|buffer| desk.recycle(buffer));
        desk.tick(now.map(|now| gateway.start + now));
        gateway.empty_outbox(&mut office, &mut desk);
        self.has_mail = false;
        if let Ok(part) = gateway.own_part.1.try_recv() {
            desk.begin_step(Purpose::Round, part);
        }
        desk.poll();
        self.arrivals.extend(std::iter::from_fn(|| desk.take_mail()));
        if let Some(parts) = desk.finish_step()? {
            gateway.all_parts.0.try_send(parts).expect("there is one round at a time");
        }
        Ok(())
    }
}
