//! The model against what is known without it.

use straggler::rand::{RngExt, SeedableRng};
use straggler::rand_distr::Exp1;

use super::{assert_near, in_order, of_link, star, write_flows};
use crate::support::{Folder, number};

const STAR: &str =
    "run fabric --topology star.csv --flows flows.csv --csv out.csv --links links.csv";

#[test]
fn a_lone_flow_takes_the_time_of_its_formula() {
    let (folder, packets, packet_time) = (Folder::new(), 300.0, 8.0 * 1048.0 / 100e9);
    let settings = ["line-rate", "dctcp", "dcqcn --pfc", "dctcp --routing spray"];
    for ((host, hops), transport) in
        [(1, 2.0), (2, 4.0), (15, 6.0), (15, 6.0)].into_iter().zip(settings)
    {
        write_flows(&folder, [format!("0,{host},300000,2s")]);
        folder.text(&format!("run fabric --fat-tree 4 --flows flows.csv --payload 1000 --header 48 --csv out.csv --transport {transport}"));
        let delivery = (packets + hops - 1.0) * packet_time + hops * 1e-6;
        let [delivered, completed] =
            ["delivered_seconds", "completed_seconds"].map(|it| in_order(&folder, it)[0]);
        assert_near(delivered - 2.0, delivery, 1e-7);
        assert_near(completed - delivered, hops * (8.0 * 48.0 / 100e9 + 1e-6), 1e-6);
        assert_eq!(in_order(&folder, "slowdown"), [1.0]);
    }
}

#[test]
fn a_lone_flow_has_no_slowdown_whatever_its_size_and_links() {
    let folder = Folder::new();
    folder.write("line.csv", "h0,a,40G,1us\na,b,10G,300ns\nb,c,100G,0\nc,h1,25G,2us");
    let sizes = [1, 4096, 4097, 8191, 8192, 50_000, 1_000_001];
    write_flows(
        &folder,
        (0..14).map(|it| format!("h{},h{},{},{it}", it % 2, 1 - it % 2, sizes[it / 2])),
    );
    folder.text("run fabric --topology line.csv --flows flows.csv --transport line-rate --buffer 10MB --csv out.csv");
    let slowdowns = in_order(&folder, "slowdown");
    // After a last packet of one byte, the last acknowledgement waits for the one before.
    assert!(slowdowns[4..6].iter().all(|it| (1.0..1.005).contains(it)), "{slowdowns:?}");
    assert_eq!([&slowdowns[..4], &slowdowns[6..]].concat(), [1.0; 12]);
}

#[test]
fn a_port_under_poisson_load_is_an_m_d_1_queue() {
    let (folder, service, load) = (Folder::new(), 8e-7, 0.7);
    // Links so fast that they leave the stream as it is.
    let links = String::from_iter((1..=4).map(|host| format!("h{host},s,100Tbps,1us\n")));
    folder.write("star.csv", links + "h0,s,10Gbps,1us");
    let (mut rng, mut time) = (rand_pcg::Pcg64Mcg::seed_from_u64(1), 0.0);
    let starts = Vec::from_iter((0..60_000).map(|_| {
        time += rng.sample::<f64, _>(Exp1) * service / load;
        time
    }));
    write_flows(
        &folder,
        starts.iter().enumerate().map(|(at, it)| format!("h{},h0,1000,{it:e}", 1 + at % 4)),
    );
    folder.text(&format!("{STAR} --transport line-rate --payload 1000 --header 0"));

    let (mut free_at, mut total_wait) = (0f64, 0.0);
    for (start, delivered) in starts.iter().zip(in_order(&folder, "delivered_seconds")) {
        let arrival = start + 8e-11 + 1e-6;
        // Lindley's recursion gives each packet's time exactly.
        free_at = free_at.max(arrival) + service;
        assert!((delivered - free_at - 1e-6).abs() < 3e-12, "{delivered} for {start}");
        total_wait += delivered - 1e-6 - service - arrival;
    }
    let waiting = load * load / (2.0 * (1.0 - load));
    assert_near(total_wait / 60_000.0, waiting * service / load, 0.05);
    assert_near(of_link(&folder, ["s", "h0"], "mean_queue_bytes"), 1000.0 * waiting, 0.05);
    assert_near(of_link(&folder, ["s", "h0"], "utilization"), load, 0.02);
}

