//! The master on lines that are late, noisy, echoing and slow.

use std::time::Duration;

use proptest::prelude::*;
use tagway_modbus::{Area, BROADCAST, ExceptionCode, Fault, Framing, Request, Span};

use crate::harness::*;

const FRAMINGS: [Framing; 3] = [Framing::Rtu, Framing::Ascii, Framing::Tcp];
const SERIAL: [Framing; 2] = [Framing::Rtu, Framing::Ascii];

#[test]
fn late_reply_is_not_taken_for_the_next_request() {
    for framing in FRAMINGS {
        for lateness in [TIMEOUT + ms(1), TIMEOUT * 3 / 2, TIMEOUT * 5 / 2, TIMEOUT * 30] {
            let mut line = Line::new(framing, &[(0, 11), (100, 22)]);
            line.script.push_back(Reply::After(lateness));
            assert_eq!(line.read(0), Err(Fault::Timeout));
            assert_eq!((0..40).find_map(|_| line.read(100).ok()), Some(22), "{framing:?} {lateness:?}");
            assert_eq!(line.read(0), Ok(11));
        }
    }
}

#[test]
fn on_tcp_the_read_after_a_late_reply_succeeds_at_once() {
    let mut line = Line::new(Framing::Tcp, &[(0, 11), (100, 22)]);
    line.script.push_back(Reply::After(TIMEOUT + ms(5)));
    assert_eq!(line.read(0), Err(Fault::Timeout));
    assert_eq!(line.read(100), Ok(22));
    assert_eq!(line.sent.len(), 2);
}

#[test]
fn transaction_id_of_a_missing_reply_is_not_used_again() {
    let mut line = Line::new(Framing::Tcp, &[(0, 11), (100, 22)]);
    line.script.push_back(Reply::Lost);
    assert_eq!(line.read(0), Err(Fault::Timeout));
    for _ in 1..0x1_0000 {
        assert_eq!(line.read(100), Ok(22));
    }
    line.inject(Duration::ZERO, &hex("00 01 00 00 00 05 04 03 02 00 0B"));
    assert_eq!(line.read(100), Ok(22));
}

#[test]
fn late_reply_from_another_unit_is_skipped() {
    for framing in SERIAL {
        let mut line = Line::new(framing, &[(0, 11), (100, 22)]);
        line.script.extend([Reply::After(TIMEOUT + ms(5)), Reply::After(ms(20))]);
        assert_eq!(line.read_many(2, 0, 1), Err(Fault::Timeout));
        assert_eq!(line.read_many(3, 100, 1), Ok(vec![22]));
    }
}

#[test]
fn doubt_is_settled_with_an_offered_read_and_no_other_address() {
    let mut line = Line::new(Framing::Rtu, &[(0, 11), (1, 12), (100, 22)]);
    line.master.offer_check(UNIT, Span::new(Area::HoldingRegister, 0, 2).unwrap());
    line.script.push_back(Reply::Lost);
    assert_eq!(line.read(0), Err(Fault::Timeout));
    assert_eq!(line.read(100), Ok(22));
    let sent: Vec<_> = line.sent.iter().map(|(_, body)| body.clone()).collect();
    assert_eq!(sent, [hex("04 03 00 00 00 01"), hex("04 03 00 00 00 02"), hex("04 03 00 64 00 01")]);
}

#[test]
fn device_that_ignores_every_check_still_comes_back() {
    let mut line = Line::new(Framing::Rtu, &[(0, 11), (100, 22)]);
    line.no_exceptions = true;
    for most_attempts in [3, 2] {
        line.script.push_back(Reply::Lost);
        assert_eq!(line.read(0), Err(Fault::Timeout));
        assert_eq!((0..most_attempts).find_map(|_| line.read(100).ok()), Some(22));
    }
}

