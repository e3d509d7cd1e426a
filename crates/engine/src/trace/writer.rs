//! Writes a trace as CSV, or as a timeline.

use std::io::{self, BufWriter, Write};
use std::time::Duration;

use super::Entry;
use super::spans::{OpenSpans, Span};
use super::timeline::Timeline;

/// Writes a trace's entries to a file, or to anything else. It has its own buffer.
#[derive(Debug)]
pub struct Writer<W: Write> {
    to: BufWriter<W>,
    format: Format,
    open: OpenSpans,
    /// The time of the last entry.
    latest: f64,
}

#[derive(Debug)]
enum Format {
    Csv,
    Spans,
    Timeline(Timeline),
}

impl<W: Write> Writer<W> {
    /// A row for each event: `time`, `lp`, `name`, `sender`, `sender_name`, `sent`, `event`, `id` and `cause`, which is
    /// the id of the event that sent it. A text that a spreadsheet
    /// would take for a formula gets a `'` before it.
    pub fn csv(to: W) -> io::Result<Self> {
        Self::begin(to, Format::Csv, "time,lp,name,sender,sender_name,sent,event,id,cause\n")
    }

    /// For a model of processes, a row for each wait and each claim that has taken time: `lp`, `name`, `process`, `role`,
    /// `activity`, which is `awaits` or `holds`, `what`, `start` and `end`. Those that have not ended come last, with no `end`.
    pub fn spans(to: W) -> io::Result<Self> {
        Self::begin(to, Format::Spans, "lp,name,process,role,activity,what,start,end\n")
    }

    /// A track for each LP and a mark for each event, in the JSON that [Perfetto](https://ui.perfetto.dev) opens. An LP of
    /// processes also has lanes with their waits, and a track of claims for each resource.
    /// `unit` is how long one unit of the model's time is. Perfetto shows nothing finer than a nanosecond.
    pub fn timeline(to: W, unit: Duration) -> io::Result<Self> {
        Self::begin(to, Format::Timeline(Timeline::new(unit)), Timeline::START)
    }

    fn begin(to: W, format: Format, start: &str) -> io::Result<Self> {
        let mut to = BufWriter::new(to);
        to.write_all(start.as_bytes()).map(|()| Self {
            to,
            format,
            open: OpenSpans::default(),
            latest: 0.0,
        })
    }

    /// Adds one event.
    pub fn write(&mut self, entry: &Entry) -> io::Result<()> {
        self.latest = entry.time;
        match &mut self.format {
            Format::Csv => return write_row(&mut self.to, entry),
            Format::Spans => {}
            Format::Timeline(timeline) => timeline.write_mark(&mut self.to, entry)?,
        }
        let ended = self.open.update(entry);
        self.write_spans(ended)
    }

    fn write_spans(&mut self, spans: Vec<Span>) -> io::Result<()> {
        spans.iter().try_for_each(|span| match &mut self.format {
            Format::Timeline(timeline) => timeline.write_span(&mut self.to, span, self.latest),
            _ => write_span_row(&mut self.to, span),
        })
    }

    /// Ends the file, and hands it back. Call this after a fault too.
    pub fn finish(mut self) -> io::Result<W> {
        let open = self.open.take_all();
        self.write_spans(open)?;
        if let Format::Timeline(_) = self.format {
            self.to.write_all(b"]\n")?;
        }
        self.to.flush()?;
        Ok(self.to.into_inner()?)
    }
}

fn field(text: Option<&str>) -> String {
    let text = guarded_from_spreadsheets(text.unwrap_or_default().into());
    let needs_quotes = text.contains([',', '"', '\n', '\r']);
    if needs_quotes { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
}

fn write_span_row(to: &mut dyn Write, span: &Span) -> io::Result<()> {
    let Span { lp, name, process, role, what, start, .. } = span;
    let [name, role, what] = [name.as_deref(), Some(role), Some(what)].map(field);
    let activity = if span.is_claim { "holds" } else { "awaits" };
    let end = span.end.map_or(String::new(), |end| end.to_string());
    writeln!(to, "{lp},{name},{process},{role},{activity},{what},{start},{end}")
}

fn write_row(to: &mut dyn Write, entry: &Entry) -> io::Result<()> {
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::trace::Sender;

    const AWKWARD: &str = "Say(\"a,\\b\"\n\u{1}é)";

    fn written(mut writer: Writer<Vec<u8>>) -> String {
        let sender = Sender { time: 0.5, lp: 0, name: Some("=1+1".into()), id: 1 };
        let first = Entry {
            time: 0.5,
            lp: 0,
            name: None,
            event: "-5".into(),
            id: 1,
            sender: None,
            activities: Vec::new(),
        };
        writer.write(&first).unwrap();
        let (name, event, sender) = (Some("b".into()), AWKWARD.into(), Some(sender));
        writer.write(&Entry { time: 2.0, lp: 3, name, event, id: 2, sender, ..first }).unwrap();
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
