//! A queueing network's results as tables.

use crate::findings::{Part, QueueFindings};
use crate::terminal::{Table, arm, counted, is_share, significant, unit_of_time};

/// With more nodes, only the busiest have a row.
const MAX_ROWS: usize = 30;

const OF_TRIPS: [(&str, &str); 6] = [
    ("Throughput", "throughput"),
    ("Mean time", "mean_sojourn_seconds"),
    ("Median", "p50_sojourn_seconds"),
    ("95%", "p95_sojourn_seconds"),
    ("99%", "p99_sojourn_seconds"),
    ("Unserved", "loss_probability"),
];
const OF_NODES: [(&str, &str); 6] = [
    ("Throughput", "throughput"),
    ("Busy", "utilization"),
    ("Jobs", "mean_jobs"),
    ("Mean time", "mean_sojourn_seconds"),
    ("Mean wait", "mean_wait_seconds"),
    ("95% wait", "p95_wait_seconds"),
];
const OF_TROUBLE: [(&str, &str); 4] = [
    ("Lost", "loss_probability"),
    ("Baulked", "baulk_probability"),
    ("Reneged", "renege_probability"),
    ("Blocked jobs", "mean_blocked_jobs"),
];

/// A figure, in a unit that suits it, with how far its interval reaches. Slow networks have their rates by the hour.
fn shown(figure: &str, value: f64, interval: Option<[f64; 2]>, is_hourly: bool) -> String {
    let (scale, unit) = match figure {
        "throughput" if is_hourly => (3600.0, "/h".to_owned()),
        "throughput" => (1.0, "/s".into()),
        _ if is_share(figure) => (100.0, "%".into()),
        _ if figure.ends_with("_seconds") => {
            let (seconds, unit) = unit_of_time(value);
            (seconds.recip(), format!(" {unit}"))
        }
        _ => (1.0, String::new()),
    };
    let Some(reach) =
        interval.map(|it| scale * arm(it, value)).filter(|&it| it > 1e-6 * scale * value)
    else {
        return significant(scale * value, 3) + &unit;
    };
    // Both have the decimals that three digits of the one, or one of the other, need.
    let decimals =
        (2.0 - (scale * value).log10().floor()).max(-reach.log10().floor()).max(0.0) as usize;
    let step = 0.1f64.powi(decimals as i32);
    format!("{:.decimals$} ± {:.decimals$}{unit}", scale * value, (reach / step).ceil() * step)
}

fn is_hourly(all: Part) -> bool {
    all.value("throughput").is_some_and(|rate| rate < 1.0)
}

/// With a row of theory's figures under each part that has them.
fn table(
    title: &str,
    columns: &[(&str, &str)],
    parts: &[(String, Part)],
    is_hourly: bool,
) -> Table {
    let mut table = vec![Vec::from_iter(
        [title].into_iter().chain(columns.iter().map(|it| it.0)).map(String::from),
    )];
    for (name, part) in parts {
        let measured = columns.iter().map(|&(_, it)| {
            part.value(it)
                .map_or("-".into(), |value| shown(it, value, part.interval(it), is_hourly))
        });
        table.push([name.clone()].into_iter().chain(measured).collect());
        if columns.iter().any(|it| part.analytic(it.1).is_some())
            && columns.len() > OF_TROUBLE.len()
        {
            let exact = columns.iter().map(|&(_, it)| {
                part.analytic(it).map_or(String::new(), |value| shown(it, value, None, is_hourly))
            });
            table.push(["  (theory)".to_owned()].into_iter().chain(exact).collect());
        }
    }
    table
}

/// The nodes that get a row, in the scenario's order.
fn listed_nodes(found: &QueueFindings, all: Part) -> Vec<usize> {
    let busy = |node: usize| all.node(&found.nodes[node].name).value("utilization").unwrap_or(0.0);
    let mut nodes =
        Vec::from_iter((0..found.nodes.len()).filter(|&it| !found.nodes[it].servers.is_empty()));
    nodes.sort_by(|&a, &b| busy(b).total_cmp(&busy(a)));
    nodes.truncate(MAX_ROWS);
    nodes.sort_unstable();
    nodes
}

pub fn tables(found: &QueueFindings, all: Part) -> Vec<Table> {
    let is_hourly = is_hourly(all);
    let seen = |part: Part<'_>, count: &str| {
        Vec::from_iter(
            found.classes.iter().filter(|class| part.class(class).value(count) > Some(0.0)),
        )
    };
    let mut trips = vec![("All jobs".to_owned(), all)];
    trips.extend(
        found
            .classes
            .iter()
            .filter(|_| found.classes.len() > 1)
            .map(|class| (format!("  {class}"), all.class(class))),
    );
    let (listed, mut nodes) = (listed_nodes(found, all), Vec::new());
    for sketch in listed.iter().map(|&node| &found.nodes[node]) {
        let (part, count) =
            (all.node(&sketch.name), sketch.count.map_or(String::new(), |it| format!(" × {it}")));
        nodes.push((format!("{}{count}", sketch.name), part));
        let classes = Some(seen(part, "arrivals")).filter(|it| it.len() > 1).unwrap_or_default();
        nodes.extend(classes.into_iter().map(|class| (format!("  {class}"), part.class(class))));
    }
    let has_trouble = |part: Part| OF_TROUBLE.iter().any(|it| part.value(it.1) > Some(0.0));
    let troubled = found
        .nodes
        .iter()
        .map(|it| (it.name.clone(), all.node(&it.name)))
        .filter(|it| has_trouble(it.1));
    let title =
        if listed.len() < MAX_ROWS { "Node".into() } else { format!("Busiest {MAX_ROWS} nodes") };
    let columns =
        &OF_TRIPS[..OF_TRIPS.len() - usize::from(all.value("loss_probability") <= Some(0.0))];
    let tables = [
        table(
            if found.is_closed { "Round trip" } else { "End to end" },
            columns,
            &trips,
            is_hourly,
        ),
        table(&title, &OF_NODES, &nodes, is_hourly),
        table("Node", &OF_TROUBLE, &Vec::from_iter(troubled.take(MAX_ROWS)), is_hourly),
    ];
    tables.into_iter().filter(|table| table.len() > 1).collect()
}

pub fn size(found: &QueueFindings) -> String {
    counted(found.nodes.iter().map(|it| u64::from(it.count.unwrap_or(1))).sum(), "node")
}