#[test]
fn device_that_was_dead_for_long_is_read_within_two_attempts() {
    let mut line = Line::new(Framing::Rtu, &[(0, 11)]);
    line.script.extend(vec![Reply::Lost; 1000]);
    while !line.script.is_empty() {
        assert_eq!(line.read(0), Err(Fault::Timeout));
    }
    assert_eq!((0..2).find_map(|_| line.read(0).ok()), Some(11));
}

#[test]
fn read_that_a_living_unit_ignores_is_told_from_a_dead_unit() {
    for framing in FRAMINGS {
        let mut line = Line::new(framing, &[(0, 11), (1, 12)]);
        line.no_exceptions = true;
        assert_eq!(line.read_many(UNIT, 0, 2), Ok(vec![11, 12]));
        assert_eq!(line.read(50), Err(Fault::Timeout));
        assert_eq!(line.read(50), Err(Fault::Ignored));
    }
}

#[test]
fn reads_and_writes_work_through_an_echoing_adapter() {
    for framing in SERIAL {
        let mut line = Line::new(framing, &[(0, 11)]);
        line.echoes = true;
        assert_eq!(line.read(0), Ok(11));
        assert!(line.write(0, 12).is_ok());
        assert_eq!(line.read(0), Ok(12));
    }
}

#[test]
fn echo_of_a_write_is_not_its_confirmation() {
    for framing in SERIAL {
        for told in [None, Some(true)] {
            let mut line = Line::timed(framing, timing(|timing| timing.echo = told), &[(0, 11)]);
            line.echoes = true;
            if told.is_none() {
                assert_eq!(line.read(0), Ok(11));
            }
            line.script.push_back(Reply::Lost);
            let error = line.write(0, 12).unwrap_err();
            assert_eq!((error.fault, error.sent), (Fault::Timeout, true));
            assert_eq!(line.count_sent(6), 1);
        }
    }
}

#[test]
fn first_write_on_a_line_waits_until_a_read_has_shown_whether_it_echoes() {
    for echoes in [false, true] {
        let mut line = Line::new(Framing::Rtu, &[(0, 11)]);
        line.echoes = echoes;
        line.script.push_back(Reply::Lost);
        assert!(!line.write(0, 12).unwrap_err().sent);
        assert_eq!(line.count_sent(6), 0);
        assert!(line.write(0, 12).is_ok());
    }
}

#[test]
fn damaged_echo_does_not_teach_that_there_is_none() {
    let mut line = Line::new(Framing::Rtu, &[(0, 11)]);
    line.inject(Duration::ZERO, &hex("04 03 00 7F 00 01 84 5F"));
    assert_eq!(line.read(0), Ok(11));
    line.echoes = true;
    line.script.extend([Reply::Prompt, Reply::Lost]);
    assert!(line.write(0, 12).is_err());
}

#[test]
fn late_confirmation_does_not_confirm_the_same_write_sent_again() {
    let mut line = Line::new(Framing::Rtu, &[(0, 11)]);
    assert_eq!(line.read(0), Ok(11));
    line.script.extend([Reply::After(TIMEOUT + ms(5)), Reply::Prompt, Reply::Lost]);
    assert!(line.write(0, 12).is_err());
    assert!(line.write(0, 12).is_err());
}

#[test]
fn bytes_from_the_turn_around_are_skipped() {
    let mut line = Line::new(Framing::Rtu, &[]);
    line.script.push_back(Reply::Lost);
    line.inject(ms(1), &hex("00 04 83 02 D0 F0 00"));
    assert_eq!(line.read(0), Err(Fault::Exception(ExceptionCode::IllegalDataAddress)));

    for framing in SERIAL {
        for junk in [0x00, 0xFF, UNIT] {
            let mut line = Line::new(framing, &[(0, 11)]);
            line.junk = (vec![junk], vec![junk]);
            assert_eq!(line.read(0), Ok(11));
            assert_eq!(line.read(1), Err(Fault::Exception(ExceptionCode::IllegalDataAddress)));
            assert!(line.write(0, 12).is_ok());
        }
    }
}

