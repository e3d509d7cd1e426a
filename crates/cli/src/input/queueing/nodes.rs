//! One `[[node]]` table.

use rustc_hash::FxHashMap;
use straggler_models::queueing::multiclass::{
    Arrivals, Choice, Discipline, Handling, Node, Route, ShiftChange,
};

use super::fields::Field;
use super::samples;
use super::{Sketch, laws};
use crate::failure::Result;
use crate::input::dates::{DAY, time_of_day};
use crate::parameters::{Kind, unknown};
use crate::terminal::counted;

pub const OF_NODE: [&str; 11] = [
    "name",
    "count",
    "position",
    "servers",
    "shifts",
    "shift-change",
    "period",
    "discipline",
    "buffer",
    "full",
    "class",
];
/// The keys that a class can have its own values of.
pub const OF_CLASS: [&str; 17] = [
    "interarrival",
    "per-hour",
    "profile",
    "batch",
    "arrivals",
    "jobs",
    "service",
    "patience",
    "baulk",
    "becomes",
    "to",
    "choose",
    "sample",
    "local",
    "travel",
    "fork",
    "join",
];
const DISCIPLINES: [(&str, Discipline); 8] = [
    ("fcfs", Discipline::FirstCome),
    ("lcfs", Discipline::LastCome),
    ("random", Discipline::Random),
    ("ps", Discipline::ProcessorSharing),
    ("priority", Discipline::Priority),
    ("preemptive", Discipline::Preemptive),
    ("fifo", Discipline::FirstCome),
    ("lifo", Discipline::LastCome),
];
const CHOICES: [(&str, Choice); 4] = [
    ("random", Choice::Random),
    ("in-turn", Choice::InTurn),
    ("shortest-queue", Choice::ShortestQueue),
    ("round-robin", Choice::InTurn),
];
const SWITCH: [(&str, bool); 2] = [("true", true), ("false", false)];
/// Keys that mean nothing unless the node has one of some others.
const NEEDS: [(&str, &[&str]); 11] = [
    ("profile", &["interarrival", "per-hour"]),
    ("batch", &["interarrival", "per-hour", "arrivals"]),
    ("shift-change", &["shifts"]),
    ("period", &["shifts", "profile", "per-hour"]),
    ("choose", &["to"]),
    ("sample", &["choose"]),
    ("local", &["to", "fork"]),
    ("travel", &["to", "fork"]),
    ("fork", &["join"]),
    ("join", &["fork"]),
    ("full", &["buffer"]),
];
const RIVALS: [[&str; 2]; 5] = [
    ["servers", "shifts"],
    ["interarrival", "per-hour"],
    ["to", "fork"],
    ["arrivals", "interarrival"],
    ["arrivals", "per-hour"],
];

pub struct Reader<'a> {
    pub nodes: FxHashMap<&'a str, usize>,
    pub tables: &'a [Field<'a>],
    pub classes: Vec<&'a str>,
    /// What was doubtful in the files that were read.
    pub warnings: Vec<String>,
    /// Of the node that is being read.
    pub sketch: Sketch,
}

/// A class's table at a node, or the node's own, with the node's behind it.
struct Layers<'a, 'b> {
    own: &'b Field<'a>,
    node: &'b Field<'a>,
}

impl<'a> Layers<'a, '_> {
    fn get(&self, key: &str) -> Option<Field<'a>> {
        self.own.get(key).or_else(|| self.node.get(key))
    }

    fn read<T>(&self, key: &str, read: impl FnOnce(&Field<'a>) -> Result<T>) -> Result<Option<T>> {
        self.get(key).as_ref().map(read).transpose()
    }
}

fn check_company(tables: &[&Field]) -> Result<()> {
    let find = |key: &str| tables.iter().find_map(|table| table.get(key));
    for (key, others) in NEEDS {
        if let Some(field) = find(key).filter(|_| others.iter().all(|it| find(it).is_none())) {
            return Err(
                field.refuse(format!("it needs {} too", others.join(" or ").replace('-', "_")))
            );
        }
    }
    let mut pairs = tables.iter().flat_map(|table| {
        RIVALS.map(|[one, other]| (table.get(one).map(|_| one), table.get(other)))
    });
    match pairs.find_map(|(one, other)| one.zip(other)) {
        Some((one, other)) => Err(other.refuse(format!("it cannot go with {one}"))),
        None => Ok(()),
    }
}

