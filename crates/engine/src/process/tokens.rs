//! Claims that outlive their lap, or pass to another process.

use serde::{Deserialize, Serialize};

use super::claims::Claim;
use super::editor::Editor;
use super::frame::call;
use super::ordered::Ordered;
use super::records::{Deposit, Loss, Owner};
use super::site::Tables;
use super::tape::{Call, Coded};
use super::{Process, ProcessModel};

/// Stands for a [`Claim`] that no process has at present. Put it in a role, a message, an item or the state, and
/// [`redeem`](Process::redeem) it at the same LP, once. Until then its units stay in use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[must_use = "the units stay in use until the token is redeemed"]
pub struct Token {
    lp: u32,
    number: u64,
}

fn deposits(tables: &mut Tables) -> &mut Ordered<u64, Deposit> {
    &mut tables.rare.get_mut().deposits
}

impl<S: Clone + Send + 'static> Editor<'_, S> {
    pub fn note_loss_of_token(&mut self, number: u64, loss: Loss) {
        let deposit = self.remove(deposits, number).expect("it is a holder");
        self.insert(deposits, number, Deposit { news: Some(loss), ..deposit });
    }
}

impl<M: ProcessModel> Claim<M> {
    /// Keeps the units in use, under a token that can go where a claim cannot: to the next lap, as in
    /// `return Some(Role::Busy(claim.into_token()))`, or to another process.
    pub fn into_token(self) -> Token {
        let held = self.held;
        let [lp, number] = call::<M, _>(Call::Token, 0, |frame| {
            let (site, slot, number) = (&mut *frame.site(), frame.slot.get(), frame.next_number());
            let mut loss = None;
            if site.change_owner(held.place, Owner::Token(number)) {
                site.drop_hold(slot, held.place.station, held.units);
            } else {
                loss = site.take_loss(slot, held.place.ticket);
                frame.check_heard(loss);
            }
            site.insert(deposits, number, Deposit { held, news: loss });
            [frame.lp.into(), number]
        });
        std::mem::forget(self);
        Token { lp: lp as u32, number }
    }
}

/// Tokens.
impl<M: ProcessModel> Process<M> {
    /// Turns a token back into its claim. If that has been pre-empted meanwhile, the news comes now. To redeem one twice,
    /// or at another LP, is a fault.
    pub fn redeem(self, Token { lp, number }: Token) -> Claim<M> {
        let Coded(held) = call::<M, _>(Call::Token, number, |frame| {
            let (site, serial) = (&mut *frame.site(), frame.id.get().serial);
            if lp != frame.lp {
                frame.fail(format!("redeemed a token of LP {lp}; a claim cannot leave its LP"));
            }
            let Some(Deposit { held, news }) = site.remove(deposits, number) else {
                frame.fail("redeemed a token that had been redeemed before".into());
            };
            if site.change_owner(held.place, Owner::Process(serial)) {
                site.add_hold(frame.slot.get(), held.place.station, held.units);
            } else if let Some(loss) = news {
                site.report_loss(serial, Loss { time: frame.now, ..loss });
            }
            Coded(held)
        });
        Claim::new(held)
    }
}