#[test]
fn reply_in_pieces_is_read_whole() {
    for framing in FRAMINGS {
        let mut line = Line::new(framing, &[(0, 11), (1, 12)]);
        line.pieces = Some((4, ms(16)));
        assert_eq!(line.read_many(UNIT, 0, 2), Ok(vec![11, 12]));
    }
}

#[test]
fn frame_inside_a_replys_data_is_only_data() {
    let words = [0x0483, 0x02D0, 0xF000];
    let mut line = Line::new(Framing::Rtu, &[(0, words[0]), (1, words[1]), (2, words[2])]);
    line.pieces = Some((1, ms(1)));
    assert_eq!(line.read_many(UNIT, 0, 3), Ok(words.to_vec()));
}

#[test]
fn time_on_the_wire_is_added_to_the_time_out() {
    let character = Duration::from_secs(11) / 1200;
    let registers: Vec<_> = (0..100).map(|address| (address, 7)).collect();
    let mut line = Line::timed(Framing::Rtu, timing(|timing| timing.character = character), &registers);
    line.script.push_back(Reply::After(character * 8 + TIMEOUT / 2));
    line.pieces = Some((1, character));
    assert_eq!(line.read_many(UNIT, 0, 100), Ok(vec![7; 100]));
}

#[test]
fn silence_and_delay_precede_each_request() {
    let cases = [
        (ms(2), ms(0), ms(7)),
        (ms(2), ms(30), ms(30)),
        (Duration::from_micros(95), ms(0), Duration::from_micros(1750)),
    ];
    for (character, delay, pause) in cases {
        let timing = timing(|timing| (timing.character, timing.delay) = (character, delay));
        let mut line = Line::timed(Framing::Rtu, timing, &[(0, 11)]);
        assert_eq!(line.read(0), Ok(11));
        let reply_ended = line.now;
        assert_eq!(line.read(0), Ok(11));
        assert_eq!(line.sent[1].0 - reply_ended, pause);
    }
}

#[test]
fn line_that_never_falls_silent_fails_the_request_unsent() {
    let mut line = Line::timed(Framing::Rtu, timing(|timing| timing.character = ms(1)), &[(0, 11)]);
    line.master.receive(&[0], line.now);
    (0..1000).for_each(|at| line.inject(ms(at), &[0]));
    assert_eq!(line.read(0), Err(Fault::Busy));
    assert!(line.sent.is_empty());
}

#[test]
fn reply_with_another_byte_count_gives_no_value() {
    for framing in FRAMINGS {
        for wrong in ["04 03 02 00 0B", "04 03 06 00 0B 00 0C 00 0D", "04 03 03 00 0B 00"] {
            let mut line = Line::new(framing, &[(0, 11), (1, 12)]);
            line.script.push_back(Reply::Replaced(hex(wrong)));
            assert_eq!(line.read_many(UNIT, 0, 2), Err(Fault::Mismatch));
            assert_eq!(line.read_many(UNIT, 0, 2), Ok(vec![11, 12]));
        }
    }
}

#[test]
fn confirmation_of_another_value_confirms_nothing() {
    for framing in FRAMINGS {
        let mut line = Line::new(framing, &[(0, 11)]);
        assert_eq!(line.read(0), Ok(11));
        line.script.push_back(Reply::Replaced(hex("04 06 00 00 00 50")));
        assert_eq!(line.write(0, 99).unwrap_err().fault, Fault::Mismatch);
    }
}

#[test]
fn broadcast_is_sent_once_and_only_for_writes() {
    let mut line = Line::new(Framing::Rtu, &[(0, 11)]);
    assert!(line.call(BROADCAST, &Request::WriteSingleRegister(0, 5)).is_ok());
    assert_eq!(line.read_many(BROADCAST, 0, 1), Err(Fault::Invalid));
    assert_eq!((line.sent.len(), line.registers[&0]), (1, 5));
}

