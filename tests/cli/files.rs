//! Scenario files and cell tables as people save them, and the files that commands write.

use crate::support::{Folder, answer, json};

const SMALL: &str = "run pcs --grid 3x3 --end 3000";
const CELLS: &str = "x,y,name,channels,interarrival\n1,1,Café,12,450.5\n2,0,Depot,,2700\n";

fn utf16(text: &str, encode: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(encode).collect()
}

fn re_encodings(text: &str) -> Vec<Vec<u8>> {
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let windows = text.chars().map(|c| c as u8).collect();
    vec![
        marked.clone().into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        windows,
        text.replace('\n', "\r").into(),
    ]
}

#[test]
fn a_flag_overrides_the_scenario_which_overrides_the_default() {
    let folder = Folder::new();
    folder.write("s.toml", "grid = \"3x3\"\nchannels = 5\nholding = \"2min\"\nend = 1e3\n");
    let run = folder.json("run pcs --channels 7 --scenario s.toml");
    assert_eq!(
        answer(&run),
        answer(&json("run pcs --grid 3x3 --channels 7 --holding 120 --end 1000"))
    );
}

#[test]
fn a_scenario_reads_the_same_however_it_was_saved() {
    let (folder, text) = (Folder::new(), "# Café\ntopology = \"square\"\nmin-residence = 10.5\n");
    let expected = json(&format!("{SMALL} --topology square --min-residence 10.5"));
    for form in re_encodings(text)
        .into_iter()
        .chain(["\n\n  Topology = ' SQUARE '\n\nMIN_RESIDENCE=\"10.5 s\"".into()])
    {
        folder.write("s.toml", form);
        assert_eq!(answer(&folder.json(&format!("{SMALL} --scenario s.toml"))), answer(&expected));
    }
}

#[test]
fn a_bad_scenario_names_its_line_and_the_cause() {
    let cases = [
        ("seed = 1\nchanels = 5", "s.toml:2: unknown key \"chanels\"; did you mean \"channels\"?"),
        ("\nchannels = -5", "s.toml:2: channels: \"-5\" is not a whole number"),
        ("holding = 0", "s.toml:1: holding: must be more than 0"),
        ("channels = 5\nChannels = 6", "s.toml:2: \"Channels\" is already set on line 1"),
        ("holding = 2,5", "with a decimal point"),
        ("[pcs]\nchannels = 5", "put every key at the top level"),
        ("model = \"phold\"", "this scenario is for the model \"phold\""),
        ("format = 2", "this release reads format 1"),
    ];
    let folder = Folder::new();
    for (text, message) in cases {
        folder.write("s.toml", text);
        folder.assert_fails(&format!("{SMALL} --scenario s.toml"), 2, message);
    }
}

#[test]
fn every_example_scenario_runs() {
    for (command, name) in [
        ("run pcs", "lin-fishwick"),
        ("sweep pcs-stripes", "malloy-montroy"),
        ("sweep pcs", "edge-bias"),
        ("run pcs", "town"),
        ("run pcs", "valley"),
        ("run pcs --portables 1", "metro"),
    ] {
        assert!(
            json(&format!(
                "{command} --scenario @/examples/scenarios/{name}.toml --warmup 0 --end 10"
            ))["parameters"]
                .is_object()
        );
    }
}

#[test]
fn a_cell_table_reads_the_same_however_it_was_saved() {
    let (folder, line) = (Folder::new(), format!("{SMALL} --cells c.csv --csv out.csv"));
    folder.write("c.csv", CELLS);
    let (expected, rows) = (folder.json(&line), folder.read("out.csv"));
    assert!(rows.contains("\n4,1,1,Café,12,50,") && expected["digest"] != json(SMALL)["digest"]);
    let respelled = [
        "Cells of the town;;;;\n\nX; Y; Name; Channels; Interarrival (s)\n1;1;Café;12,0;450,5\n;;;;\n2;0;Depot;;2.700\n",
        "sep=,\n\"cell\",\"NAME\",\"channels\",\"interarrival\",\n\"2\",Depot,,\"45 min\",\n4,Café, 12 ,\"450,5\",",
        "Cell ID,Site name,Channels,\"Interarrival\n(min)\",Notes\n4,Café,12,0:07:30.5,\"Two lines:\n2nd floor, east\"\n2,Depot,,45\n",
        "name,cell,channels,interarrival\n# A comment, with a comma\nCafé,4,12,450.5\nDepot,2,,2700,\n",
        "Cell ID,x,y,name,channels,interarrival\nA17,1,1,Café,12,450.5\n4711,2,0,Depot,,2700\n",
        "interarrival\tcell\tname\tchannels\tremarks\n450.5\t4\tCafé\t12\tnew mast\n2,700\t2\tDepot\n",
    ];
    for form in re_encodings(CELLS).into_iter().chain(respelled.map(Vec::from)) {
        folder.write("c.csv", form);
        assert_eq!(answer(&folder.json(&line)), answer(&expected));
        assert_eq!(folder.read("out.csv"), rows);
    }
}

