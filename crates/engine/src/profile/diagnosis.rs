//! Says in plain words what a profile shows, and what to try.

use super::{Profile, Share, TimeSpent, VariableShare};
use crate::trace::Label;

const TOO_IDLE: f64 = 0.25;
/// From about this share of rolled-back events on, the window narrows and workers wait.
const TOO_WASTEFUL: f64 = 0.03;
/// A share of the time that is worth a word.
const NOTICEABLE: f64 = 0.05;
/// A share that singles out one LP.
const DOMINANT: f64 = 0.25;

fn percent(share: f64) -> String {
    format!("{:.0}%", 100.0 * share)
}

fn largest_first(items: &mut [(f64, String)]) {
    items.sort_by(|a, b| b.0.total_cmp(&a.0));
}

fn dominant(shares: &[Share]) -> Option<&Share> {
    shares.first().filter(|first| {
        first.share > DOMINANT
            && shares.get(1).is_none_or(|second| first.share > 1.5 * second.share)
    })
}

fn blame(VariableShare { name, events, share, worst_element }: &VariableShare) -> String {
    let element = match worst_element {
        Some((index, undone)) if *undone as f64 > DOMINANT * *events as f64 => {
            format!(", above all its element {index}")
        }
        _ => String::new(),
    };
    format!(
        " {} of them are undone by writes to the shared variable `{name}`{element}. Write it less often, split it, \
         or place its users together; if it is only added to, make it a `Total`.",
        percent(*share)
    )
}

impl Profile {
    /// What held the run back, and what to try: one short paragraph for each finding, the costliest
    /// first, and then one on where the time went. The wording may change between releases.
    pub fn diagnosis(&self) -> Vec<String> {
        if self.workers.is_empty() {
            return vec![
                "No worker ran any event in parallel, so there is nothing to diagnose.".into(),
            ];
        }
        let mut findings: Vec<_> =
            [self.waiting(), self.waste(), self.traffic(), self.saving(), self.hub()]
                .into_iter()
                .flatten()
                .collect();
        largest_first(&mut findings);
        if findings.is_empty() {
            let efficiency = percent(self.efficiency);
            let text = format!(
                "The workers are busy and {efficiency} of their events commit. More speed needs more cores or a faster handler."
            );
            findings.push((0.0, text));
        }
        findings.into_iter().map(|(_, text)| text).chain([self.breakdown()]).collect()
    }

    fn parts(&self) -> [(&'static str, f64); 6] {
        let TimeSpent { handlers, saving_state, undoing, mail, queues, waiting } = self.time;
        [
            ("handlers", handlers),
            ("saving state", saving_state),
            ("undoing", undoing),
            ("mail", mail),
            ("queues", queues),
            ("waiting", waiting),
        ]
    }

    fn share_of(&self, seconds: f64) -> f64 {
        seconds / self.parts().iter().map(|part| part.1).sum::<f64>().max(f64::MIN_POSITIVE)
    }

    fn breakdown(&self) -> String {
        let mut parts =
            self.parts().map(|(name, seconds)| (self.share_of(seconds), name.to_owned()));
        largest_first(&mut parts);
        let [largest, rest @ ..] =
            parts.map(|(share, name)| format!("{name} ({})", percent(share)));
        format!("Most time goes to {largest}; then {}.", rest.join(", "))
    }

    fn saving(&self) -> Option<(f64, String)> {
        let share = self.share_of(self.time.saving_state);
        let text = format!(
            "Saving state takes {} of the time: a plain write stands for a change to the whole state, which is expensive to copy. \
             Write with `Journal::edit` and `Journal::part`, or move what never changes into the model.",
            percent(share)
        );
        (share > NOTICEABLE).then_some((share, text))
    }

    fn label(&self, lp: usize) -> Label<'_> {
        Label(lp, self.names.get(&lp).map(String::as_str))
    }

