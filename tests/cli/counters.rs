//! The tables that planners have: counters' headings, carried traffic, whole networks, hourly rows and workbooks.

use serde_json::{Value, json};
use straggler::rand::{RngExt, SeedableRng};

use crate::support::{Folder, erlang_b, number};

const SIZE: &str = "calibrate pcs --cells c.csv --each-cell";
const STILL: &str = "calibrate pcs --cells c.csv --each-cell --neighbours ab.csv --residence inf";
const WHOLE: &str = "calibrate pcs --cells c.csv --each-cell --topology none";

/// A slash parts the table's lines.
fn with_table(table: &str) -> Folder {
    let folder = Folder::new();
    folder.write("ab.csv", "from,to\nA,B\nB,A\n");
    folder.write("c.csv", table.replace(" / ", "\n"));
    folder
}

fn channels(run: &Value) -> &Value {
    &run["answer"]["channels"]
}

#[track_caller]
fn assert_says(run: &Value, list: &str, words: &str) {
    let texts = run[list].as_array().unwrap().iter().map(|it| it.as_str().unwrap());
    assert_eq!(texts.filter(|it| it.contains(words)).count(), 1, "{words:?} in {}", run[list]);
}

#[test]
fn a_column_that_looks_like_traffic_is_read_or_refused() {
    for heading in [
        "Offered Erlangs",
        "TCH Traffic (Erl)",
        "K3014:Traffic Volume on TCH (Erl)",
        "BH_Traffic_Erl",
        "carried_erlangs",
        "TCHERL",
    ] {
        let run = with_table(&format!("name,{heading} / A,30 / B,40")).json(STILL);
        assert_eq!(channels(&run), &json!([42, 53]), "{heading}");
        assert!(run["answer"]["text"].as_str().unwrap().contains("taken as offered"));
        assert!(format!("{}{}", run["notes"], run["warnings"]).contains("give --traffic carried"));
    }
    for table in [
        "name,SDCCH Traffic (Erl),TCH Traffic (Erl),TCH drop rate (%) / A,2,30,1 / B,3,40,2",
        "name,Carried Erlangs,Offered Erlangs / A,1,30 / B,2,40",
        "name,Traffic (mErl) / A,30000 / B,40000",
        "name,Traffic (mErlang) / A,30000 / B,40000",
        "name,NumTRX,Erl,BCCH Channel,Interval,Change / A,1,30,512,60,0 / B,1,40,514,60,0",
    ] {
        assert_eq!(channels(&with_table(table).json(STILL)), &json!([42, 53]), "{table}");
    }
    for heading in
        ["Traffic", "Voice_load", "HR_traffic_Erl", "Traffic(Erl/day)", "Signalling_Erl", "Erl/TRX"]
    {
        let folder = with_table(&format!("name,{heading} / A,30 / B,40"));
        folder.assert_fails(STILL, 2, &format!("--column \"erlangs={heading}\""));
        assert_eq!(
            channels(&folder.json(&format!("{STILL} --column erlangs={heading}"))),
            &json!([42, 53])
        );
        assert_eq!(
            channels(&folder.json(&format!("{STILL} --column ignore={heading}"))),
            &json!([19, 19])
        );
    }
    with_table("name,Voice traffic (Erl),TCH traffic (Erl) / A,1,2").assert_fails(
        STILL,
        2,
        "pick one, as in --column",
    );
    with_table("name,erlangs / A,1").assert_fails(
        &format!("{STILL} --column erlangs=Erl"),
        2,
        "unknown heading \"Erl\"",
    );
}

