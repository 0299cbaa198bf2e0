//! DBC files as people write them.

use proptest::collection::vec;
use proptest::prelude::*;
use tagway_can::dbc::{Database, Raw, Reserved};

use crate::{frame, seeded};

const FILE: &str = r#"VERSION ""
NS_ :
    CM_
    BA_DEF_
BS_:
BU_: A
 B
BO_ 256 2nd_Pump: 8 A
SG_ 1st : 7|12@0- (0.5,-1) [0|0] "rpm" B,A
 SG_ Page M : 16|4@1+ (1,0) [0|0] "" B
 SG_ Left m0 : 24|8@1+ (1,0) [0|0] "" B A
 SG_ Inner m1M : 24|8@1+ (1,0) [0|0] ""
 SG_ Deep m0 : 32|32@1+ (1,0) [0|0] "" B
BO_ 2147483904 Wide: 8 A
 SG_ All : 0|64@1+ (1,0) [0|0] "" B
 SG_ Low : 0|8@1+ (1,0) [0|0] "" B
BO_ 3221225472 VECTOR__INDEPENDENT_SIG_MSG: 0 Vector__XXX
 SG_ Loose : 0|8@1+ (1,0) [0|0] "" B
BO_ 217056510 Engine: 8 A
 SG_ Speed : 24|16@1+ (0.125,0) [0|0] "rpm" B
CM_ SG_ 256 1st "one; \"two\"
BO_ 5 Three: 8 A";
CM_ SG_ 256 Gone "x"
BA_DEF_ BO_ "VFrameFormat" ENUM "StandardCAN","ExtendedCAN","reserved","J1939PG";
BA_ "VFrameFormat" BO_ 217056510 3;
BA_ "GenMsgCycleTime" BO_ 256 20
BA_ "GenSigStartValue" SG_ 256 1st -2;
VAL_ 256 Page 1 "Second"
  0 "First" ;
SIG_VALTYPE_ 256 Deep : 1;
SG_MUL_VAL_ 256 Deep Inner 3-5, 9-9
"#;

/// The line of each remark, and whether it is an error.
fn remarks(text: &str) -> Vec<(usize, bool)> {
    Database::parse(text)
        .1
        .iter()
        .map(|remark| (text[..remark.at].matches('\n').count() + 1, remark.is_error))
        .collect()
}

#[test]
fn untidy_file_opens_with_a_warning_for_each_doubt() {
    assert_eq!(
        remarks(FILE),
        [(16, false), (19, false), (23, false)],
        "an overlap, a missing flag, a missing signal"
    );
    let database = Database::parse(FILE).0;
    let [pump, _, engine] = database.messages() else { panic!() };
    assert_eq!((pump.name.as_str(), pump.cycle.unwrap().as_millis()), ("2nd_Pump", 20));
    assert_eq!(pump.signals[0].comment, "one; \"two\"\nBO_ 5 Three: 8 A");
    assert_eq!(pump.signals[1].label(1), Some("Second"));
    assert!(engine.id().is_extended());
}

#[test]
fn broken_statement_is_named_by_its_line_and_spoils_no_other() {
    let text = FILE
        .replace("7|12@0-", "7|12@2-")
        .replace("BO_ 2147483904 Wide:", "BO_ x Wide:")
        .replace("BS_:", "BS_:\nrubbish here");
    let errors: Vec<_> = remarks(&text).into_iter().filter(|remark| remark.1).collect();
    assert_eq!(errors, [(6, true), (10, true), (15, true)]);
    assert!(
        remarks(&format!("{FILE}SG_MUL_VAL_ 256 Page Inner 0-0;")).iter().any(|remark| remark.1),
        "a loop"
    );
    for cut_short in ["VAL_ 256;", "CM_ SG_ 256;", "SIG_VALTYPE_ 256 ;"] {
        assert_eq!(remarks(&format!("{FILE}{cut_short}")).len(), remarks(FILE).len() + 1, "{cut_short}");
    }
}

#[test]
fn frames_find_their_message() {
    let database = Database::parse(FILE).0;
    let found =
        ["100#", "00000100#", "18F00417#", "0CF00500#", "101#"].map(|text| database.find(frame(text).id()));
    assert_eq!(found, [Some(0), Some(1), Some(2), None, None]);
    let engine = &database.messages()[2];
    let reserved = [0xFAFF, 0xFB00, 0xFE00, 0xFF01].map(|bits| engine.reserved(0, bits));
    assert_eq!(reserved, [None, Some(Reserved::Other), Some(Reserved::Error), Some(Reserved::NotAvailable)]);
}

#[test]
fn encoding_a_multiplexed_signal_selects_it_and_keeps_the_rest() {
    let database = Database::parse(FILE).0;
    let pump = &database.messages()[0];
    let mut bits = pump.initial_bits();
    bits[4] = pump.signals[4].bits_of(Raw::F32(1.0)).unwrap();
    let encoded = pump.encode(&bits, Some(4)).unwrap();
    assert_eq!(encoded, frame("100#FFE001030000803F"));
    assert_eq!([2, 4].map(|signal| pump.carries(signal, encoded.data())), [Some(false), Some(true)]);
    assert_eq!((pump.carries(2, &[0, 0]), pump.signals[0].bits(&[0])), (None, None));
    assert_eq!(pump.signals[0].bits_of(Raw::Signed(2048)), None);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn encoding_is_the_inverse_of_decoding(start in 0..400, width in 1..=64, order in 0..2, sign in "[+-]", bits: u64, data in vec(any::<u8>(), 64)) {
        let (database, _) = Database::parse(&format!("BO_ 1 M: 64 X\n SG_ S : {start}|{width}@{order}{sign} (1,0) [0|0] \"\" X"));
        let (signal, bits, mut changed) = (&database.messages()[0].signals[0], bits >> (64 - width), data.clone());
        prop_assert_eq!(signal.bits_of(signal.raw(bits)), Some(bits));
        signal.set_bits(&mut changed, bits);
        prop_assert_eq!(signal.bits(&changed), Some(bits));
        signal.set_bits(&mut changed, signal.bits(&data).unwrap());
        prop_assert_eq!(changed, data);
    }

    #[test]
    fn no_damage_to_a_file_panics(edits in vec((0..FILE.len(), 0..6usize, "[-0-9\";:mM \\n\\\\é]{0,3}|9{22}|1e999"), 1..6)) {
        let mut text: Vec<char> = FILE.chars().collect();
        for (at, length, new) in edits {
            text.splice(at.min(text.len())..(at + length).min(text.len()), new.chars());
        }
        for message in Database::parse(&String::from_iter(text)).0.messages() {
            (0..message.signals.len()).for_each(|signal| _ = message.encode(&message.initial_bits(), Some(signal)));
        }
    }
}
