//! Scenarios and their CSV files, as people get them wrong or save them.

use super::{RUN, run, warnings, with_nodes};
use crate::support::{Folder, answer};

const FIRST: &str = "[[node]]\nname = \"triage\"\ninterarrival = \"4min\"\nservice = \"3min\"\n";

#[test]
fn a_mistake_is_refused_with_its_line() {
    for (fifth, rest, message) in [
        (
            "to = { docter = 0.8 }",
            "",
            ":5: triage.to.docter: unknown node \"docter\"; did you mean \"doctor\"?",
        ),
        (
            "to = { doctor = 0.8, triage = 0.3 }",
            "",
            ":5: triage.to: the shares sum to 1.1, which is over 1",
        ),
        ("", "", ":7: doctor.name: nothing reaches \"doctor\""),
        (
            "to = 'doctor'",
            "server = 3",
            ":9: doctor: unknown key \"server\"; did you mean \"servers\"?",
        ),
        ("to = 'doctor'", "servers = 0", ":9: doctor.servers: must be 1 or more"),
        ("to = 'doctor'", "servers = 2.5", ":9: doctor.servers: \"2.5\" is not a whole number"),
        ("to = 'doctor'", "Service = 2", ":9: doctor: \"Service\" is set twice"),
        (
            "to = 'doctor'",
            "shifts = [{ from = 8, servers = 1 }]",
            ":9: doctor.shifts.from: a bare number would be",
        ),
        (
            "fork = 'doctor'\njoin = 'doctor'",
            "fork = 'a'\njoin = 'b'\n[[node]]\nname = 'a'\nservice = 1\nto = 'a'\n[[node]]\nname = 'b'",
            "a.to: tasks would go round",
        ),
        ("to = 'doctor'", "count = 2000000", ":9: doctor.count: must be 1 or more, and leave"),
        (
            "to = 'doctor'",
            "discipline = 'first'",
            ":9: doctor.discipline: \"first\" is not one of: fcfs",
        ),
        ("to = 'doctor'", "full = 'block'", ":9: doctor.full: it needs buffer too"),
        (
            "to = 'doctor'",
            "patience = { law = 'gamma', mean = 3 }",
            ":9: doctor.patience: sd is missing",
        ),
        ("to = 'doctor'", "patience = { mean = 3, sd = 1 }", ":9: doctor.patience: law is missing"),
        (
            "to = 'doctor'",
            "patience = { law = 'normal', mean = 3, sd = 2 }",
            "sd: must be from 0 to 0.5 times",
        ),
        (
            "to = 'doctor'",
            "patience = { file = 'none.csv' }",
            ":9: doctor.patience.file: none.csv:",
        ),
        (
            "to = 'doctor'",
            "class.urgent.service = 3",
            ":9: doctor.class.urgent: unknown class \"urgent\"; declare it",
        ),
        (
            "to = 'doctor'",
            "shifts = [{ from = '25h', servers = 1 }]",
            ":9: doctor.shifts: each must start",
        ),
        (
            "to = 'doctor'",
            "shifts = [{ from = 0, servers = 0 }]",
            ":9: doctor.shifts: must be more than 0",
        ),
        ("to = 'doctor'", "jobs = 5\nbuffer = 1", ":9: doctor.jobs: there are more than"),
        (
            "to = 'doctor'",
            "[[node]]\nname = 'doctor'",
            ":10: [[node]].name: \"doctor\" is also the name of the node on line 6",
        ),
        (
            "to = 'doctor'",
            "[[nodes]]\nname = 'a'",
            ":9: unknown table \"nodes\"; did you mean \"node\"?",
        ),
        (
            "to = 'doctor'",
            "to = 'loop'\n[[node]]\nname = 'loop'\nto = 'loop'",
            ":12: loop.to: jobs would go round",
        ),
        (
            "to = 'doctor'",
            "fork = 'triage'\njoin = 'out'\n[[node]]\nname = 'out'",
            ":9: doctor.fork: its tasks can come",
        ),
        (
            "to = 'doctor'",
            "to = 'b'\n[[node]]\nname = 'b'\nservers = 2",
            ":10: b.service: it is missing",
        ),
        ("to = { doctor = 0.5, triage = 0.1 }", "end = 5", ":9: doctor: unknown key \"end\""),
    ] {
        let folder = Folder::new();
        folder.write(
            "net.toml",
            format!("{FIRST}{fifth}\n[[node]]\nname = \"doctor\"\nservice = 5\n{rest}\n"),
        );
        folder.assert_fails(RUN, 2, message);
    }
}