#[test]
fn a_header_may_have_two_rows() {
    for table in [
        "name,TRX,TCH Traffic / ,,Erl / A,2,30 / B,2,40",
        "name,TRX,Traffic,Holding / text,count,(mErl),min / A,2,30000,2 / B,2,40000,3",
        "name,TRX,Erl / ,-,- / A,2,30 / B,2,40",
        "Cell,,TRX / ,Erl, / A,30,2 / B,40,2",
        "Cell,TCH,SDCCH / ,Traffic (Erl),Traffic (Erl) / A,30,2 / B,40,1",
        "Cell,SDCCH,,TCH, / ,Drops,Traffic (Erl),Available,Traffic (Erl) / A,0,2,14,30 / B,0,1,14,40",
        ",SDCCH,,TCH / name,Drops,Traffic (Erl),Traffic (Erl) / A,0,2,30 / B,0,1,40",
        "Traffic data / name,Traffic (Erl) / A,30 / B,40",
        "Exported by,Data team / name,Traffic (Erl) / A,30 / B,40",
    ] {
        assert_eq!(channels(&with_table(table).json(STILL)), &json!([42, 53]), "{table}");
    }
    let folder = with_table(",SDCCH,TCH / name,Traffic (Erl),Traffic / A,2,30 / B,1,40");
    folder.assert_fails(STILL, 2, "the column \"SDCCH Traffic (Erl)\" looks like traffic");
    // A town, and no unit.
    let run = with_table("name,erlangs,notes / Erl,,shut / A,30, / B,40,").json(WHOLE);
    assert_says(&run, "warnings", "there is no traffic figure for Erl");
}

#[test]
fn a_still_cells_offered_load_is_found_from_what_it_carried() {
    let line = format!("{WHOLE} --traffic carried --target-blocking 2% --csv out.csv");
    let folder = with_table("name,Traffic (Erl),TCH / A,12.5,14");
    assert_eq!(channels(&folder.json(&line)), &json!([27]));
    let offered = folder.numbers("out.csv", "erlangs")[0];
    assert!(
        (offered - 19.1).abs() < 0.05
            && (offered * (1.0 - erlang_b(offered, 14)) - 12.5).abs() < 1e-9
    );
    // Its own answer is still of traffic that was measured on 14 channels.
    let (first, _) = (
        folder.read("out.csv"),
        folder.json(&line.replace("c.csv", "out.csv").replace("v out", "v again")),
    );
    assert_eq!(folder.read("again.csv"), first);
    with_table("name,erlangs,channels / A,3,7 / B,14.2,14").assert_fails(
        &line,
        2,
        "no offered load can give the traffic of B (14.2 Erlangs on 14 channels)",
    );
    Folder::new().assert_fails("run pcs --traffic carried", 2, "--cells gives none");
}

#[test]
fn calls_that_are_handed_in_keep_the_length_of_the_cell_that_they_began_in() {
    // A call is at home for (r + h) / (r + 2h) of its time: 9 of A's 12 Erlangs are, and 6 of B's 11.
    let folder = with_table("name,erlangs,holding / A,14,60 / B,9,600");
    folder.text("run pcs --cells c.csv --neighbours ab.csv --residence 120 --traffic carried --end 10 --csv out.csv");
    let offered = folder.numbers("out.csv", "erlangs");
    assert!((offered[0] - 12.0).abs() + (offered[1] - 11.0).abs() < 1e-3, "{offered:?}");
}

#[test]
fn handovers_are_not_counted_twice_and_movement_that_the_traffic_rules_out_is_named() {
    let line = format!(
        "{SIZE} --neighbours ab.csv --holding 90 --residence 3min --target-blocking 2% --end 1e6"
    );
    let folder = with_table("name,Traffic (Erl) / A,30 / B,3");
    let offered = folder.json(&line);
    assert_says(&offered, "notes", "taken as offered");
    assert!(number(&channels(&offered)[0]) < 34.0);
    let carried = folder.json(&format!("{line} --traffic carried"));
    assert!(
        [json!([39, 8]), json!([40, 8])].contains(channels(&carried)),
        "{}",
        channels(&carried)
    );
    assert_says(
        &carried,
        "warnings",
        "no offered loads can give the measured traffic, as handovers alone would bring more to B",
    );
}

