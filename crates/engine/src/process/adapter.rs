//! Makes a model of processes an ordinary one.

use super::deadlock::find_blocked;
use super::discard::discard_all;
use super::editor::Editor;
use super::frame::Frame;
use super::id::ProcessId;
use super::mail::Register;
use super::scope::Scope;
use super::signal::{Kind, Signal};
use super::site::Site;
use super::{ProcessModel, Processes};
use crate::model::Blocked;
use crate::saving::may_be_expensive_to_copy;
use crate::sys::hints::prefetch_lines;
use crate::trace::Activity;
use crate::{Context, Error, Journal, Model, Variables, When};

impl<M: ProcessModel> Model for Processes<M> {
    type State = Site<M::State>;
    type Event = Signal<M::Role, M::Message, M::Event>;
    type Output = M::Output;

    fn lp_count(&self) -> usize {
        self.0.model.lp_count()
    }

    fn init(&self, cx: &mut Context<Self>) -> Self::State {
        Scope::set_up(&self.0.model, cx)
    }

    #[inline(always)]
    fn handle(
        &self,
        site: &mut Journal<Self::State>,
        signal: &Self::Event,
        cx: &mut Context<Self>,
    ) {
        site.parts().0.on_drop.0 = Some(discard_all::<M>);
        let mut editor = Editor::new(site, cx.now(), M::ORDERED_TIES);
        editor.has_real_clock = may_be_expensive_to_copy::<M::State>() && cx.overhead().is_real;
        let frame = Frame::new(editor, cx.reborrow());
        let first = match signal.0 {
            Kind::Wake(slot) => Some(slot),
            _ => self.receive(&frame, &signal.0),
        };
        frame.run_all(self, first);
        if let (Kind::Wake(_), false) = (&signal.0, frame.is_timer_heard.get()) {
            frame.note_unheard_timer();
        }
        cx.last_id = frame.cx.into_inner().last_id;
    }

    #[inline(always)]
    fn prefetch(
        &self,
        _: u32,
        Site { tables, .. }: &Self::State,
        signal: &Self::Event,
        is_next: bool,
    ) {
        let Kind::Wake(slot) = signal.0 else { return };
        let Some(slot) = tables.slots.get(slot as usize) else { return };
        if is_next {
            slot.future.0.prefetch();
            prefetch_lines(slot.tape.as_ptr_range().end, 2);
            tables.stations.0.first().inspect(|station| station.lines[0].prefetch_first());
        } else {
            prefetch_lines(slot, 4);
            prefetch_lines(&tables.counter, 2);
            prefetch_lines(tables.stations.0.as_ptr(), 5);
        }
    }

    fn validate(&self) -> Result<(), Error> {
        self.0.model.validate()
    }

    fn share(&self, variables: &mut Variables) {
        self.0.model.share(variables);
    }

    fn place(&self, lp: usize, workers: usize) -> Option<usize> {
        self.0.model.place(lp, workers)
    }

    fn lp_name(&self, lp: usize) -> Option<String> {
        self.0.model.lp_name(lp)
    }

    fn on_outside_change(&self, site: &Self::State) -> Option<Self::Event> {
        (!site.tables.watchers.is_empty()).then_some(Signal(Kind::Recheck))
    }

    fn activities(&self, Site { tables, .. }: &Self::State, signal: &Self::Event) -> Vec<Activity> {
        tables.activities(if let Kind::Wake(slot) = signal.0 { Some(slot) } else { None })
    }

    fn blocked<'a>(
        &self,
        sites: impl Iterator<Item = (usize, &'a Self::State)>,
        is_over: bool,
    ) -> Option<Blocked> {
        let sites = Vec::from_iter(sites.map(|(lp, site)| (lp as u32, &site.tables)));
        let blocked = find_blocked(&sites, is_over);
        Some(Blocked { is_alarming: blocked.is_alarming && !M::MAY_DEADLOCK, ..blocked })
    }
}

impl<M: ProcessModel> crate::Lookahead for Processes<M> {
    fn neighbours(&self, _: usize) -> Option<Vec<usize>> {
        None
    }

    fn lookahead(&self, lp: usize) -> f64 {
        self.0.model.lookahead(lp)
    }

    fn may_stop(&self) -> bool {
        self.0.model.may_stop()
    }
}

impl<M: ProcessModel> Processes<M> {
    /// Does what a signal asks, and returns the first process that is then ready.
    #[inline(never)]
    fn receive(
        &self,
        frame: &Frame<M>,
        signal: &Kind<M::Role, M::Message, M::Event>,
    ) -> Option<u32> {
        let site = || frame.site();
        match *signal {
            Kind::Plain(ref event) => site().change_state(|state, stations| {
                let cx = &mut *frame.cx.borrow_mut();
                self.0.model.handle(
                    state,
                    event,
                    &mut Scope::of_handler(cx, stations, &frame.sender),
                )
            }),
            Kind::Wake(slot) => site().wake(slot),
            Kind::Spawn(serial, ref role) => {
                frame.is_a_start.set(true);
                site().stash_for_model(role);
                site().start(ProcessId { lp: frame.lp, serial, start: frame.now.to_bits() });
            }
            Kind::Letter(to, letter, ref message) => {
                site().stash_for_model(message);
                site().deliver(to, letter);
            }
            Kind::Early(to, letter, ref message) => {
                site().stash_for_model(message);
                site().deliver_early(to, letter);
            }
            Kind::Join { of, lp, ticket, is_waiting: false } => {
                site().remove_joiner(of, (lp, ticket))
            }
            Kind::Join { of, lp, ticket, .. } => {
                if !site().add_joiner(of, (lp, ticket)) {
                    frame.post((lp as usize, When::after(0.0), Signal(Kind::Ended { ticket })));
                }
            }
            Kind::Ended { ticket } => {
                let slot = site().strike(Register::Joins, ticket);
                slot.into_iter().for_each(|slot| site().wake(slot));
            }
            Kind::Recheck => site().has_changed = true,
            Kind::Errand(ref errand, ref item) => frame.take_errand(errand, item.as_ref()),
            Kind::Withdrawal(origin) => site().withdraw_errand(origin),
            Kind::Shift { station, count } => frame.start_shift(station, count),
            Kind::Hop { slot, number } if M::ORDERED_TIES => {
                frame.is_a_start.set(number == 0);
                site().end_hop(slot, number);
            }
            Kind::Grant(station, side) if M::ORDERED_TIES => site().grant(station, side),
            Kind::Hop { .. } | Kind::Grant(..) => {}
        }
        frame.send_steps();
        site().next_ready()
    }
}

impl<M: ProcessModel> Frame<'_, M> {
    fn start_shift(&self, station: u32, count: u64) {
        let mut site = self.site();
        let shifts = site.tables.station(station).shifts.as_ref().expect("it has shifts");
        let (units, preempts) = (shifts.units(count), shifts.preempts);
        if let Some((when, next)) = shifts.start(station, count + 1) {
            let (lp, when) = (self.lp as usize, when.not_in_the_past(self.now));
            self.cx.borrow_mut().send(lp, when, next);
        }
        site.set_capacity(station, units, preempts);
    }
}