#[test]
fn long_flows_have_equal_shares_of_a_full_link() {
    let folder = star(5);
    write_flows(&folder, (1..5).map(|host| format!("h{host},h0,1GB,{}us", 300 * host)));
    for transport in ["dctcp", "dcqcn --pfc"] {
        let run =
            folder.json(&format!("{STAR} --transport {transport} --warmup 100ms --end 400ms"));
        // Flow control alone would share the link too, by 13,000 pauses.
        assert!(number(&run["results"]["pauses"]) < 1000.0);
        assert!(of_link(&folder, ["s", "h0"], "utilization") > 0.97, "{transport}");
        for host in ["h1", "h2", "h3", "h4"] {
            assert_near(of_link(&folder, [host, "s"], "utilization"), 0.25, 0.1);
        }
    }
}

#[test]
fn dctcp_keeps_its_queue_near_the_marking_threshold() {
    let folder = star(3);
    write_flows(&folder, (1..3).map(|host| format!("h{host},h0,1GB,0")));
    for threshold in [30_000.0, 100_000.0] {
        let flags = "--payload 1448 --header 54 --buffer 2MB --warmup 10ms --end 40ms --watch s:h0 --queues queue.csv";
        let run = folder.json(&format!("{STAR} {flags} --sample-every 10us --mark-at {threshold}"));
        let mean = of_link(&folder, ["s", "h0"], "mean_queue_bytes");
        assert_near(mean, threshold, 0.15);
        // The paper's bound is a packet more for each flow.
        assert!(of_link(&folder, ["s", "h0"], "max_queue_bytes") <= threshold + 4.0 * 1502.0);
        assert_eq!(run["results"]["dropped_packets"], 0);
        let samples = folder.numbers("queue.csv", "queue_bytes");
        assert_near(samples[samples.len() - 3000..].iter().sum::<f64>() / 3000.0, mean, 0.02);
    }
}

#[test]
fn an_incast_loses_packets_without_flow_control_and_none_with_it() {
    let folder = Folder::new();
    let incast =
        "run fabric --fat-tree 6 --pattern incast --bytes 400kB --buffer 300kB --links links.csv";
    for transport in ["line-rate", "dcqcn", "dctcp --routing spray"] {
        let [lossy, lossless] = ["", "--pfc"].map(|pfc| {
            folder.json(&format!("{incast} --transport {transport} {pfc}"))["results"].take()
        });
        assert!(number(&lossy["dropped_packets"]) > 0.0 && number(&lossless["pauses"]) > 0.0);
        assert_eq!(
            [&lossless["dropped_packets"], &lossless["resent_packets"], &lossy["pauses"]],
            [0; 3]
        );
        assert_eq!([&lossy["delivered_bytes"], &lossless["delivered_bytes"]], [53 * 400_000; 2]);
        assert!(of_link(&folder, ["tor0", "0"], "max_queue_bytes") <= 300e3);
        if transport == "line-rate" {
            // Pauses hardly ever leave the last link idle.
            let time = 53.0 * 8.0 * (400e3 + 98.0 * 64.0) / 100e9;
            assert_near(number(&lossless["last_completion_seconds"]), time, 0.02);
        }
    }
}

#[test]
fn queues_share_a_buffer_by_the_dynamic_threshold() {
    let folder = star(6);
    for (flows, longest) in [(2, 1.0 / 2.0), (4, 1.0 / 3.0)] {
        write_flows(&folder, (0..flows).map(|it| format!("h{},h{},1GB,0", it + 2, it / 2)));
        folder.text(&format!("{STAR} --transport line-rate --buffer 1MB --warmup 2ms --end 3ms"));
        assert_near(of_link(&folder, ["s", "h0"], "mean_queue_bytes"), longest * 1e6, 0.02);
    }
}

#[test]
fn an_acknowledgement_waits_for_one_packet_at_most() {
    let folder = star(4);
    write_flows(&folder, ["h1,h0,1MB,0", "h2,h0,1MB,0", "h0,h3,100,500us"].map(String::from));
    folder.text(&format!("{STAR} --transport line-rate --buffer 10MB"));
    let way_back =
        in_order(&folder, "completed_seconds")[2] - in_order(&folder, "delivered_seconds")[2];
    let unhindered = 2.0 * (1e-6 + 512.0 / 10e9);
    assert!(of_link(&folder, ["s", "h0"], "max_queue_bytes") > 500e3);
    assert!(way_back > unhindered && way_back < unhindered + 8.0 * 4160.0 / 10e9, "{way_back}");
}