#[test]
fn a_bad_cell_table_names_its_line_and_the_cause() {
    let cases = [
        (
            "Title\ncell,channels\n4,5\n\n4,6\n",
            "c.csv:5: cell 4 (x 1, y 1) is already listed on line 3",
        ),
        ("x,y,channels\n3,0,5\n", "c.csv:2: x 3, y 0 is outside the 3x3 grid"),
        ("cell,channels\n9,5\n", "c.csv:2: cell 9 is outside"),
        ("cell,chanels\n1,5\n", "c.csv:1: unknown column \"chanels\"; did you mean \"channels\"?"),
        (
            "cell;residence\n1;2.700\n",
            "c.csv:2: residence: \"2.700\" could be 2700 or the decimal 2.700",
        ),
        ("cell,holding\n1,2,5\n", "c.csv:2: \"5\" is in no named column"),
        ("cell,holding,channels\n1,2,5,\n", "c.csv:2: the row has 4 fields and the header 3"),
        ("cell,holding,note\n0,9,\n1,2,5,\n", "c.csv:3: the row has 4 fields"),
        ("cell,holding (weeks)\n1,2\n", "c.csv:1: the unit in the heading"),
        ("cell,holding\n1,3:00\n", "c.csv:2: holding: \"3:00\" is not a time"),
        ("cell,name\n0,\"North\n1,\"South\"\n", "c.csv:2: a quote is not closed"),
        ("cell,holding\n1,0\n", "c.csv:2: holding: must be more than 0"),
        ("cell,channels\n1,many\n", "c.csv:2: channels: \"many\" is not a whole number"),
        ("cell,channels,notes\n0,5,\"busy\n1,6,a\n", "c.csv:2: a quote is not closed"),
        ("cell,residence\n0,\"2,700\"\n1,2.700\n", "c.csv:2: residence: \"2,700\" could be"),
        ("cell,channels\n", "c.csv:1: there are no rows below the header"),
        ("1,5\n2,6\n", "there is no header"),
    ];
    let folder = Folder::new();
    for (text, message) in cases {
        folder.write("c.csv", text);
        folder.assert_fails(&format!("{SMALL} --cells c.csv"), 2, message);
    }
}

#[test]
fn a_name_may_start_with_a_hash() {
    let folder = Folder::new();
    folder.write("c.csv", "name,cell,channels\n#1 North,0,5\n\"# 2\",1,6\n# Old,2,7\n");
    let run = folder.json(&format!("{SMALL} --cells c.csv --csv out.csv"));
    assert_eq!(folder.column("out.csv", "name")[..3], ["#1 North", "# 2", ""]);
    assert!(run["warnings"].to_string().contains("c.csv:4: skipping this row as a comment"));
}

#[test]
fn an_ignored_column_is_in_the_warnings_and_the_report_with_no_far_fetched_hint() {
    let folder = Folder::new();
    folder.write("c.csv", "cell,channels,site\n0,5,Hill\n");
    let run = folder.json(&format!("{SMALL} --cells c.csv --report out.html"));
    let warning = "c.csv:1: ignoring an unknown column \"site\"";
    assert!(run["warnings"].as_array().unwrap().contains(&warning.into()), "{}", run["warnings"]);
    assert!(folder.read("out.html").contains(&warning.replace('"', "&quot;")));
}

#[test]
fn a_stray_byte_spoils_no_other_name_and_is_pointed_out() {
    let folder = Folder::new();
    folder.write("c.csv", ["cell,name\n0,Café\n1,Z".as_bytes(), b"\xfcrich\n"].concat());
    let run = folder.json(&format!("{SMALL} --cells c.csv --csv out.csv"));
    assert_eq!(folder.column("out.csv", "name")[..2], ["Café", "Zürich"]);
    assert!(run["warnings"].to_string().contains("c.csv:3: a byte does not fit"));
}

#[test]
fn users_text_stays_text_in_csv_and_html() {
    let folder = Folder::new();
    folder.write("c.csv", "cell,channels,name\n0,1,=1+1\n1,1,\"<script>\"\"a,b\"\"</script>\"\n");
    folder.json(&format!("{SMALL} --cells c.csv --csv out.csv --report out.html"));
    let (csv, html) = (folder.read("out.csv"), folder.read("out.html"));
    assert!(csv.contains(",'=1+1,") && csv.contains(",\"<script>\"\"a,b\"\"</script>\","));
    assert!(
        html.contains("&lt;script&gt;&quot;a,b&quot;")
            && !html.contains("<script")
            && !html.contains("http")
    );
}

#[test]
fn an_output_that_cannot_be_written_is_refused_before_the_run() {
    let folder = Folder::new();
    folder.write("c.csv", CELLS);
    for flag in ["--csv", "--report", "--checkpoint", "--profile"] {
        for path in ["missing/out", ".", "c.csv"] {
            folder.assert_fails(
                &format!("run pcs --end 1e15 --cells c.csv {flag} {path}"),
                2,
                &format!("{flag}: cannot write {path}"),
            );
        }
    }
    folder.assert_fails(
        "run pcs --end 1e15 --csv out --report ./out",
        2,
        "it is also the csv file",
    );
}

#[test]
fn a_failed_run_leaves_earlier_files_as_they_were() {
    let folder = Folder::new();
    folder.write("out.csv", "good");
    folder.assert_fails(
        "run pcs --memory-limit 1kB --csv out.csv --report out.html",
        1,
        "out of memory",
    );
    assert_eq!(
        folder
            .output("sweep phold --end 1 --vary memory-limit=1GB,1kB --csv out.csv")
            .status
            .code(),
        Some(1)
    );
    assert_eq!(
        (folder.read("out.csv").as_str(), folder.path(".").read_dir().unwrap().count()),
        ("good", 1)
    );
}
