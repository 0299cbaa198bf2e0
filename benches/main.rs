//! `cargo bench`: Tagway beside its peers, as one table of ratios. `cargo bench -- polling` runs one.
//! `docs/performance.md` has the method.
#![allow(clippy::unwrap_used, reason = "a benchmark that cannot run should stop there")]

mod can;
mod control;
mod fleet;
mod footprint;
mod hart;
mod history;
mod pair;
mod polling;
mod process;
mod relay;
mod streaming;
mod virtual_time;
mod wire;

/// Rounds of each side, in turn, so that a drift in the machine's speed touches both.
const ROUNDS: usize = 5;

fn main() {
    let wanted: Vec<String> =
        std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    if wanted == [relay::ARGUMENT] {
        return relay::run();
    }
    println!("| Work | Tagway | Beside | Ratio | Target |\n|---|---|---|---|---|");
    let benchmarks: &[(&str, fn())] = &[
        ("streaming", streaming::run),
        ("latency", streaming::latency),
        ("polling", polling::master),
        ("serving", polling::server),
        ("fleet", fleet::run),
        ("serial", wire::serial),
        ("reaction", wire::reaction),
        ("footprint", footprint::run),
        ("lnet", virtual_time::lnet),
        ("can", can::run),
        ("hart", hart::run),
        ("scan", control::scan),
        ("mikrol", control::mikrol),
        ("replay", control::replay),
        ("lateness", control::lateness),
        ("history", history::run),
        ("takeover", pair::takeover),
        ("soak", pair::soak),
    ];
    for (name, run) in benchmarks {
        if wanted.is_empty() || wanted.iter().any(|word| word == name) {
            run();
        }
    }
}

/// The medians of ours, of the peer's, and of the ratio round by round, with its extremes.
struct Compared {
    ours: f64,
    theirs: f64,
    ratio: String,
}

impl Compared {
    fn of(rounds: impl Iterator<Item = (f64, f64)>) -> Self {
        let rounds: Vec<_> = rounds.collect();
        let sorted = |figure: fn(&(f64, f64)) -> f64| {
            let mut figures: Vec<f64> = rounds.iter().map(figure).collect();
            figures.sort_by(f64::total_cmp);
            figures
        };
        let (middle, ratios) = (rounds.len() / 2, sorted(|round| round.0 / round.1));
        let ratio = format!("{:.2} ({:.2} to {:.2})", ratios[middle], ratios[0], ratios[rounds.len() - 1]);
        Self { ours: sorted(|round| round.0)[middle], theirs: sorted(|round| round.1)[middle], ratio }
    }
}

fn row(cells: [&str; 5]) {
    println!("| {} |", cells.join(" | "));
}