#[test]
fn a_run_on_the_installed_channels_carries_what_was_measured_in_each_of_500_unlike_cells() {
    let rng = &mut rand_pcg::Pcg64Mcg::seed_from_u64(1);
    let row = |cell: u32| {
        let (place, erlangs) = (
            [0; 2].map(|_| rng.random_range(0.0..9.0)),
            4.0 * 2f64.powf(rng.random_range(0.0..2.0)),
        );
        let (channels, holding) =
            ((erlangs * rng.random_range(1.15..2.0)).ceil(), rng.random_range(60..150));
        format!(
            "\nc{cell},{},{},{erlangs},{channels},{holding},{}",
            place[0],
            place[1],
            u8::from(cell.is_multiple_of(9) && channels > 1.6 * erlangs)
        )
    };
    let folder = with_table(&format!(
        "name,x,y,erlangs,channels,holding,guard_channels{}",
        String::from_iter((0..500).map(row))
    ));
    folder.text("run pcs --cells c.csv --topology nearest --traffic carried --residence 3min --warmup 2000 --end 2e5 --csv out.csv");
    let [carried, measured] =
        ["carried", "measured"].map(|it| folder.numbers("out.csv", &format!("{it}_erlangs")));
    let errors = Vec::from_iter(
        carried.iter().zip(&measured).map(|(carried, measured)| carried / measured - 1.0),
    );
    // A run this short leaves each cell about 0.6% of noise.
    let within = errors.iter().filter(|it| it.abs() < 0.02).count();
    assert!(
        within >= 490
            && errors.iter().all(|it| it.abs() < 0.04)
            && (errors.iter().sum::<f64>() / 500.0).abs() < 0.003,
        "{within} {errors:?}"
    );
}

#[test]
fn a_table_can_be_the_whole_network_and_is_told_so_where_it_is_not() {
    let folder = with_table("cell,erlangs / 11,5 / 12,9");
    let run = folder.json(&format!("{WHOLE} --csv out.csv"));
    assert_eq!(
        (channels(&run), &run["warnings"], &run["parameters"]["topology"]),
        (&json!([11, 17]), &json!([]), &json!("none"))
    );
    assert_eq!(folder.column("out.csv", "cell"), ["11", "12"]);
    assert_says(
        &folder.json("run pcs --cells c.csv --end 1"),
        "warnings",
        "2 of the 1,024 cells of the default grid; if the table is the whole network, give --topology none",
    );
    folder.assert_fails("run pcs --cells c.csv --topology nearest", 2, "c.csv has no coordinates");
    for table in ["cell,erlangs / 40111,5", "cell,erlangs / A1,5", "name,erlangs / A,5"] {
        with_table(table).assert_fails(SIZE, 2, "--topology none");
    }
    let whole = "run pcs --cells c.csv --topology nearest --traffic carried --residence 200";
    let folder = with_table("name,x,y,erlangs / A,0,0,3 / B,1,0,4 / C,2,0,1");
    folder.json(&format!("{whole} --end 500 --checkpoint saved"));
    assert_eq!(
        folder.json("resume saved --end 9000")["digest"],
        folder.json(&format!("{whole} --end 9000"))["digest"]
    );
}

#[test]
fn cells_with_no_neighbours_are_taken_and_named_once_but_a_total_is_no_cell() {
    let lone = String::from_iter((833..840).map(|cell| format!(" / {cell},5")));
    let run = with_table(&format!(
        "name,erlangs / A,30 / B,40{lone} / Total,105 / Exported by the network manager"
    ))
    .json(STILL);
    assert_eq!(channels(&run), &json!([42, 53, 11, 11, 11, 11, 11, 11, 11]));
    assert_says(
        &run,
        "warnings",
        "ab.csv does not list 7 cells, so nobody moves in or out there: \"833\", \"834\", \"835\", \"836\", \"837\", \"838\", \"839\"",
    );
    with_table("name,erlangs / A1,30 / B1,40").assert_fails(
        STILL,
        2,
        "ab.csv lists none of the table's cells",
    );
}

