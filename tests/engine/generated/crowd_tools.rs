//! The crowd's steps that use broadcasts, filters, joint requests, shifts, tokens, and other LPs' facilities.

use straggler::process::{
    Broadcast, Either, Process, ProcessId, Resource, Scope, Shifts, Store, Token, both, first,
};

use super::crowd::{CRANE, Crowd, TANK};

pub const KINDS_OF_STEP: u32 = 18;

pub const BELL: Broadcast<String> = Broadcast::new("bell");
pub const CRIB: Store<u8> = Store::new("crib");
pub const GANG: Resource = Resource::new("gang");
pub const BERTH: Resource = Resource::new("berth");
pub const DOCK: Store<(u64, ProcessId)> = Store::new("dock");
pub const HOOK: Store<Token> = Store::new("hook");

impl<const ORDERED: bool> Crowd<ORDERED> {
    pub(super) fn declare_tools(&self, cx: &mut Scope<Self>) {
        let shifts =
            Vec::from_iter((0..9).map(|at| (cx.uniform(1..5).into(), [3, 0, 4, 1][at % 4])));
        cx.shifts(GANG, Shifts::once(shifts).preempting());
        cx.broadcast(BELL);
        cx.filter_store(CRIB, 4, [1, 2]);
        cx.resource(BERTH, 2);
        cx.store(DOCK, 2, []);
        cx.store(HOOK, usize::MAX, []);
        cx.monitor(GANG, 1.0);
        cx.monitor(DOCK, 0.3);
    }

    /// Returns what it has learnt.
    pub(super) async fn use_tool(&self, kind: u32, memory: u64, p: Process<Self>) -> u64 {
        let (delay, patience, lp) = (self.delay(p), 3.0 * self.delay(p), p.uniform(0..self.lps));
        let (priority, units, cargo) = (p.uniform(0..4), p.uniform(1..3), (memory, p.id()));
        let gang = || p.acquire(GANG).units(units).priority(priority);
        match kind {
            0 => return p.broadcast(BELL, "ding".repeat(p.uniform(0..20))) as u64,
            1 => return p.timeout(patience, p.hear(BELL)).await.map_or(0, |it| it.len() as u64),
            2 => _ = p.timeout(delay, p.put(CRIB, p.uniform(0..6)).priority(priority)).await,
            3 => {
                let tool = p.timeout(patience, p.take_if(CRIB, |tool| tool % 4 == priority)).await;
                assert!(tool.is_none_or(|tool| tool % 4 == priority));
                return tool.unwrap_or(9).into();
            }
            4 => match p.timeout(delay, first(p.hear(BELL), p.take(CRIB))).await {
                Some(Either::Right(tool)) => return tool.into(),
                _ => return p.waiting_to_put(CRIB) as u64,
            },
            5 => gang().await.work(delay).await,
            6 => {
                let requests = [gang(), p.acquire(CRANE).priority(priority)];
                if let Some(mut claims) = p.timeout(patience, p.at_once(requests)).await {
                    return p.timeout(patience, p.work(&mut claims, delay)).await.is_some().into();
                }
            }
            7 => {
                let kit = (p.take(DOCK), p.drain(TANK, 1.0), p.acquire(BERTH), p.put(DOCK, cargo));
                return p.timeout(patience, p.at_once(kit)).await.map_or(0, |kit| kit.0.0);
            }
            8 => _ = gang().await.hold_during(p.timeout(patience, p.put(DOCK, cargo))).await,
            9 => {
                p.preempt_to_capacity(CRANE, 0);
                p.wait(delay).await;
                p.preempt_to_capacity(CRANE, units);
            }
            10 => {
                let token =
                    if units == 1 { gang().await } else { p.acquire(BERTH).await }.into_token();
                p.put(HOOK, token).await;
                p.wait(delay).await;
                p.redeem(p.take(HOOK).await).work(delay).await;
            }
            11 | 12 => {
                _ = p
                    .timeout(patience, p.put(DOCK, cargo).priority(priority).at_lp(lp, delay))
                    .await
            }
            13 => return p.timeout(patience, p.take(DOCK)).await.map_or(0, |cargo| cargo.0),
            14 | 15 => {
                let resource = if kind == 14 { BERTH } else { GANG };
                let request = p.acquire(resource).units(units).priority(priority).at_lp(lp, delay);
                let claim = p.timeout(2.0 * patience, request).await;
                p.wait(delay).await;
                return claim.is_some().into();
            }
            16 => {
                let errand = async {
                    p.wait(delay).await;
                    p.put(CRIB, priority).await;
                    p.take(CRIB).await;
                    p.receive().await
                };
                both(first(errand, p.wait(delay)), p.wait(patience)).await;
            }
            _ => return p.capacity(GANG) as u64 + p.waiting(BELL) as u64,
        }
        0
    }
}
