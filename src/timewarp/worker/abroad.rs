//! What a worker does besides, when it is on one rank of a cluster.

use super::Worker;
use crate::Error;
use crate::timewarp::mail::{Notice, Records};

impl Worker<'_> {
    #[inline]
    pub(super) fn poll_network(&mut self, only_to_send: bool) {
        if self.member.gateway.is_some()
            && let Some(post) = self.host.post().abroad()
            && (!only_to_send || post.border().port.has_news())
        {
            let is_interleaved = self.resources.meter.is_none();
            post.poll(
                is_interleaved.then_some(self.busy_nanos + self.idle_nanos),
                &self.member.signals,
            );
        }
    }

    /// Mails committed output to rank 0, or returns it if it is already there.
    pub fn export_output(&mut self, records: Option<Box<dyn Records>>) -> Option<Box<dyn Records>> {
        let Some(gateway) = self.member.gateway.as_ref().filter(|it| it.spread.link.rank > 0)
        else {
            return records;
        };
        let (mut records, mut bytes, post) = (records?, Vec::new(), self.host.post());
        match (post.abroad()?.output_codec().pack)(&mut *records, &mut bytes) {
            Ok(()) => post.send_notice(
                gateway.spread.local_number(0),
                Notice::Output(bytes),
                &mut self.member.ledger,
            ),
            Err(why) => {
                drop(gateway.spread.link.fail(&format!("its output cannot be encoded: {why}")))
            }
        }
        None
    }

    /// A slow sink blocks this, which holds back GVT and with it every rank.
    #[cold]
    pub(super) fn hand_over_foreign_output(&mut self) {
        let Some(mut outlet) = self.outlet.take() else { return };
        let floor = self.verdict.output_floor;
        if self.take_foreign_output(&mut |records| outlet.send(Some(records), floor)).is_err() {
            self.member.signals.abort();
        }
        self.outlet = Some(outlet);
    }

    pub fn take_foreign_output(
        &mut self,
        take: &mut dyn FnMut(Box<dyn Records>),
    ) -> Result<(), Error> {
        let (Some(post), Some(gateway)) = (self.host.post().abroad(), &self.member.gateway) else {
            return Ok(());
        };
        let (unpack, spread) = (post.output_codec().unpack, &gateway.spread);
        for (sender, bytes) in self.foreign_output.drain(..) {
            take(unpack(&bytes).map_err(|why| spread.link.garbled(spread.rank_of(sender), why))?);
        }
        Ok(())
    }
}