#[test]
fn hourly_counters_give_each_cell_its_busy_hour() {
    for (header, [first, second, third]) in [
        ("date,hour", ["2024-03-14,9", "2024-03-14,17", "2024-03-15,17"]),
        ("Start Time", ["14/03/2024 09:00", "14/03/2024 17:00", "15/03/2024 17:00"]),
        ("Day,Time", ["Thu,9:00 AM", "Thu,5:00 PM", "Fri,17:00-18:00"]),
        ("timestamp", ["1710406800", "1710435600", "1710522000"]),
        ("Time", ["2024031409", "2024031417", "2024031517"]),
        ("Date,Time", ["20240314,900", ",1700", "20240315,1700"]),
        ("Date,Period", ["2024-03-14 9:00,60", "2024-03-14 17:00,60", "2024-03-15 17:00,60"]),
        ("Date", ["45365.375", "45365.70833333", "45366.70833333"]),
    ] {
        let rows = format!(
            "{first},A,30 / {first},B,NIL / {second},A,5 / {second},B,20 / {third},A,5 / {third},B,40"
        );
        let folder = with_table(&format!("{header},name,erlangs / {rows}"));
        let run = folder.json(&format!("{STILL} --csv out.csv"));
        assert_eq!(channels(&run), &json!([42, 53]), "{header}");
        assert_says(&run, "notes", "each cell is taken at its own busy hour");
        assert_eq!(folder.column("out.csv", "busy_hour_start"), ["09:00", "17:00"]);
        assert_eq!(channels(&folder.json(&format!("{STILL} --busy-hour usual"))), &json!([42, 42]));
    }
    let quarters = with_table("time,name,erlangs / 8:00,A,10 / 8:30,A,50 / 9:00,A,29 / 9:30,A,29");
    assert_eq!(channels(&quarters.json(WHOLE)), &json!([42]));
    let unsure =
        with_table("date,name,erlangs / 01/02/2024 8:00,A,30 / 02/02/2024 8:00,A,3").json(WHOLE);
    assert_says(
        &unsure,
        "warnings",
        "c.csv:2: the date in \"01/02/2024 8:00\" could have the day or the month first",
    );
    with_table("date,name,erlangs / 2024-02-30,A,1 / 2024-02-01,A,2").assert_fails(
        WHOLE,
        2,
        "c.csv:2: \"2024-02-30\" is not a date",
    );
    with_table("hour,name,erlangs / 8,A,1 / 8,A,2").assert_fails(
        WHOLE,
        2,
        "c.csv:3: this cell and time are already on line 2",
    );
}

#[test]
fn sectors_totals_and_parts_of_hours_are_not_taken_for_a_cells_hours() {
    for header in ["Site Name,Cell ID", "Site Name,Sector"] {
        let folder =
            with_table(&format!("{header},time,Erl / A,1,17:00,30 / A,2,18:00,40 / B,1,9:00,5"));
        assert_eq!(channels(&folder.json(&format!("{WHOLE} --csv out.csv"))), &json!([42, 53, 11]));
        assert_eq!(folder.column("out.csv", "name"), ["A-1", "A-2", "B-1"]);
        folder.assert_fails(STILL, 2, "c.csv:3");
    }
    for rows in [
        "2024-03-14,17,A,30 / 2024-03-14,18,A,12 / Total,,A,42",
        "2024-03-14,17,A,30 / 2024-03-14,17,Total,30 / 2024-03-14,17,BSC2 Total,30",
        "2024-03-14,17:00,A,30 / ,17:15,A,30 / ,17:30,A,30 / ,18:00,A,40 / ,18:15,A,NIL",
    ] {
        let run = with_table(&format!("date,time,name,Erl / {rows}")).json(WHOLE);
        assert_eq!(channels(&run), &json!([42]), "{rows}");
    }
    with_table("date,hour,name,Erl / 2024-03-14,17,A,30 / 2024-03-14,,A,42").assert_fails(
        WHOLE,
        2,
        "c.csv:3: the row has no time",
    );
    with_table("name,hour,Erl / A,17,30 / ,18,4 / B,17,5 / ,18,6").assert_fails(
        WHOLE,
        2,
        "c.csv:3: the row names no cell; if merged cells",
    );
    let run = with_table("date,name,TRX,Erl / 2024-03-14,A,2,12 / 2024-03-20,A,4,11").json(WHOLE);
    assert_says(&run, "warnings", "the transceivers of \"A\" changed after the busy hour");
    for table in ["name,TRX,17:00,18:00 / A,2,30,4", "name,Erl / A,NIL"] {
        with_table(table).assert_fails(WHOLE, 2, "has no figures of traffic to size its cells for");
    }
}