fn factors(list: &Field) -> Result<Vec<f64>> {
    list.items().iter().map(Field::number).collect()
}

impl<'a> Reader<'a> {
    pub fn node(&mut self, table: &Field<'a>) -> Result<(Node, Sketch)> {
        table.check_keys(&[&OF_NODE[..], &OF_CLASS].concat())?;
        let form = "[node.class.NAME]";
        let by_class = table.read("class", |it| it.entries(form))?.unwrap_or_default();
        for (_, own) in &by_class {
            own.entries(form).and_then(|_| own.check_keys(&OF_CLASS))?;
        }
        check_company(&Vec::from_iter(by_class.iter().map(|it| &it.1).chain([table])))?;

        let (count, period) =
            (table.read("count", Field::count)?, table.read("period", Field::time)?.unwrap_or(DAY));
        let position = table.read("position", |it| {
            factors(it)?.try_into().map_err(|_| it.refuse("must be two numbers, as in [0, 1]"))
        })?;
        self.sketch = Sketch { name: table.path.clone(), count, position, ..Sketch::default() };
        let mut node = self.staffed(
            count.into_iter().fold(Node::new(&table.path), Node::count),
            table,
            period,
        )?;
        if by_class.iter().map(|it| &it.1).chain([table]).all(|it| it.get("service").is_none()) {
            self.sketch.servers.clear();
        }
        node = table
            .read("discipline", |it| it.word(&DISCIPLINES))?
            .into_iter()
            .fold(node, Node::discipline);
        let buffer = table.get("buffer").filter(|it| !it.is_infinite());
        node = buffer.as_ref().map(Field::count).transpose()?.into_iter().fold(node, Node::buffer);
        if table.read("full", |it| it.word(&[("lose", false), ("block", true)]))? == Some(true) {
            node = node.blocking();
        }

        let layers = Layers { own: table, node: table };
        node = node.handling(self.handling(&layers)?);
        let first = by_class.iter().find(|it| Some(&it.0) == self.classes.first());
        if first.is_none() {
            node = self.fed(node, &layers, 0, period)?;
        }
        for (name, own) in &by_class {
            let (layers, class) = (Layers { own, node: table }, self.class(name, own)?);
            node =
                self.fed(node, &layers, class, period)?.handling_of(*name, self.handling(&layers)?);
        }
        Ok((node, std::mem::take(&mut self.sketch)))
    }

    fn class(&self, name: &str, field: &Field) -> Result<usize> {
        let hint = if self.classes.is_empty() { "; declare it in a [[class]] table" } else { "" };
        let refusal = || field.refuse(unknown("class", name, self.classes.iter().copied()) + hint);
        self.classes.iter().position(|it| *it == name).ok_or_else(refusal)
    }

    fn staffed(&mut self, node: Node, table: &Field, period: f64) -> Result<Node> {
        if let Some(shifts) = table.get("shifts") {
            let shift = |it: &Field| {
                it.entries(
                    "[{ from = \"8:00\", servers = 3 }, { from = \"18:00\", servers = 1 }]",
                )?;
                it.check_keys(&["from", "servers"])?;
                let from = it.require("from")?;
                if table.get("period").is_none() && from.number().is_ok_and(|it| it > 0.0) {
                    return Err(from.refuse(
                        "a bare number would be seconds; write a time of day, such as \"8:30\"",
                    ));
                }
                Ok((
                    time_of_day(from.text()?).map_or_else(|| from.time(), Ok)?,
                    it.require("servers")?.count()?,
                ))
            };
            let mut shifts: Vec<(f64, u32)> =
                shifts.items().iter().map(shift).collect::<Result<_>>()?;
            shifts.sort_by(|a, b| a.0.total_cmp(&b.0));
            let most = shifts.iter().map(|it| it.1).max().unwrap_or(0);
            self.sketch.servers = format!("up to {}", counted(most.into(), "server"));
            let changes = [("stay", ShiftChange::Stay), ("relieve", ShiftChange::Relieve)];
            return Ok(node.shifts(
                period,
                shifts,
                table.read("shift-change", |it| it.word(&changes))?.unwrap_or_default(),
            ));
        } else if table.get("servers").is_some_and(|it| it.is_infinite()) {
            self.sketch.servers = "no queue".into();
            return Ok(node.unlimited_servers());
        }
        let servers = table.read("servers", Field::count)?.unwrap_or(1);
        self.sketch.servers = counted(servers.into(), "server");
        Ok(node.servers(servers))
    }

