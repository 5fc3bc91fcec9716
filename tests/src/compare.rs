//! Figures for the benchmarks.

const ROUNDS: usize = 7;

/// Measures gass and its peer in turn, and prints a row of a table with the ratio of their medians.
#[expect(clippy::print_stdout)]
pub fn compare(work: &str, contenders: [&dyn Fn() -> f64; 2]) {
    let _warm_up = contenders.map(|measure| measure());
    let rounds: Vec<[f64; 2]> = (0..ROUNDS).map(|_| contenders.map(|measure| measure())).collect();
    let [(ours, our_text), (theirs, their_text)] =
        [0, 1].map(|contender| summarize(rounds.iter().map(|round| round[contender]).collect()));
    let ratio = ours / theirs;
    let digits = if ratio < 0.1 { 4 } else { 2 };
    println!("| {work} | {our_text} | {their_text} | {ratio:.digits$} |");
}

/// The median, and a text with that and the range.
pub fn summarize(mut figures: Vec<f64>) -> (f64, String) {
    figures.sort_by(f64::total_cmp);
    let (least, median, most) =
        (figures[0], figures[figures.len() / 2], figures[figures.len() - 1]);
    (median, format!("{median:.0} ({least:.0} to {most:.0})"))
}