#[test]
fn spraying_uses_all_the_shortest_paths_and_ecmp_one_for_each_flow() {
    let folder = Folder::new();
    let links = ["h0,a", "a,b", "a,c", "b,d", "c,d", "d,h1", "a,e", "e,f", "f,d", "a,h2", "h2,d"];
    folder.write("star.csv", links.map(|it| format!("{it},10G,1us")).join("\n"));
    let used = || ["b", "c", "e", "h2"].map(|to| of_link(&folder, ["a", to], "data_packets"));
    write_flows(&folder, ["h0,h1,4096000,0".into()]);
    folder.text(STAR);
    assert!([[1000.0, 0.0, 0.0, 0.0], [0.0, 1000.0, 0.0, 0.0]].contains(&used()));
    for (flows, flags) in [(1, "--routing spray"), (1000, "")] {
        write_flows(&folder, (0..flows).map(|_| format!("h0,h1,{},0", 4_096_000 / flows)));
        folder.text(&format!("{STAR} {flags}"));
        assert!(
            (450.0..550.0).contains(&used()[0]) && used()[0] + used()[1] == 1000.0,
            "{:?}",
            used()
        );
    }

    write_flows(&folder, ["h0,h1,4096000,0".into()]);
    let results =
        &folder.json(&format!("{STAR} --fail a:b@1ms --fail d:c@1ms --reroute 100us"))["results"];
    assert!(results["flows_completed"] == 1 && number(&results["dropped_packets"]) > 0.0);
    assert_near(used()[2], 700.0, 0.02);
}

#[test]
fn only_what_a_link_loses_is_sent_again() {
    let folder = star(2);
    write_flows(&folder, ["h0,h1,40MB,0".into()]);
    let results = &folder.json(&format!("{STAR} --loss 1% --transport line-rate"))["results"];
    let [sent, lost, resent] =
        ["data_packets", "dropped_packets", "resent_packets"].map(|it| number(&results[it]));
    assert_near(lost / sent, 1.0 - 0.99 * 0.99, 0.2);
    // A lost acknowledgement can cost one more, but no more than that.
    assert!(resent >= lost && resent < 1.3 * lost, "{resent} for {lost}");
    assert_eq!(results["delivered_bytes"], 40_000_000);
}

#[test]
fn a_pause_deadlock_is_reported_with_its_cycle_and_its_flows() {
    let folder = Folder::new();
    let ring = (0..5).map(|it| format!("h{it},s{it},10G,1us\ns{it},s{},10G,1us\n", (it + 1) % 5));
    folder.write("star.csv", String::from_iter(ring));
    write_flows(&folder, (0..5).map(|it| format!("h{it},h{},10MB,0", (it + 2) % 5)));
    let run = folder.json(&format!("{STAR} --transport line-rate --pfc --report report.html"));
    assert_eq!(run["deadlock"], serde_json::json!(["s0", "s1", "s2", "s3", "s4"]));
    assert_eq!([&run["results"]["flows_unfinished"], &run["unfinished"]["under_way"]], [5; 2]);
    assert_eq!(folder.column("out.csv", "status"), ["unfinished"; 5]);
    assert!(folder.read("report.html").contains("deadlock, round s0 → s1 → s2 → s3 → s4 → s0"));

    write_flows(&folder, (0..4).map(|it| format!("h{it},h{},10MB,0", (it + 2) % 5)));
    let run = folder.json(&format!("{STAR} --transport line-rate --pfc --end 1ms"));
    assert!(run["deadlock"].is_null() && number(&run["results"]["pauses"]) > 0.0);
}

#[test]
fn random_flows_come_at_their_load_with_their_sizes_under_any_transport() {
    let folder = star(4);
    folder.write("sizes.txt", "0 0\n2000 50\n20000 100\n");
    let flows = |transport| {
        let flags = "--sizes sizes.txt --load 40% --arrivals-until 20ms --csv out.csv";
        folder.text(&format!("run fabric --topology star.csv {flags} --transport {transport}"));
        let mut sizes = folder.numbers("out.csv", "bytes");
        sizes.sort_by(f64::total_cmp);
        sizes
    };
    let sizes = flows("dctcp");
    assert_near(sizes.iter().sum(), 0.4 * 4.0 * 10e9 / 8.0 * 0.02, 0.05);
    assert_near(sizes[sizes.len() / 4], 1000.0, 0.06);
    assert!(sizes == flows("line-rate"));
}