    /// Adds a class's arrivals and first jobs. The first class has the node's, unless it has its own.
    fn fed(&mut self, mut node: Node, layers: &Layers, class: usize, period: f64) -> Result<Node> {
        let name = |class: usize| self.classes.get(class).copied();
        let table = |keys: &[&str]| {
            if class > 0 || keys.iter().any(|key| layers.own.get(key).is_some()) {
                layers.own
            } else {
                layers.node
            }
        };
        let (own, jobs) = (table(&["arrivals", "interarrival", "per-hour"]), table(&["jobs"]));
        let mut profile = layers.read("profile", factors)?;
        let mut sources = Vec::new();
        if let Some(file) = own.get("arrivals") {
            let times = samples::replayed(&file, &self.classes, class, &mut self.warnings)?
                .into_iter()
                .enumerate();
            sources.extend(
                times
                    .filter(|it| !it.1.is_empty())
                    .map(|(class, times)| (class, Arrivals::replayed(times))),
            );
        } else if let Some(gap) = own.get("interarrival") {
            sources.push((class, Arrivals::every(laws::time(&gap, &mut self.warnings)?)));
        } else if let Some(rates) = own.get("per-hour") {
            let rate = if rates.is_list() { 1.0 } else { rates.number()? };
            let listed = rates.is_list().then(|| factors(&rates)).transpose()?;
            if rate <= 0.0
                || listed.as_ref().is_some_and(|it| {
                    it.iter().any(|&it| it < 0.0) || it.iter().all(|&it| it == 0.0)
                })
            {
                return Err(rates.refuse("must be more than 0 at some time, and never less"));
            } else if listed.is_some() && profile.is_some() {
                return Err(rates.refuse("a list of rates cannot go with profile"));
            }
            profile = profile.or(listed);
            sources.push((class, Arrivals::every(3600.0 / rate)));
        }
        for (class, mut arrivals) in sources {
            self.sketch.has_arrivals = true;
            arrivals = name(class).into_iter().fold(arrivals, Arrivals::class);
            arrivals =
                layers.read("batch", laws::batch)?.into_iter().fold(arrivals, Arrivals::batch);
            node = node.arrivals(
                profile
                    .clone()
                    .into_iter()
                    .fold(arrivals, |it, factors| it.profile(period, factors)),
            );
        }
        Ok(match (jobs.read("jobs", Field::count)?, name(class)) {
            (Some(jobs), Some(class)) => node.jobs_of(class, jobs),
            (Some(jobs), None) => node.jobs(jobs),
            (None, _) => node,
        })
    }

    fn handling(&mut self, layers: &Layers<'a, '_>) -> Result<Handling> {
        let mut law = |key: &str| {
            let field = layers.get(key).filter(|it| key != "patience" || !it.is_infinite());
            field.map(|it| laws::time(&it, &mut self.warnings)).transpose()
        };
        let mut handling = law("service")?.into_iter().fold(Handling::new(), Handling::service);
        handling = law("patience")?.into_iter().fold(handling, Handling::patience);
        if let Some(baulk) = layers.get("baulk") {
            handling = handling.baulk(match baulk.is_list() {
                true => baulk.items().iter().map(Field::share).collect::<Result<_>>()?,
                false => [vec![0.0; baulk.quantity(Kind::Count(0, 10_000))? as usize], vec![1.0]]
                    .concat(),
            });
        }
        match layers.get("becomes") {
            Some(one) if !one.is_table() => {
                handling = self
                    .class(one.text()?, &one)
                    .map(|class| handling.becomes(self.classes[class], 1.0))?;
            }
            Some(shares) => {
                for (name, share) in shares.entries("")? {
                    handling = self
                        .class(name, &share)
                        .and_then(|_| Ok(handling.becomes(name, share.share()?)))?;
                }
            }
            None => {}
        }
        // A class's own way out replaces the node's, of either kind.
        let ways = [layers.own, layers.node]
            .into_iter()
            .find(|it| it.get("to").or(it.get("fork")).is_some());
        if let Some(fork) = ways.and_then(|it| it.get("fork")) {
            let join = layers.get("join").ok_or_else(|| fork.refuse("it needs join too"))?;
            self.sketch.join = Some(self.number(join.text()?, &join)?);
            return Ok(handling.fork(self.pool(&fork, "fork", layers)?, join.text()?));
        }
        let Some(to) = ways.and_then(|it| it.get("to")) else { return Ok(handling) };
        Ok(self.routes(&to, layers)?.into_iter().fold(handling, Handling::route))
    }

