//! Intervals against the truth, their warnings, and `--replications`.

use serde_json::Value;

use crate::support::{Folder, answer, covers, json, number};

#[test]
fn the_interval_covers_the_engset_value_about_19_times_in_20() {
    let seeds: Vec<String> = (1..=200).map(|seed| seed.to_string()).collect();
    let network = "--grid 2x2 --portables 25 --channels 10 --residence inf --warmup 2000 --end 200000 --protocol sequential";
    let sweep = json(&format!("sweep pcs {network} --vary seed={}", seeds.join(",")));
    let intervals = sweep["runs"]
        .as_array()
        .unwrap()
        .iter()
        .map(|run| &run["intervals"]["blocking_probability"]);
    let covering = intervals
        .filter(|bounds| (number(&bounds[0])..number(&bounds[1])).contains(&0.021_589))
        .count();
    println!("{covering} of 200 intervals cover the Engset value");
    assert!((180..=198).contains(&covering), "{covering}");
}

#[test]
fn a_short_or_cold_run_is_warned_about_and_a_sound_one_is_not() {
    let warnings =
        |flags: &str| json(&format!("run pcs --channels 15 {flags}"))["warnings"].to_string();
    let cold = warnings("--end 1500");
    assert!(cold.contains("too short") && cold.contains("start-up bias"), "{cold}");
    assert_eq!(warnings("--grid 8x8 --warmup 9000 --end 60000"), "[]");
}

const RATIOS: [&str; 2] = ["blocking_probability", "utilization"];

fn runs(folder: &Folder, flags: &str) -> Vec<Value> {
    let line =
        format!("sweep pcs --grid 5x5 --portables 20 --channels 8 --protocol sequential {flags}");
    folder.json(&line)["runs"].as_array().unwrap().clone()
}

/// Runs that are long past their start have the truth for their mean, to a fourteenth of their scatter.
#[test]
fn intervals_cover_the_truth_where_crowds_outlast_a_batch() {
    let folder = Folder::new();
    folder.write("hot.csv", "cell,portables,residence\n12,60,8100\n");
    for network in ["--edges open", "--residence 8h", "--cells hot.csv"] {
        let runs =
            runs(&folder, &format!("{network} --warmup 60000 --end 92768 --vary seed=1..200"));
        for name in RATIOS {
            let truth = runs.iter().map(|run| number(&run["results"][name])).sum::<f64>() / 200.0;
            let covering = runs.iter().filter(|run| covers(&run["intervals"][name], truth)).count();
            // Nor are they wide for safety's sake.
            let squares = runs.iter().map(|run| (number(&run["results"][name]) - truth).powi(2));
            let width = |run: &Value| {
                number(&run["intervals"][name][1]) - number(&run["intervals"][name][0])
            };
            let deviations =
                runs.iter().map(width).sum::<f64>() / (200.0 * squares.sum::<f64>()).sqrt();
            assert!(
                covering >= 184 && deviations < 6.0,
                "{network} {name}: {covering}, {deviations}"
            );
        }
    }
}

#[test]
fn an_interval_allows_for_a_network_that_has_not_settled_and_says_so() {
    let folder = Folder::new();
    let long = runs(&folder, "--residence 8h --warmup 3e5 --end 3e6 --vary seed=1");
    let truth = number(&long[0]["results"][RATIOS[0]]);
    let cold = runs(&folder, "--grid 12x12 --residence 8h --end 20000 --vary seed=1..20");
    assert!(cold.iter().all(|run| number(&run["results"][RATIOS[0]]) < truth));
    assert!(cold.iter().filter(|run| covers(&run["intervals"][RATIOS[0]], truth)).count() >= 18);
    assert!(cold.iter().all(|run| run["warnings"].to_string().contains("had not settled")));
}

#[test]
fn a_default_run_has_no_warning_and_no_hot_spot() {
    let run = json("run pcs");
    assert_eq!(run["digest"], "945caa7512cbdd7b");
    assert_eq!([&run["warnings"], &run["marked_cells"]].map(Value::to_string), ["[]", "[]"]);
}

#[test]
fn replications_pool_the_runs_that_their_seeds_give() {
    let network = "run pcs --grid 3x3 --channels 15 --warmup 5000 --end 20000";
    let pooled = json(&format!("{network} --replications 5 --workers 2"));
    assert_eq!(
        answer(&pooled),
        answer(&json(&format!("{network} --replications 5 --protocol sequential")))
    );
    let seeds = pooled["replications"].as_array().unwrap().iter().map(|run| &run["seed"]);
    let singles = Vec::from_iter(seeds.map(|seed| json(&format!("{network} --seed {seed}"))));
    let each = |name: &str| Vec::from_iter(singles.iter().map(|run| number(&run["results"][name])));
    let [blocked, attempts] =
        ["blocked", "call_attempts"].map(|name| each(name).iter().sum::<f64>());
    assert_eq!(number(&pooled["results"]["blocked"]), blocked);
    assert_eq!(number(&pooled["results"]["blocking_probability"]), blocked / attempts);
    assert_eq!(answer(&singles[0]), answer(&json(network)));

    let (shares, mean) = (each("utilization"), number(&pooled["results"]["utilization"]));
    let error = (shares.iter().map(|it| (it - mean).powi(2)).sum::<f64>() / 20.0).sqrt();
    let bounds = &pooled["intervals"]["utilization"];
    assert!(((number(&bounds[1]) - number(&bounds[0])) / (2.0 * 2.776 * error) - 1.0).abs() < 0.15);
    Folder::new().assert_fails(
        &format!("{network} --replications 2 --checkpoint saved"),
        2,
        "holds one run",
    );
}

#[test]
fn any_model_can_be_replicated_in_a_sweep() {
    let folder = Folder::new();
    let sweep =
        folder.json("sweep queueing --end 2000 --vary jobs=1,5 --replications 20 --csv out.csv");
    // One job alone goes round in 1 + 0.7 × 1.25 + 0.3 × 2.5 seconds.
    assert!(covers(&sweep["runs"][0]["intervals"]["throughput"], 1.0 / 2.625));
    assert!(
        folder.numbers("out.csv", "throughput_low")[1]
            > folder.numbers("out.csv", "throughput_high")[0]
    );
}

#[test]
fn the_analytic_figure_holds_above_a_million_channels() {
    let run =
        json("run pcs --grid 1x1 --erlangs 3e6 --channels 2000000 --residence inf --end 0.01");
    assert!((number(&run["analytic"]["blocking_probability"]) - 1.0 / 3.0).abs() < 1e-5);
}
