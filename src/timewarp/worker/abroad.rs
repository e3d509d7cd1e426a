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
    pub fn export_output(
        &mut self,
        mut records: Option<Box<dyn Records>>,
    ) -> Option<Box<dyn Records>> {
        let (Some(gateway), Some(backlog)) = (&self.member.gateway, &mut self.backlog) else {
            return records;
        };
        let (spread, counts, mut bytes) = (&gateway.spread, *self.host.counts(), Vec::new());
        let (post, is_home) = (self.host.post(), spread.link.rank == 0);
        // Rank 0 encodes its own only to learn the size of their heap data.
        let is_encoded = !is_home || self.resources.sizes.payload_owns_heap;
        let packed = match records.as_deref_mut().filter(|_| is_encoded) {
            Some(records) => (post.abroad()?.output_codec().pack)(records, &mut bytes),
            None => Ok(()),
        };
        backlog.note(bytes.len(), counts.executed_events.saturating_sub(counts.rolled_back_events));
        match packed {
            _ if is_home || records.is_none() => return records,
            Ok(()) => post.send_notice(
                spread.local_number(0),
                Notice::Output(bytes),
                &mut self.member.ledger,
            ),
            Err(why) => drop(spread.link.fail(&format!("its output cannot be encoded: {why}"))),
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