#[test]
fn a_value_may_be_spelled_in_any_usual_way() {
    let plain =
        run("end = 1e5", &["name = 'a', interarrival = 240, service = 90, to = { a = 0.25 }"]);
    for node in [
        "Name = 'a', per_hour = 15, SERVICE = '1.5 min', to = { a = '25%' }",
        "name = 'a', interarrival = 00:04:00, service = { law = 'Exponential', mean = 90.0 }, to.a.share = 0.25, buffer = inf",
    ] {
        assert_eq!(answer(&run("end = 1e5", &[node])), answer(&plain), "{node}");
    }
}

fn replayed(key: &str, csv: &str) -> Folder {
    let folder = with_nodes(
        "",
        &[&format!("name = 'a', arrivals = {key}, servers = 'inf', service = 1e-9")],
    );
    folder.write("in.csv", csv);
    folder
}

#[test]
fn arrivals_are_read_however_they_were_saved() {
    for (key, csv) in [
        ("'in.csv'", "90\n3600\n3600\n90000\n"),
        (
            "'in.csv'",
            "Export of calls\r\n\r\nid;Time (min);batch\r\n1;1,5;1\r\n3;1500;\r\n2;60;2\r\n",
        ),
        ("'in.csv'", "interarrival\n90\n3510\n0\n86400\n"),
        ("'in.csv'", "timestamp\n1710374490\n1710378000\n1710378000\n1710464400\n"),
        ("'in.csv'", "day,time\n1,0:01:30\n1,1:00\n1,01:00\n2,1:00 am\n"),
        (
            "'in.csv'",
            "arrival_date,arrival_time,batch\n2024-03-14,0:01:30,1\n2024-03-14,1:00,2\n2024-03-15,1:00,1\n",
        ),
        (
            "'in.csv'",
            "time,batch\n2024-03-31T00:01:30+01:00,1\n2024-03-31T01:00+01:00,2\n2024-04-01T02:00+02:00,1\n",
        ),
        ("'in.csv'", "arrival\n0:01:30\n1:00:00\n1:00:00\n25:00:00\n"),
        (
            "'in.csv'",
            "timestamp,caller\n2024-02-29T00:01:30,x\n2024-02-29 01:00,y\n2024-02-29 01:00,z\n2024-03-01 01:00,w\n",
        ),
        (
            "'in.csv'",
            "Date,Time,count\n12/31/2024,12:01:30 AM,1\n12/31/2024,1:00 AM,2\n1/1/2025,1:00 AM,1\n",
        ),
        (
            "{ file = 'in.csv', column = 'When', unit = 'h' }",
            "id\twhen\n1\t0.025\n2\t1\n3\tNIL\n4\t1\n5\t25\n",
        ),
    ] {
        let folder = replayed(key, csv);
        let run = folder.json(&format!("{RUN} --records out.csv"));
        assert_eq!(
            folder.numbers("out.csv", "arrived_seconds"),
            [90.0, 3600.0, 3600.0, 90_000.0],
            "{csv}"
        );
        assert_eq!(
            (warnings(&run).is_empty(), run["stop_reason"].as_str()),
            (!csv.contains("NIL"), Some("no-events"))
        );
    }
    for (csv, message) in [
        (
            "time\n01/02/2024 8:00\n02/02/2024 9:00\n",
            "in.csv:2: the date in \"01/02/2024 8:00\" could have the day or the month first",
        ),
        ("time\n5\n-3\n", "in.csv:3: time: \"-3\" is not a time"),
        ("when,who\n5,6\n", "in.csv has several columns (when, who); name one"),
        ("time\n45365.33\n45365.34\n", "could be seconds, or a spreadsheet's days"),
        ("day,time\nMon,8:00\n", "in.csv:2: \"Mon\" is neither a date nor"),
        ("time\n", "the file has no times"),
    ] {
        replayed("'in.csv'", csv).assert_fails(RUN, 2, message);
    }
    replayed("'in.csv'", "5\n").assert_fails(
        &format!("{RUN} --csv in.csv"),
        2,
        "it is also the scenario's input file",
    );
}