#[test]
fn each_pattern_has_its_flows_and_an_allreduce_its_steps() {
    let folder = star(4);
    let patterns = [("permutation", 4), ("incast", 3), ("all-to-all", 12), ("ring-allreduce", 24)];
    for (pattern, flows) in patterns {
        let run = folder.json(&format!(
            "run fabric --topology star.csv --pattern {pattern} --bytes 16384 --csv out.csv"
        ));
        let mut pairs = Vec::from_iter(
            folder
                .column("out.csv", "source")
                .into_iter()
                .zip(folder.column("out.csv", "destination")),
        );
        pairs.sort();
        pairs.dedup();
        assert_eq!(
            (number(&run["results"]["flows_completed"]), pairs.len()),
            (flows as f64, if flows == 24 { 4 } else { flows })
        );
    }
    // Each of six steps is one packet over two links, behind the acknowledgement of the step before.
    let last = in_order(&folder, "delivered_seconds").into_iter().fold(0.0, f64::max);
    assert_near(last, 6.0 * 2.0 * (1e-6 + 4160.0 * 8e-10) + 5.0 * 64.0 * 8e-10, 1e-6);
}

#[test]
fn pauses_are_not_taken_for_losses() {
    let run = "run fabric --fat-tree 6 --pattern incast --bytes 1MB --pfc --transport line-rate --timeout 50us";
    let [sound, at_risk] = ["", "--loss 1e-12"]
        .map(|loss| Folder::new().json(&format!("{run} {loss}"))["results"].take());
    assert!(sound["timeouts"] == 0 && number(&at_risk["timeouts"]) > 0.0);
    assert!(number(&at_risk["resent_packets"]) <= number(&at_risk["timeouts"]));
    assert_near(
        number(&at_risk["last_completion_seconds"]),
        number(&sound["last_completion_seconds"]),
        0.02,
    );
}

#[test]
fn after_an_outage_a_flow_has_its_usual_timeout_and_its_new_path() {
    let folder = Folder::new();
    folder.write(
        "star.csv",
        "h0,a,100G,1us\na,b,10G,1us,0,1us\na,c,100G,1us,0.2\nc,b,100G,1us\nb,h1,100G,1us",
    );
    write_flows(&folder, ["h0,h1,20000,0".into()]);
    for seed in 1..9 {
        // The sixth timeout, at 6.3 ms, finds the new path. The next would be 6.4 ms later.
        folder.text(&format!(
            "{STAR} --timeout 100us --reroute 5ms --seed {seed} --transport line-rate"
        ));
        let delay = in_order(&folder, "completed_seconds")[0] - 6.3e-3;
        assert!((0.0..2e-3).contains(&delay), "seed {seed}: {delay}");
    }
    write_flows(&folder, ["h0,h1,4MB,1ms".into()]);
    folder.text(&format!("{STAR} --loss 0 --transport dcqcn"));
    assert!(
        in_order(&folder, "slowdown") == [1.0]
            && in_order(&folder, "completed_seconds")[0] < 1.4e-3
    );
}

#[test]
fn a_sprayed_flow_fills_both_links_of_its_host_and_has_one_ideal_time() {
    let folder = Folder::new();
    folder.write("star.csv", "h0,a,10G,1us\nh0,b,10G,1us\na,h1,10G,1us\nb,h1,10G,1us");
    write_flows(&folder, ["h0,h1,4096000,0".into()]);
    folder.text(&format!("{STAR} --routing spray"));
    assert_near(in_order(&folder, "completed_seconds")[0], 500.0 * 4160.0 * 8e-10, 0.02);
    assert_near(in_order(&folder, "slowdown")[0], 1.0, 0.02);

    folder.write("star.csv", "h0,a,100G,1us\na,b,100G,1us\na,b,10G,1us\nb,h1,100G,1us");
    let ideal = [1, 2, 3, 4].map(|seed| {
        folder.text(&format!("{STAR} --routing spray --seed {seed}"));
        in_order(&folder, "completed_seconds")[0] / in_order(&folder, "slowdown")[0]
    });
    ideal.iter().for_each(|&time| assert_near(time, ideal[0], 1e-5));
}