#[test]
fn on_tcp_units_0_and_255_are_ordinary() {
    let mut line = Line::new(Framing::Tcp, &[(0, 11)]);
    for unit in [0, 1, 255] {
        assert_eq!(line.read_many(unit, 0, 1), Ok(vec![11]));
    }
}

#[test]
fn tcp_stream_that_is_not_modbus_must_be_reopened() {
    let mut line = Line::new(Framing::Tcp, &[(0, 11)]);
    line.inject(Duration::ZERO, b"HTTP/1.1 400 Bad Request\r\n");
    assert!(matches!(line.read(0), Err(Fault::Link(_))));
    line.master.reconnected();
    assert_eq!(line.read(0), Ok(11));
}

fn any_reply() -> impl Strategy<Value = Reply> {
    prop_oneof![3 => Just(Reply::Prompt), 1 => Just(Reply::Lost), 2 => (0..800u64).prop_map(|late| Reply::After(ms(late)))]
}

proptest! {
    #![proptest_config(seeded())]

    /// Every register changes before every call, so even a stale value of the right one shows.
    #[test]
    fn no_mix_of_late_and_lost_replies_gives_a_wrong_value(
        framing in prop::sample::select(&FRAMINGS[..]),
        echoes: bool,
        script in prop::collection::vec(any_reply(), 0..60),
        reads in prop::collection::vec((1..3u8, 0..5u16, 1..3u16), 60),
    ) {
        let mut line = Line::new(framing, &[]);
        line.echoes = echoes && framing != Framing::Tcp;
        line.script.extend(script);
        for (round, (unit, start, count)) in (0..).zip(reads) {
            line.registers = (0..5).map(|address| (address, 10 * round + address)).collect();
            match line.read_many(unit, start, count) {
                Ok(words) => prop_assert_eq!(words, (start..start + count).map(|at| 10 * round + at).collect::<Vec<_>>()),
                Err(Fault::Exception(_)) => prop_assert!(start + count > 5),
                Err(_) => {}
            }
        }
        line.script.clear();
        prop_assert!((0..20).any(|_| line.read_many(1, 0, 1).is_ok()));
    }

    #[test]
    fn noise_gives_no_value_and_the_line_recovers(
        framing in prop::sample::select(&FRAMINGS[..]),
        noise in prop::collection::vec(prop_oneof![any::<u8>(), 0..7u8, Just(b':')], 0..600),
    ) {
        let mut line = Line::new(framing, &[(0, 11)]);
        line.script.push_back(Reply::Lost);
        line.inject(ms(1), &noise);
        prop_assert!(line.read(0).is_err());
        line.master.reconnected();
        prop_assert_eq!(line.read(0), Ok(11));
    }
}

#[test]
fn reads_sent_ahead_take_their_own_replies_in_any_order_and_none_outlives_a_write() {
    use tagway_modbus::{Action, Area, Framing, Master, Request, Response, Span, Timing};
    let (mut master, now) = (Master::new(Framing::Tcp, Timing::default()), std::time::Instant::now());
    let reads = [0, 100, 200].map(|start| Span::new(Area::HoldingRegister, start, 1).unwrap());
    let sent = master.read_ahead(1, &reads, now).to_vec();
    assert_eq!(sent.len(), 3 * 12);
    for request in sent.chunks(12).rev() {
        master.receive(&[request[0], request[1], 0, 0, 0, 5, 1, 3, 2, request[8], request[9]], now);
    }
    for read in &reads[..2] {
        master.start(1, &read.read());
        assert_eq!(
            master.next_action(now),
            Action::Done(Ok(Response::ReadHoldingRegisters(vec![read.start()])))
        );
    }
    for request in [Request::WriteSingleRegister(200, 1), reads[2].read()] {
        master.start(1, &request);
        assert!(matches!(master.next_action(now), Action::Send(_)));
    }
}
