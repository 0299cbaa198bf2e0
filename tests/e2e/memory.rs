//! `[memory.*]`, and its file on disk.

use std::fs;

use crate::gateway::{Gateway, outcome, plant, tagway};

const RECIPE: &str = r#"[memory.r]
batch = { type = "u64", initial = 0, retain = true }
ratio = { type = "f64", retain = true }
name = { type = "string", retain = true }
scratch = { type = "f32", initial = 1 }
"#;
const FILE: &str = "data/gw1/retained.json";

#[test]
fn acknowledged_values_survive_a_kill_and_others_start_anew() {
    let folder = plant(RECIPE);
    let gateway = Gateway::start_in(&folder);
    gateway.is_bad("r.ratio", "never written");
    let values = [
        ("batch", "18446744073709551615"),
        ("ratio", "0.30000000000000004"),
        ("name", "\"Борщ\"\n"),
        ("scratch", "0.123456789"),
    ];
    values.iter().for_each(|(tag, value)| _ = gateway.set(&format!("r.{tag}"), value).unwrap());
    gateway.shows("r.scratch", 0.12345679);
    let before = gateway.get("r.batch");
    drop(gateway);

    let gateway = Gateway::start_in(&folder);
    assert_eq!(gateway.get("r.batch"), before);
    gateway.shows("r.ratio", 0.30000000000000004);
    gateway.shows("r.name", "\"Борщ\"\n");
    gateway.shows("r.scratch", 1.0);
}

#[test]
fn format_1_opens_and_what_the_plant_no_longer_has_is_kept() {
    let folder = plant(RECIPE);
    fs::create_dir_all(folder.path().join("data/gw1")).unwrap();
    let saved = r#"{"format": 1, "tags": {
        "r.batch": {"value": -5, "quality": "good", "time": 0},
        "r.ratio": {"value": 2.5, "quality": {"bad": "scale offline"}, "time": 1000000},
        "r.gone": {"value": true, "quality": "good", "time": 0}}}"#;
    fs::write(folder.path().join(FILE), saved).unwrap();
    let gateway = Gateway::start_in(&folder);
    gateway.is_bad("r.batch", "no longer fits");
    let ratio = gateway.is_bad("r.ratio", "scale offline");
    assert_eq!(
        (ratio["value"].as_f64(), ratio["time"].as_str()),
        (Some(2.5), Some("1970-01-01T00:00:01.000000Z"))
    );
    gateway.set("r.name", "x").unwrap();
    let now = fs::read_to_string(folder.path().join(FILE)).unwrap();
    assert!(now.contains("r.gone") && now.contains("-5"));
}

#[test]
fn newer_or_damaged_file_stops_the_node_and_is_left_untouched() {
    for (saved, cause) in [("{\"format\": 2, \"tags\": []}", "format 2"), ("{\"format\": 1, \"ta", "damaged")]
    {
        let folder = plant(RECIPE);
        fs::create_dir_all(folder.path().join("data/gw1")).unwrap();
        fs::write(folder.path().join(FILE), saved).unwrap();
        assert!(outcome(&mut tagway(folder.path(), &["run", "plant.toml"])).unwrap_err().contains(cause));
        assert_eq!(fs::read_to_string(folder.path().join(FILE)).unwrap(), saved);
    }
}

#[test]
fn write_that_cannot_be_saved_fails_and_changes_nothing() {
    let gateway = Gateway::start(RECIPE);
    fs::create_dir(gateway.folder.path().join("data/gw1/retained.json.new")).unwrap();
    assert!(gateway.set("r.batch", "5").unwrap_err().contains("cannot save"));
    gateway.shows("r.batch", 0);
}

#[test]
fn second_node_is_kept_out_of_the_data_dir() {
    let gateway = Gateway::start(RECIPE);
    assert!(gateway.run(&["run", "plant.toml"]).unwrap_err().contains("another node"));
}

#[test]
fn doubtful_value_does_not_turn_good_when_a_limit_comes_and_goes() {
    let folder = plant("memory.m.x = { type = 'u16', retain = true, max = 999 }");
    fs::create_dir_all(folder.path().join("data/gw1")).unwrap();
    let saved =
        r#"{"format": 1, "tags": {"m.x": {"value": 500, "quality": {"uncertain": "a guess"}, "time": 1}}}"#;
    fs::write(folder.path().join(FILE), saved).unwrap();
    let node = Gateway::start_in(&folder);
    assert_eq!(node.get("m.x")["quality"], "uncertain");
    for (old, new) in [("999", "100"), ("100", "999")] {
        node.edit("plant.toml", old, new);
        node.reload();
        node.is_bad("m.x", "it was not good (a guess)");
    }
}
