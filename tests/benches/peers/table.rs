//! Rows of figures.

/// Work that is measured beside a peer's.
pub(crate) struct Row<'a> {
    pub(crate) work: &'a str,
    /// The ratio to reach, or zero. Every figure is a rate, so more is better.
    pub(crate) goal: f64,
    pub(crate) rounds: usize,
}

pub(crate) fn is_wanted(work: &str) -> bool {
    let words: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    words.is_empty() || words.iter().any(|word| work.contains(word))
}

pub(crate) fn row(work: &str, goal: f64) -> Row<'_> {
    Row { work, goal, rounds: 7 }
}

impl Row<'_> {
    /// For a peer that takes many seconds.
    pub(crate) fn slow(self) -> Self {
        Self { rounds: 3, ..self }
    }

    /// Measures gass and its peer in turn.
    pub(crate) fn compare(&self, ours: impl Fn() -> f64, theirs: impl Fn() -> f64) {
        if is_wanted(self.work) {
            let (ours, theirs) = (0..self.rounds).map(|_| (ours(), theirs())).unzip();
            self.print(ours, theirs);
        }
    }

    pub(crate) fn print(&self, ours: Vec<f64>, theirs: Vec<f64>) {
        let [(ours, our_text), (theirs, their_text)] = [ours, theirs].map(summarize);
        let (Self { work, goal, .. }, ratio) = (self, ours / theirs);
        let goal = match *goal {
            0.0 => String::new(),
            goal if ratio < goal => format!("{goal}, missed"),
            goal => goal.to_string(),
        };
        println!("| {work} | {our_text} | {their_text} | {ratio:.2} | {goal} |");
    }
}

/// The median, and a text with that and the range.
pub(crate) fn summarize(mut figures: Vec<f64>) -> (f64, String) {
    figures.sort_by(f64::total_cmp);
    let (least, median, most) =
        (figures[0], figures[figures.len() / 2], figures[figures.len() - 1]);
    let digits = if median < 10.0 { 2 } else { usize::from(median < 100.0) };
    (median, format!("{median:.digits$} ({least:.digits$} to {most:.digits$})"))
}
