//! A trace in the JSON that Perfetto opens.

use std::io::{self, Write};
use std::time::Duration;

use rustc_hash::FxHashSet;

use super::spans::Span;
use super::{Entry, Label};

/// Perfetto groups its *threads* by *process*. The LPs are the threads of process 1. Each LP of processes is also a
/// process of its own, from 2 on, with a thread for each slot.
#[derive(Debug)]
pub(super) struct Timeline {
    unit_micros: f64,
    /// The processes and threads that have been named. No thread has the number 0, which is Perfetto's idle one.
    named: FxHashSet<(usize, usize)>,
    claims: u64,
}

impl Timeline {
    pub const START: &str =
        r#"[{"ph":"M","pid":1,"name":"process_name","args":{"name":"simulation"}}"#;

    pub fn new(unit: Duration) -> Self {
        Self {
            unit_micros: unit.as_nanos() as f64 / 1000.0,
            named: FxHashSet::default(),
            claims: 0,
        }
    }

    /// To the nanosecond, so that one span ends exactly where the next begins.
    fn micros(&self, time: f64) -> f64 {
        ((time * self.unit_micros * 1000.0).round() / 1000.0).min(f64::MAX)
    }

    /// Names a process or a thread if it is new, and returns the fields that stand for it.
    fn track(
        &mut self,
        to: &mut dyn Write,
        (pid, tid): (usize, usize),
        name: &dyn Fn() -> String,
    ) -> io::Result<String> {
        let track = format!(r#""pid":{pid},"tid":{tid}"#);
        if self.named.insert((pid, tid)) {
            let (kind, name) = (if tid == 0 { "process" } else { "thread" }, json_string(&name()));
            write!(to, ",\n{{\"ph\":\"M\",{track},\"name\":\"{kind}_name\",")?;
            write!(to, r#""args":{{"name":{name}}}}}"#)?;
        }
        Ok(track)
    }

    pub fn write_mark(&mut self, to: &mut dyn Write, entry: &Entry) -> io::Result<()> {
        let name = || Label(entry.lp, entry.name.as_deref()).to_string();
        let track = self.track(to, (1, entry.lp + 1), &name)?;
        let variant =
            entry.event.split(['(', '{']).next().map(str::trim).filter(|it| !it.is_empty());
        let (name, event) = (json_string(variant.unwrap_or("event")), json_string(&entry.event));
        let time = self.micros(entry.time);
        write!(to, ",\n{{\"ph\":\"i\",\"s\":\"t\",{track},\"ts\":{time:.3},\"name\":{name},")?;
        write!(to, r#""args":{{"event":{event},"time":{}"#, entry.time)?;
        if let Some(from) = &entry.sender {
            let sender = json_string(&Label(from.lp, from.name.as_deref()).to_string());
            write!(to, r#","sender":{sender},"sent":{}"#, from.time)?;
        }
        write!(to, "}}}}")
    }

    /// One that has not ended is drawn up to the time `latest`.
    pub fn write_span(&mut self, to: &mut dyn Write, span: &Span, latest: f64) -> io::Result<()> {
        let [start, end] = [span.start, span.end.unwrap_or(latest)].map(|time| self.micros(time));
        let (pid, who) = (span.lp + 2, format!("{} {}", span.role, span.process));
        let args = format!(
            r#""args":{{"process":{},"start":{},"ended":{}}}"#,
            json_string(&who),
            span.start,
            span.end.is_some()
        );
        let name = || format!("processes of {}", Label(span.lp, span.name.as_deref()));
        let group = self.track(to, (pid, 0), &name)?;
        if span.is_claim {
            // Claims overlap without nesting, which only Perfetto's asynchronous slices may.
            self.claims += 1;
            let (id, name) = (self.claims, json_string(&span.what));
            let slice = format!(r#"{group},"cat":"claim","id":{id},"name":{name}"#);
            write!(to, ",\n{{\"ph\":\"b\",{slice},\"ts\":{start:.3},{args}}}")?;
            return write!(to, ",\n{{\"ph\":\"e\",{slice},\"ts\":{end:.3}}}");
        }
        let lane = span.slot as usize + 1;
        let track = self.track(to, (pid, lane), &|| "lane".into())?;
        let (name, length) = (json_string(&format!("{who} awaits {}", span.what)), end - start);
        write!(to, ",\n{{\"ph\":\"X\",{track},\"ts\":{start:.3},\"dur\":{length:.3},")?;
        write!(to, r#""name":{name},{args}}}"#)
    }
}

fn json_string(text: &str) -> String {
    let mut quoted = String::from('"');
    for character in text.chars() {
        match character {
            '"' | '\\' => quoted.extend(['\\', character]),
            ..' ' => quoted += &format!("\\u{:04x}", u32::from(character)),
            _ => quoted.push(character),
        }
    }
    quoted + "\""
}