#[test]
fn transceivers_handovers_and_missing_values_are_read() {
    let folder = with_table("name,Traffic (Erl),TRX,HO attempts / A,10,3,120 / B,#N/A,2,NIL");
    folder.write("ab.csv", "Source Cell,Target Cell,HO attempts\nA,B,120\nB,A,NIL\n");
    let run = folder.json("run pcs --cells c.csv --neighbours ab.csv --end 100 --csv out.csv");
    assert_eq!(
        [folder.column("out.csv", "channels"), folder.column("out.csv", "residence")],
        [["22", "14"], ["300", ""]]
    );
    assert_eq!(folder.numbers("out.csv", "call_attempts")[1], 0.0);
    assert_says(&run, "warnings", "there is no traffic figure for B");
    assert!(!run["warnings"].to_string().contains("ignoring"));
    assert_eq!(channels(&folder.json(&format!("{STILL} --csv out.csv"))), &json!([18, 14]));
    assert_eq!(folder.column("out.csv", "action"), ["has spare", "no traffic figure"]);
}

#[test]
fn site_lists_are_read_as_opencellid_writes_them() {
    let rows = "GSM,262,1,801,7,,13.40,52.50,902,7,1,1282569574,1300175362,0 / GSM,262,1,802,7,0,13.41,52.50,1000,3,1,1282569574,1300175362,0";
    let header = "radio,mcc,net,area,cell,unit,lon,lat,range,samples,changeable,created,updated,averageSignal / ";
    for header in [header, ""] {
        let folder = with_table(&format!("{header}{rows}"));
        let run = folder
            .json("run pcs --cells c.csv --topology nearest --erlangs 15 --end 1e5 --csv out.csv");
        assert_eq!(
            (folder.column("out.csv", "cell"), &run["warnings"]),
            (vec!["801-7".into(), "802-7".into()], &json!([]))
        );
        assert!(number(&run["results"]["handoffs"]) > 0.0);
        folder.assert_fails("run pcs --cells c.csv", 2, "--topology nearest");
    }
}

#[test]
fn a_workbook_gives_its_cells_and_their_neighbours() {
    const BOOK: &str = "@/tests/fixtures/counters.xlsx";
    let (folder, line) = (
        Folder::new(),
        format!("calibrate pcs --cells {BOOK} --neighbours {BOOK} --residence inf --each-cell"),
    );
    let run = folder.json(&format!("{line} --csv out.csv"));
    assert_eq!(channels(&run), &json!([42, 53]));
    assert_says(
        &run,
        "warnings",
        "counters.xlsx [Counters]:5: taking \"#N/A\" for a missing value",
    );
    assert_eq!(
        [folder.column("out.csv", "name"), folder.column("out.csv", "busy_hour_start")],
        [["A", "Bø"], ["10:00", "11:00"]]
    );
    folder.assert_fails(&format!("{line} --sheet Counter"), 2, "did you mean \"Counters\"");

    // The numbers 9.812 and 3.125 beside the text `5,2`, on the second of two sheets.
    let mixed = folder.json(&WHOLE.replace("c.csv", "@/tests/fixtures/mixed-numbers.xlsx"));
    assert_eq!(channels(&mixed), &json!([18, 12, 8]));
    assert_says(&mixed, "warnings", "and not the like sheet \"Sites\"");

    let mut bytes = include_bytes!("../fixtures/counters.xlsx").to_vec();
    folder.write("cut.xlsx", &bytes[..2000]);
    folder.assert_fails("run pcs --cells cut.xlsx", 2, "not an .xlsx workbook that can be read");
    let entry = bytes.windows(4).position(|it| it == b"PK\x01\x02").unwrap();
    bytes[entry + 24..entry + 28].copy_from_slice(&(1u32 << 30).to_le_bytes());
    folder.write("packed.xlsx", &bytes);
    folder.assert_fails("run pcs --cells packed.xlsx", 2, "larger than the limit of 256 MiB");
    bytes.resize(33 << 20, 0);
    folder.write("large.xlsx", &bytes);
    folder.assert_fails("run pcs --cells large.xlsx", 2, "larger than the limit of 32 MiB");
}

