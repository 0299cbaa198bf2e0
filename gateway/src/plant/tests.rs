use proptest::prelude::*;
use tagway_bus::{Kind, Value};

use super::*;

const LINE: &str =
    "[line.l]\nprotocol = \"modbus-rtu\"\nport = \"/dev/ttyUSB0\"\n[device.d]\nline = \"l\"\naddress = 1\n";
const KEPWARE: &str = "Tag Name,Address,Data Type,Respect Data Type,Client Access,Scan Rate,Scaling,Raw Low,Raw High,\
    Scaled Low,Scaled High,Scaled Data Type,Clamp Low,Clamp High,Eng Units,Description,Negate Value\r\n";

/// The plant, or else its problems. `list` is saved as `tags.csv`.
fn load(text: &str, list: &str) -> Result<Plant, String> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("tags.csv"), list).unwrap();
    let problems = Problems::default();
    let plant = Plant::read(&Source::new("plant.toml".into(), text.into()), folder.path(), None, &problems);
    plant.ok_or_else(|| problems.to_string())
}

fn errors(text: &str, list: &str) -> Vec<String> {
    let problems = load(text, list).err().unwrap_or_default();
    assert_eq!(
        problems.matches("\n    help: ").count(),
        problems.matches(": error: ").count() + problems.matches(": warning: ").count()
    );
    problems.lines().filter(|line| line.contains(": error: ")).map(String::from).collect()
}

#[test]
fn every_fault_is_reported_at_once_with_its_line() {
    let text = r#"[node.a]
grpc = "0.0.0.0:7410"
[line.l]
protocol = "modbus-rtu"
port = "/dev/ttyUSB0"
serial = "9600 7E1"
timeout = 500
[device.d]
line = "l"
address = 300
pol = "1s"
[device.d.tags]
a = { at = "40000" }
b = { at = "ir:0", write = true }
c = { at = "hr:0", type = "float" }
"e f" = { at = "hr:1" }
g = { at = "coil:0", type = "u16" }
h = { at = "hr:2", type = "string" }
i = { at = "hr:3", min = 5, max = 1 }
j = { at = "hr:65535", type = "u32" }
k = { at = "hr:4", invalid = [0x10000] }
l = { at = "hr:5", scale = 0 }
[device.e]
line = "m"
[[link]]
from = "d.a"
to = "d.nothing"
[controler.x]
"#;
    let lines: Vec<usize> =
        errors(text, "").iter().map(|error| error.split(':').nth(1).unwrap().parse().unwrap()).collect();
    assert_eq!(lines, [2, 6, 7, 10, 11, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 24, 27, 28]);
    assert!(load(text, "").err().unwrap().contains("did you mean `poll`?"));
}

