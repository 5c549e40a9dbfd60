//! The report as bars: a panel for each measure, and in it a bar for each policy.

use std::path::Path;

use isobar_text::{decimal_size, percent};
use plotters::{
    coord::Shift,
    prelude::*,
    style::text_anchor::{HPos, Pos, VPos},
};

use super::units::{dollars, milliseconds};
use crate::{Error, Outcome, Report};

const ISOBAR: RGBColor = RGBColor(0, 114, 178);
const OTHERS: RGBColor = RGBColor(170, 170, 170);

/// These lengths are in pixels.
const SIZE: (u32, u32) = (1040, 520);
const ROW: i32 = 32;
const BARS_LEFT: i32 = 190;
const LONGEST_BAR: f64 = 220.0;

type DrawResult = Result<(), Box<dyn std::error::Error>>;

/// A figure, and how it is written.
type Measure<'a> = &'a dyn Fn(Outcome) -> (f64, String);

pub(crate) fn save_chart(report: &Report, path: &Path) -> Result<(), Error> {
    isobar_text::write_chart(path, |svg| draw(report, svg)).map_err(Error::new)
}

fn draw(report: &Report, svg: &mut String) -> DrawResult {
    let measures: [(&str, Measure); 4] = [
        ("Cost", &|of| (of.cost, format!("${}", dollars(report, of.cost)))),
        ("Bytes between sites", &|of| {
            (of.bytes_between_sites as f64, decimal_size(of.bytes_between_sites))
        }),
        ("Local reads", &|of| (of.local_read_fraction, percent(of.local_read_fraction))),
        ("Mean latency of reads", &|of| (of.mean_latency_ms, milliseconds(of.mean_latency_ms))),
    ];
    let area = SVGBackend::with_string(svg, SIZE).into_drawing_area();
    area.fill(&WHITE)?;
    for (panel, (title, measure)) in area.split_evenly((2, 2)).iter().zip(measures) {
        draw_panel(panel, report, title, measure)?;
    }
    Ok(area.present()?)
}

fn draw_panel(
    panel: &DrawingArea<SVGBackend, Shift>,
    report: &Report,
    title: &str,
    measure: Measure,
) -> DrawResult {
    let font = |size: i32, side| {
        TextStyle::from(("sans-serif", size).into_font()).pos(Pos::new(side, VPos::Center))
    };
    panel.draw_text(title, &font(22, HPos::Left), (BARS_LEFT, ROW))?;
    let greatest =
        report.outcomes().map(|(_, outcome)| measure(outcome).0).fold(f64::MIN_POSITIVE, f64::max);
    for (row, (policy, outcome)) in (0..).zip(report.outcomes()) {
        let (figure, label) = measure(outcome);
        let (right, middle) =
            (BARS_LEFT + (figure / greatest * LONGEST_BAR) as i32, (row + 2) * ROW);
        let corners = [(BARS_LEFT, middle - ROW / 3), (right + 1, middle + ROW / 3)];
        panel.draw(&Rectangle::new(corners, if row == 0 { ISOBAR } else { OTHERS }.filled()))?;
        panel.draw_text(policy, &font(17, HPos::Right), (BARS_LEFT - 8, middle))?;
        panel.draw_text(&label, &font(17, HPos::Left), (right + 8, middle))?;
    }
    Ok(())
}
