//! Writes a trace as CSV, or as a timeline.

use std::io::{self, BufWriter, Write};
use std::time::Duration;

use rustc_hash::FxHashSet;

use super::{Entry, Label};

/// Writes a trace's entries to a file, or to anything else. It has its own buffer.
#[derive(Debug)]
pub struct Writer<W: Write> {
    to: BufWriter<W>,
    format: Format,
}

#[derive(Debug)]
enum Format {
    Csv,
    Timeline { unit_micros: f64, has_track: FxHashSet<usize> },
}

impl<W: Write> Writer<W> {
    /// A row for each event: `time`, `lp`, `name`, `sender`, `sender_name`, `sent`, `event`, `id` and `cause`, which is
    /// the id of the event that sent it. A text that a spreadsheet
    /// would take for a formula gets a `'` before it.
    pub fn csv(to: W) -> io::Result<Self> {
        Self::begin(to, Format::Csv, "time,lp,name,sender,sender_name,sent,event,id,cause\n")
    }

    /// A track for each LP and a mark for each event, in the JSON that [Perfetto](https://ui.perfetto.dev) opens.
    /// `unit` is how long one unit of the model's time is. Perfetto shows nothing finer than a nanosecond.
    pub fn timeline(to: W, unit: Duration) -> io::Result<Self> {
        let unit_micros = unit.as_nanos() as f64 / 1000.0;
        let start = r#"[{"ph":"M","pid":1,"name":"process_name","args":{"name":"simulation"}}"#;
        Self::begin(to, Format::Timeline { unit_micros, has_track: FxHashSet::default() }, start)
    }

    fn begin(to: W, format: Format, start: &str) -> io::Result<Self> {
        let mut to = BufWriter::new(to);
        to.write_all(start.as_bytes()).map(|()| Self { to, format })
    }

    /// Adds one event.
    pub fn write(&mut self, entry: &Entry) -> io::Result<()> {
        match &mut self.format {
            Format::Csv => write_row(&mut self.to, entry),
            Format::Timeline { unit_micros, has_track } => {
                write_mark(&mut self.to, entry, *unit_micros, has_track.insert(entry.lp))
            }
        }
    }

    /// Ends the file, and hands it back. Call this after a fault too.
    pub fn finish(mut self) -> io::Result<W> {
        if let Format::Timeline { .. } = self.format {
            self.to.write_all(b"]\n")?;
        }
        self.to.flush()?;
        Ok(self.to.into_inner()?)
    }
}

fn write_row(to: &mut dyn Write, entry: &Entry) -> io::Result<()> {
    let field = |text: Option<&str>| {
        let text = guarded_from_spreadsheets(text.unwrap_or_default().into());
        let needs_quotes = text.contains([',', '"', '\n', '\r']);
        if needs_quotes { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
    };
    write!(to, "{},{},{},", entry.time, entry.lp, field(entry.name.as_deref()))?;
    match &entry.sender {
        Some(from) => write!(to, "{},{},{}", from.lp, field(from.name.as_deref()), from.time)?,
        None => write!(to, ",,")?,
    }
    // With a letter first, a spreadsheet does not take an id for a number.
    let cause = entry.sender.as_ref().map_or(String::new(), |from| format!("x{:016x}", from.id));
    writeln!(to, ",{},x{:016x},{cause}", field(Some(&entry.event)), entry.id)
}

/// A field of a CSV file, with a `'` before it if a spreadsheet would take it for a formula.
pub fn guarded_from_spreadsheets(field: String) -> String {
    let is_formula =
        field.starts_with(['=', '+', '-', '@', '\t', '\r']) && field.parse::<f64>().is_err();
    if is_formula { format!("'{field}") } else { field }
}

fn write_mark(to: &mut dyn Write, entry: &Entry, unit: f64, is_first: bool) -> io::Result<()> {
    let label = |lp, name| json_string(&Label(lp, name).to_string());
    // To Perfetto, thread 0 is the idle one.
    let track = format!(r#""pid":1,"tid":{}"#, entry.lp + 1);
    if is_first {
        let name = label(entry.lp, entry.name.as_deref());
        write!(
            to,
            ",\n{{\"ph\":\"M\",{track},\"name\":\"thread_name\",\"args\":{{\"name\":{name}}}}}"
        )?;
    }
    let variant = entry.event.split(['(', '{']).next().map(str::trim).filter(|it| !it.is_empty());
    let (name, event) = (json_string(variant.unwrap_or("event")), json_string(&entry.event));
    let time = (entry.time * unit).min(f64::MAX);
    write!(to, ",\n{{\"ph\":\"i\",\"s\":\"t\",{track},\"ts\":{time:.3},\"name\":{name},")?;
    write!(to, r#""args":{{"event":{event},"time":{}"#, entry.time)?;
    if let Some(from) = &entry.sender {
        write!(to, r#","sender":{},"sent":{}"#, label(from.lp, from.name.as_deref()), from.time)?;
    }
    write!(to, "}}}}")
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::trace::Sender;

    const AWKWARD: &str = "Say(\"a,\\b\"\n\u{1}é)";

    fn written(mut writer: Writer<Vec<u8>>) -> String {
        let sender = Sender { time: 0.5, lp: 0, name: Some("=1+1".into()), id: 1 };
        let first = Entry { time: 0.5, lp: 0, name: None, event: "-5".into(), id: 1, sender: None };
        writer.write(&first).unwrap();
        let (name, event, sender) = (Some("b".into()), AWKWARD.into(), Some(sender));
        writer.write(&Entry { time: 2.0, lp: 3, name, event, id: 2, sender }).unwrap();
        String::from_utf8(writer.finish().unwrap()).unwrap()
    }

    #[test]
    fn text_stays_text_in_csv() {
        let rows = "0.5,0,,,,,-5,x0000000000000001,\n2,3,b,0,'=1+1,0.5,\"Say(\"\"a,\\b\"\"\n\u{1}é)\",x0000000000000002,x0000000000000001\n";
        assert_eq!(written(Writer::csv(Vec::new()).unwrap()).split_once('\n').unwrap().1, rows);
    }

    #[test]
    fn a_timeline_is_json_with_a_named_track_for_each_lp() {
        let text = written(Writer::timeline(Vec::new(), Duration::from_millis(1)).unwrap());
        let marks: Vec<serde_json::Value> = serde_json::from_str(&text).unwrap();
        let [.., track, mark] = &marks[..] else { panic!("{text}") };
        assert_eq!((&track["args"]["name"], &track["tid"]), (&"LP 3 (b)".into(), &mark["tid"]));
        assert_eq!((&mark["ts"], &mark["name"]), (&2000.0.into(), &"Say".into()));
        assert_eq!(mark["args"]["event"], AWKWARD);
        assert_eq!(mark["args"]["sender"], "LP 0 (=1+1)");
    }
}
