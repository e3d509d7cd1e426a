//! The part of a worker's mail to and from other ranks that does not depend on the model's types.

use std::sync::Arc;

use super::output::Records;
use crate::link::{Port, Reader};
use crate::model::ParcelCodec;
use crate::timewarp::gvt::Signals;
use crate::{BoxError, Error};

type Unpacked = Result<Box<dyn Records>, BoxError>;

/// Turns committed output into bytes for rank 0, and back.
#[derive(Clone, Copy)]
pub(crate) struct OutputCodec {
    pub pack: fn(&mut dyn Records, &mut Vec<u8>) -> Result<(), BoxError>,
    pub unpack: fn(&[u8]) -> Unpacked,
}

pub(crate) struct Border {
    pub port: Port,
    #[cfg_attr(
        not(feature = "checkpoint"),
        expect(dead_code, reason = "a cluster needs that feature")
    )]
    pub parcels: ParcelCodec,
    /// Messages less anti-messages that have come in, less the same that have gone out.
    pub net_imports: i64,
}

/// A worker's mail, as it is in a cluster.
pub(crate) trait Abroad {
    fn border(&mut self) -> &mut Border;
    fn output_codec(&self) -> OutputCodec;
    /// Puts one packet from another rank in the mailbox that it is for.
    fn import(&mut self, packet: &[u8]) -> Result<(), BoxError>;
}

impl dyn Abroad + '_ {
    /// Sends and receives, unless another worker is doing so. If any rank has failed, it aborts the run.
    pub fn poll(&mut self, now: Option<u64>, signals: &Signals) {
        if self.border().port.poll(now).and_then(|()| self.import_arrivals()).is_err() {
            signals.abort();
        }
    }

    pub fn import_arrivals(&mut self) -> Result<(), Error> {
        while let Some((from, bundle)) = self.border().port.arrivals.pop_front() {
            let mut packets = Reader(&bundle);
            while !packets.is_empty() {
                if let Err(why) = packets.part().and_then(|packet| self.import(packet)) {
                    return Err(self.link().garbled(from, why));
                }
            }
            self.border().port.emptied.push(bundle);
        }
        Ok(())
    }

    pub fn link(&mut self) -> Arc<crate::link::Link> {
        Arc::clone(&self.border().port.gateway.spread.link)
    }
}