    fn hub(&self) -> Option<(f64, String)> {
        let (Share { lp, share, .. }, all) =
            (self.hubs.first()?, self.hubs.iter().map(|hub| hub.share).sum());
        let text = format!(
            "{} is a hub: it sends {} of all messages, in bursts, and the largest hubs together {}. A burst is expensive to undo, \
             so the workers wait until its event is certain. Split a hub into several LPs, or let it send in instalments.",
            self.label(*lp),
            percent(*share),
            percent(all)
        );
        let cost = self.share_of(self.time.waiting + self.time.undoing);
        (all > NOTICEABLE / 2.0).then_some((cost, text))
    }

    /// Each finding comes with a rough share of the machine's time that it costs.
    fn waiting(&self) -> Option<(f64, String)> {
        let idle = || self.workers.iter().map(|worker| worker.idle_share()).enumerate();
        let (idlest, most) =
            idle().max_by(|a, b| a.1.total_cmp(&b.1)).filter(|worker| worker.1 > TOO_IDLE)?;
        let (busiest, least) = idle().min_by(|a, b| a.1.total_cmp(&b.1))?;
        let mean = idle().map(|worker| worker.1).sum::<f64>() / self.workers.len() as f64;
        let fact = format!("Worker {idlest} is idle {} of the time", percent(most));
        let text = match dominant(&self.busiest_lps) {
            Some(Share { lp, share, .. }) if most - least > TOO_IDLE => format!(
                "{fact}, because {} alone runs {} of the events and one LP cannot be shared. Split it into several LPs.",
                self.label(*lp),
                percent(*share)
            ),
            _ if most - least > TOO_IDLE => format!(
                "{fact}, while worker {busiest} is idle {}: the load is uneven. Spread the busy or slow LPs with a placement of your own, or split them.",
                percent(least)
            ),
            _ => format!(
                "{fact}, and none is idle less than {}: they wait for one another, for a slow output sink, or for a CPU. \
                 Use fewer workers, or give each more to do with a larger model.",
                percent(least)
            ),
        };
        Some((mean, text))
    }

    fn waste(&self) -> Option<(f64, String)> {
        let waste = 1.0 - self.efficiency;
        let mut text = format!("{} of executed events are rolled back.", percent(waste));
        let variable = self.rollback_variables.first().filter(|worst| worst.share > DOMINANT);
        text += &variable.map(blame).unwrap_or_default();
        match dominant(&self.rollback_causes) {
            _ if variable.is_some_and(|worst| worst.share > 0.5) => {}
            Some(Share { lp, share, .. }) => {
                let amount = if *share > 0.5 { "Most" } else { "Many" };
                text += &format!(
                    " {amount} rollbacks come from {} ({}): its events reach LPs that are already past them. \
                     Lengthen its delays, make its handler faster, or place it with the LPs it sends to.",
                    self.label(*lp),
                    percent(*share)
                );
            }
            None if self.hub().is_some() || variable.is_some() => {}
            None => {
                text += " No one LP is to blame: delays are short beside the gaps between an LP's events. \
                         Place LPs that talk together, or use fewer workers.";
                // It copies the state twice at every rollback.
                if self.saving().is_none() {
                    text += " Lazy cancellation may help.";
                }
            }
        }
        if let Some(Share { lp, share, .. }) = dominant(&self.rollback_victims) {
            text += &format!(" {} suffers {} of them.", self.label(*lp), percent(*share));
        }
        // The window answers rollbacks by making workers wait, so they cost more than they show.
        (waste > TOO_WASTEFUL).then_some((4.0 * waste, text))
    }

    fn traffic(&self) -> Option<(f64, String)> {
        let text = format!(
            "{} of messages go to another worker, which costs more than a local one. Place LPs that talk together; for a graph, see `topology::Placement`.",
            percent(self.remote_message_share)
        );
        (self.remote_message_share > 0.3).then_some((self.share_of(self.time.mail), text))
    }
}
