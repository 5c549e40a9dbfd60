//! The shipped examples give the papers' answers, in every form of input and output.

use serde_json::{Value, json};

use super::{answer, example, examples_folder, model_of, output};
use crate::models::Model;

/// Numbers must agree to six digits, and `got` may have more keys than `want`.
fn agrees(got: &Value, want: &Value) -> bool {
    match (got, want) {
        (Value::Number(_), Value::Number(_)) => {
            let [got, want] = [got, want].map(|number| number.as_f64().unwrap());
            (got - want).abs() <= 2e-6 * want.abs()
        }
        (Value::Array(got), Value::Array(want)) => {
            got.len() == want.len() && got.iter().zip(want).all(|(got, want)| agrees(got, want))
        }
        (Value::Object(got), Value::Object(want)) => {
            want.iter().all(|(key, want)| got.get(key).is_some_and(|got| agrees(got, want)))
        }
        _ => got == want,
    }
}

#[track_caller]
fn check(name: &str, changes: &str, want: Value) {
    let got = answer(name, changes);
    assert!(agrees(&got, &want), "got {got}\nwant {want}");
}

fn names() -> Vec<String> {
    let paths = examples_folder().read_dir().unwrap().map(|entry| entry.unwrap().path());
    paths.map(|path| path.file_stem().unwrap().to_str().unwrap().to_owned()).collect()
}

#[test]
fn kurose_and_simhas_figure_3_comes_out() {
    check(
        "shares",
        "",
        json!({ "cost": 1.8, "rounds": 9, "converged": true, "files": ["ledger"] }),
    );
    check("shares", "method\nstep\ntolerance", json!({ "shares": [[0.25, 0.25, 0.25, 0.25]] }));
}

#[test]
fn kurose_and_simhas_ring_has_their_traffic() {
    let got = answer("shares-ring", "max_rounds = 0");
    assert!(
        agrees(&json!([got["loads"][3], got["communication"][3]]), &json!([2.7, 8.3])),
        "{got}"
    );
}

#[test]
fn neighbours_end_where_newton_does() {
    let newton = answer("shares-many-files", "method\nedges");
    check("shares-many-files", "", json!({ "cost": newton["cost"], "records": newton["records"] }));
}

#[test]
fn ros_perans_tables_come_out() {
    let fixed = json!({ "state": "110", "cost": 11.05 });
    let states = json!({ "001": { "cost": 11.925669, "target": "110" } });
    check("copies", "", json!({ "states": states, "fixed": fixed, "saving": 0.15 }));
    let states = json!({ "00": { "cost": 55.004053, "target": null }, "21": { "target": "21" } });
    check("copies-failures", "", json!({ "states": states }));
}

#[test]
fn the_steady_state_has_a_gain_by_any_method() {
    // Two copies cost 0.5 to store, 0.4 to read from and 0.55 to update.
    check("copies", "steps", json!({ "gain": 1.45, "unsettled": null, "method": "states" }));
    check(
        "copies",
        "steps\nmethod = 'shortcut'",
        json!({ "gain": 1.45, "best": { "state": "110" } }),
    );
    check("copies", "steps\nnever_together = [['a', 'b']]", json!({ "best": { "state": "100" } }));
    let identical = "steps\nnodes = 40\nrequest_rates = 0.5";
    check("copies", identical, json!({ "gain": 0.25 + 39.0 * 0.625, "method": "merged" }));
}

#[test]
fn li_ma_and_mas_figure_4_comes_out() {
    check(
        "lifetime",
        "",
        json!({ "mean": 9.204713, "approximate_mean": 39.48418, "fewest_copies": 4 }),
    );
    check(
        "lifetime",
        "target_mean = 10",
        json!({ "fewest_copies": null, "best_reachable": 9.27652 }),
    );
}

#[test]
fn chus_table_2_comes_out() {
    let holders = [[0], [2], [0], [1], [2]];
    check(
        "assignment",
        "",
        json!({ "holders": holders, "cost": 0.001334292, "optimal": true, "gap": 0 }),
    );
}

#[test]
fn mendelson_pliskin_and_yechialis_applications_come_out() {
    let (proportional, reliable) = ([12387097, 7741935, 3870968], [8000000, 8739654, 7260346]);
    check("space", "", json!({ "proportional": proportional, "reliable": reliable }));
    check("space-libraries", "total = 1300", json!({ "proportional": [1000, 300] }));
}

#[test]
fn json_and_every_way_of_saving_give_the_same_text() {
    for name in names() {
        let text = |input: &[u8]| output(model_of(&name), input, false, None).unwrap();
        let toml = example(&name);
        let json = serde_json::to_string_pretty(&toml.parse::<toml::Table>().unwrap()).unwrap();
        for input in [&toml, &json] {
            let windows = format!("\u{FEFF}{}", input.replace('\n', "\r\n"));
            let wide: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
            assert_eq!(
                [text(windows.as_bytes()), text(&wide)],
                [text(toml.as_bytes()), text(input.as_bytes())]
            );
        }
    }
}

#[test]
fn every_example_but_the_assignment_draws_a_chart() {
    let folder = tempfile::tempdir().unwrap();
    for name in names() {
        let (model, plot) = (model_of(&name), folder.path().join(format!("{name}.svg")));
        let printed = output(model, example(&name).as_bytes(), false, Some(plot.clone()));
        assert_eq!(printed.is_ok(), model != Model::Assignment, "{printed:?}");
        if printed.is_ok() {
            let svg = std::fs::read_to_string(plot).unwrap();
            assert!(svg.starts_with("<svg") && svg.contains("stroke=\"#0072B2\""), "{name}");
        }
    }
}

#[test]
fn the_manual_shows_what_the_examples_print() {
    for name in ["shares", "copies", "lifetime", "assignment", "space"] {
        let page = examples_folder().join(format!("../../docs/models/{name}.md"));
        let printed = output(model_of(name), example(name).as_bytes(), false, None).unwrap();
        assert!(std::fs::read_to_string(page).unwrap().contains(&printed), "{name}:\n{printed}");
    }
}