#[test]
fn sizes_in_transceivers_are_set_beside_what_is_installed_and_lead_the_outputs() {
    let folder = with_table("name,erlangs,TRX,TCH / A,30,4, / B,5,4, / C,7,2, / D,7,2,12 / E,3,,");
    let line = "calibrate pcs --cells c.csv --topology none --transceivers";
    let answer = &folder.json(&format!("{line} --csv out.csv --report out.html"))["answer"];
    assert_eq!(
        [&answer["transceivers"], &answer["to_add"]],
        [&json!([6, 2, 2, 3, 2]), &json!([2, -2, 0, 1, null])]
    );
    assert_eq!(answer["channels"], json!([44, 14, 14, 18, 14]));
    let lead = "Answer: 2 cells need 3 more transceivers, and 1 cell has 2 transceivers to spare. That makes 15 transceivers in all";
    assert!(answer["text"].as_str().unwrap().starts_with(lead), "{}", answer["text"]);
    assert!(folder.read("out.csv").starts_with(
        "cell,name,action,trx_to_add,installed_trx,trx,channels_to_add,installed_channels,channels,"
    ));
    assert!(folder.read("out.csv").contains("\n0,A,add,2,4,6,15,29,44,"));
    let page = folder.read("out.html");
    assert!(
        page.find("Needs more").unwrap()
            < page
                .find("Spare and missing transceivers")
                .unwrap()
                .min(page.find(">Results<").unwrap())
    );
    assert_eq!(&folder.json(&line.replace("c.csv", "out.csv"))["answer"], answer);
    assert_eq!(folder.json(&format!("{line} --trx-channels 30"))["answer"]["transceivers"][0], 2);
}

#[test]
fn the_map_paints_no_cell_over_the_target_that_is_shown_to_be_under_it_and_hides_none() {
    // Over the target on average, and all but one at the same spot.
    let rows = (0..120).map(|cell| {
        format!("\nc{cell},{},0,{},14", u8::from(cell == 0), 5.5 + f64::from(cell) / 25.0)
    });
    let folder = with_table(&format!("name,x,y,erlangs,channels{}", String::from_iter(rows)));
    folder.text("run pcs --cells c.csv --topology none --warmup 2000 --end 2e5 --csv out.csv --report out.html");
    let (page, highs) =
        (folder.read("out.html"), folder.numbers("out.csv", "blocking_probability_high"));
    let tile = |cell: usize| {
        page[..page.find(&format!("<title>c{cell}\nBlocking")).unwrap()]
            .rsplit("<path")
            .next()
            .unwrap()
    };
    let under = Vec::from_iter((0..120).filter(|&cell| highs[cell] < 0.01));
    assert!(
        under.len() > 20
            && under.iter().all(|&cell| !tile(cell).contains("#fdbe85"))
            && tile(119).contains("marked")
    );
    let spots =
        std::collections::BTreeSet::from_iter((0..120).map(|cell| tile(cell).split('a').next()));
    assert!(
        spots.len() == 120
            && page.contains("Spare and missing channels")
            && page.contains("map broad")
    );
}