    fn number(&self, name: &str, field: &Field) -> Result<usize> {
        let known = || self.tables.iter().map(|it| it.path.as_str());
        self.nodes.get(name).copied().ok_or_else(|| field.refuse(unknown("node", name, known())))
    }

    /// A route to these nodes, with what the table says of all routes.
    fn route(&mut self, names: &[(&str, &Field)], label: &str, layers: &Layers) -> Result<Route> {
        for (name, field) in names {
            let arrow = (self.number(name, field)?, label.to_owned());
            self.sketch.arrows.push(arrow);
        }
        let route = Route::to(names.iter().map(|it| it.0));
        let route = layers
            .read("travel", |it| laws::time(it, &mut self.warnings))?
            .into_iter()
            .fold(route, Route::travel);
        Ok(if layers.read("local", |it| it.word(&SWITCH))? == Some(true) {
            route.local()
        } else {
            route
        })
    }

    /// The same, to a name or a list of them.
    fn pool(&mut self, list: &Field, label: &str, layers: &Layers) -> Result<Route> {
        let items = list.items();
        let names: Vec<_> = items.iter().map(|it| Ok((it.text()?, it))).collect::<Result<_>>()?;
        self.route(&names, label, layers)
    }

    fn routes(&mut self, to: &Field, layers: &Layers) -> Result<Vec<Route>> {
        let choice = match (
            layers.read("choose", |it| it.word(&CHOICES))?.unwrap_or_default(),
            layers.get("sample"),
        ) {
            (Choice::ShortestQueue, Some(sample)) => Choice::ShortestOf(sample.count()?),
            (_, Some(sample)) => return Err(sample.refuse("it needs choose = \"shortest-queue\"")),
            (choice, None) => choice,
        };
        if to.is_list() && to.items().is_empty() {
            return Ok(Vec::new());
        } else if !to.is_table() {
            let label = CHOICES
                .iter()
                .skip(1)
                .find(|it| it.1 == choice)
                .map_or("", |it| it.0)
                .replace('-', " ");
            return Ok(vec![self.pool(to, &label, layers)?.choose(choice)]);
        }
        let (entries, mut routes, mut has_array) = (to.entries("")?, Vec::new(), false);
        for (name, entry) in &entries {
            has_array |= self.tables[self.number(name, entry)?].get("count").is_some();
            entry.check_keys(&["share", "travel"])?;
            let share = if entry.is_table() {
                entry.read("share", Field::share)?.unwrap_or(1.0)
            } else {
                entry.share()?
            };
            let label = if share < 1.0 {
                format!("{}%", (share * 1e4).round() / 100.0)
            } else {
                String::new()
            };
            let route = self.route(&[(name, entry)], &label, layers)?.share(share).choose(choice);
            routes.push(
                entry
                    .read("travel", |it| laws::time(it, &mut self.warnings))?
                    .into_iter()
                    .fold(route, Route::travel),
            );
        }
        if choice != Choice::Random && !has_array && entries.len() > 1 {
            return Err(to.refuse("shares are drawn at random; to choose among these nodes, list them, as in to = [\"a\", \"b\"]"));
        }
        Ok(routes)
    }
}