#[test]
fn each_of_these_is_one_error() {
    let memory = "[memory.m]\na = { type = \"f32\" }\nb = { type = \"u16\" }\ns = { type = \"string\" }\n";
    let link = |from, to| format!("[[link]]\nfrom = \"{from}\"\nto = \"{to}\"\n");
    let serve = |tags| {
        format!(
            "{memory}[serve.s]\nprotocol = \"modbus-tcp\"\nport = \"tcp://127.0.0.1:0\"\naddress = 1\ntags = {{ {tags} }}"
        )
    };
    let aliases =
        "tags = { raw = { at = \"hr:0\" }, tenth = { at = \"hr:0\", scale = 0.1, write = true } }\n";
    let cases = [
        (String::new(), "the plant has no tags"),
        ("[line.l]\nprotocol = modbus-rtu".into(), "plant.toml:2"),
        (format!("{memory}{}{}", link("m.a", "m.b"), link("m.b", "m.a")), "form a loop"),
        (format!("{memory}{}", link("m.a", "m.a")), "form a loop: m.a -> m.a"),
        (format!("{LINE}{aliases}{}", link("d.raw", "d.tenth")), "form a loop"),
        (format!("{LINE}{aliases}{memory}{}", link("m.a", "d.raw")), "d.raw is read-only"),
        (format!("{memory}{}{}", link("m.a", "m.b"), link("m.a", "m.b")), "already written"),
        (format!("{memory}{}", link("m.s", "m.b")), "a string cannot be written"),
        (serve("\"m.a\" = { at = \"hr:0\" }"), "has fractions"),
        (serve("m.a = { at = \"hr:0\", type = \"f32\" }, m.b = { at = \"hr:1\" }"), "overlaps"),
        (serve("\"m.c\" = { at = \"hr:0\" }"), "no tag \"m.c\""),
        ("[memory.m]\na = { type = \"u16\", initial = 70000 }".into(), "out of range"),
        ("[memory.m]\n_a = { type = \"u16\" }".into(), "starts with _"),
        (format!("[memory.m]\n{} = {{ type = \"u16\" }}", "a".repeat(254)), "longer than 255"),
        (
            format!("{memory}[node.a]\n[node.b]").replacen("]\n", "]\nnode = \"a\"\n", 1),
            "listens on 127.0.0.1:7410 too",
        ),
        (format!("{LINE}{aliases}[memory.d]\nraw = {{ type = \"u16\" }}"), "already a tag"),
        (format!("{LINE}[line.again]\nprotocol = \"modbus-ascii\"\nport = \"/dev/ttyUSB0\""), "already used"),
        (format!("{LINE}tags_file = \"gone.csv\"\n{memory}{}", link("d.x", "m.a")), "cannot read"),
        (format!("{}{aliases}", LINE.replace("address = 1", "address = 0")), "broadcast"),
        (format!("a = {}1{}", "[".repeat(10_000), "]".repeat(10_000)), "plant.toml:1"),
    ];
    for (text, expected) in cases {
        let errors = errors(&text, "");
        assert!(matches!(&errors[..], [error] if error.contains(expected)), "{expected}: {errors:?}");
    }
}

#[test]
fn names_of_any_script_with_dots_and_a_chain_of_links_are_sound() {
    let text = "[memory.\"рецепт\"]\nnode = \"gw1\"\n\"партія\" = { type = \"u32\" }\nline-1.a = { type = \"u32\" }\n\"b.c\" = { type = \"bool\" }\n\
        [[link]]\nfrom = \"рецепт.line-1.a\"\nto = \"рецепт.b.c\"\n[[link]]\nfrom = \"рецепт.партія\"\nto = \"рецепт.line-1.a\"\n";
    assert_eq!(load(text, "").unwrap().links[0].links.len(), 2);
}

#[test]
fn kepware_export_carries_over() {
    let list = format!(
        "{KEPWARE}\"Line 1.Flow\",\"400001\",Float,1,R/W,100,Linear,0,4000,-10,90,Double,0,0,\"m3/h\",\"Feed, main\",0\r\n\
        ; a comment\r\n\
        \"Run\",\"400003.2\",Boolean,1,RO,100,,,,,,,,,,\"\",\r\n\
        \"Input\",\"H30000A\",Short,1,R/W,100,,,,,,,,,,\"\",\r\n\
        \"Name\",\"400010.20L\",String,1,R/W,100,,,,,,,,,,\"\",\r\n\
        \"Count\",\"400030\",LBCD,1,R/W,100,,,,,,,,,,\"\",\r\n"
    );
    let plant = load(&format!("{LINE}order = \"CDAB\"\ntags_file = \"tags.csv\""), &list).unwrap();
    let (line, points) = (&plant.lines[0].0, &plant.lines[0].1[0].points);
    let tags: Vec<_> = points.iter().map(|point| &plant.catalog[point.id]).collect();
    let summary: Vec<_> = tags.iter().map(|tag| (tag.name.as_str(), tag.kind, tag.writable)).collect();
    let expected = [
        ("d.Line_1.Flow", Kind::Double, true),
        ("d.Run", Kind::Bool, false),
        ("d.Input", Kind::Int, false),
        ("d.Name", Kind::String, true),
        ("d.Count", Kind::Uint, true),
    ];
    assert_eq!(summary, expected);
    assert_eq!(
        (tags[0].unit.as_str(), tags[0].description.as_str(), tags[3].length),
        ("m3/h", "Feed, main", 20)
    );
    assert_eq!(points[0].conversion.to_value(Value::Double(1000.0)), Value::Double(15.0));
    let bits = |point| line.layout.extent(0, point).start % (1 << 24);
    assert_eq!([1, 2].map(bits), [2 * 16 + 2, 9 * 16]);
}

