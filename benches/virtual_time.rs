//! Figures in virtual time. They come from the gateway's own tests, which can reach its line driver.

use std::process::Command;

pub(crate) fn lnet() {
    relay("polling_fills_the_line");
}

fn relay(test: &str) {
    let output = Command::new(env!("CARGO"))
        .args(["test", "--quiet", "--package", "tagway", "--lib", test, "--", "--nocapture"])
        .output()
        .unwrap();
    let printed = String::from_utf8(output.stdout).unwrap();
    printed.lines().filter(|line| line.starts_with('|')).for_each(|row| println!("{row}"));
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}