#[test]
fn kepware_rows_that_cannot_carry_over_and_a_missing_order_are_errors() {
    let list = format!(
        "{KEPWARE}a,400001,Float,1,RO,100\nb,400003[4],Word Array,1,RO,100\nc,400010,Word,1,RO,100,Square Root,0,1,0,1\nd,400011,Date,1,RO,100\n"
    );
    let errors = errors(&format!("{LINE}tags_file = \"tags.csv\""), &list).join("\n");
    for expected in [
        "tags.csv:3: error: `address`",
        "tags.csv:4: error: square root",
        "tags.csv:5: error: `data type`",
        "word order",
    ] {
        assert!(errors.contains(expected), "{errors}");
    }
    assert!(!errors.contains("tags.csv:2"), "{errors}");
}

fn any_value() -> impl Strategy<Value = String> {
    let known = [
        "0",
        "-1",
        "1e308",
        "1e-320",
        "0xFFFFFFFFFFFFFFFF",
        "nan",
        "true",
        "[]",
        "[-1, 0.5]",
        "{}",
        "\"\"",
        "\"f32\"",
        "\"i64\"",
        "\"string\"",
        "\"hr:1.2\"",
    ];
    prop_oneof![4 => prop::sample::select(known.to_vec()).prop_map(String::from), 1 => "\"[ -~é]{0,12}\"", 1 => "\"tcp://[a-z:\\[\\]0-9]{0,9}\""]
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn any_values_give_a_plant_or_placed_errors(
        line in prop::collection::btree_map(prop::sample::select(&["serial", "timeout", "rts", "retries"][..]), any_value(), 0..2),
        port in prop_oneof![3 => Just("\"tty\"".to_owned()), 1 => any_value()],
        tag in prop::collection::btree_map(
            prop::sample::select(&["type", "length", "scale", "offset", "min", "max", "invalid", "order", "unit"][..]), any_value(), 0..5),
    ) {
        let join = |keys: std::collections::BTreeMap<&str, String>| keys.iter().map(|(key, value)| format!("{key} = {value}\n")).collect::<String>();
        let text = format!(
            "[line.l]\nprotocol = \"modbus-rtu\"\nport = {port}\n{}[device.d]\nline = \"l\"\naddress = 1\n[device.d.tags.t]\nat = \"hr:0\"\n{}",
            join(line), join(tag)
        );
        prop_assert_eq!(load(&text, "").is_ok(), errors(&text, "").is_empty());
    }

    #[test]
    fn damaged_files_give_a_plant_or_placed_errors(cut: prop::sample::Index, junk in "[ -~\né]{0,4}", in_list: bool) {
        let damage = |text: &str| {
            let (at, lost) = *cut.get(&Vec::from_iter(text.char_indices()));
            format!("{}{junk}{}", &text[..at], &text[at + lost.len_utf8()..])
        };
        let text = format!("{LINE}order = \"CDAB\"\ntags_file = \"tags.csv\"\n{}", include_str!("../demo/plant.toml"));
        let rows = "a,H40000A.20H,String,1,R/W,100\nb,400020,Long,1,RO,100,Linear,0,10,0,99,Double,1,1,V,x,1\n";
        let (text, list) = if in_list { (text, format!("{KEPWARE}{}", damage(rows))) } else { (damage(&text), format!("{KEPWARE}{rows}")) };
        prop_assert_eq!(load(&text, &list).is_ok(), errors(&text, &list).is_empty());
    }
}
