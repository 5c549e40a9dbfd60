//! Line charts, saved as SVG.

use std::ops::Range;
use std::path::Path;

use isobar_text::precise_figure;
use plotters::prelude::*;

use crate::Error;

/// Colours that stay distinct under the common kinds of colour blindness.
const COLOURS: [RGBColor; 3] = [RGBColor(0, 114, 178), RGBColor(213, 94, 0), RGBColor(0, 158, 115)];

/// Beyond this many points, markers would hide the line.
const MAX_MARKERS: usize = 60;

/// A line chart, which `--plot` saves as SVG.
pub(crate) struct Chart {
    pub(crate) title: &'static str,
    pub(crate) x_axis: (&'static str, Scale),
    pub(crate) y_axis: (&'static str, Scale),
    pub(crate) series: Vec<Series>,
}

/// One named line of a chart.
pub(crate) struct Series {
    pub(crate) name: &'static str,
    pub(crate) points: Vec<(f64, f64)>,
}

/// How an axis places and labels its values.
#[derive(Clone, Copy)]
pub(crate) enum Scale {
    Linear,
    /// This is linear, with labels on whole numbers only.
    Count,
    Logarithmic,
}

impl Scale {
    fn position(self, value: f64) -> f64 {
        if let Self::Logarithmic = self { value.log10() } else { value }
    }

    fn label(self, position: f64) -> String {
        match self {
            Self::Count if (position - position.round()).abs() > 1e-6 => String::new(),
            Self::Linear | Self::Count => precise_figure(position),
            Self::Logarithmic => {
                let value = 10_f64.powf(position);
                precise_figure(format!("{value:.2e}").parse().unwrap_or(value))
            }
        }
    }
}

impl Chart {
    pub(crate) fn save(&self, path: &Path) -> Result<(), Error> {
        isobar_text::write_chart(path, |svg| self.draw(svg)).map_err(Error::new)
    }

    fn draw(&self, svg: &mut String) -> Result<(), Box<dyn std::error::Error>> {
        let ((x_name, x_scale), (y_name, y_scale)) = (self.x_axis, self.y_axis);
        let place = |series: &Series| {
            let points =
                series.points.iter().map(|&(x, y)| (x_scale.position(x), y_scale.position(y)));
            points.filter(|(x, y)| x.is_finite() && y.is_finite()).collect()
        };
        let lines: Vec<Vec<(f64, f64)>> = self.series.iter().map(place).collect();
        let points = || lines.iter().flatten();

        let area = SVGBackend::with_string(svg, (800, 500)).into_drawing_area();
        area.fill(&WHITE)?;
        let mut chart = ChartBuilder::on(&area)
            .caption(self.title, ("sans-serif", 24))
            .margin(20)
            .x_label_area_size(50)
            .y_label_area_size(90)
            .build_cartesian_2d(extent(points().map(|at| at.0)), extent(points().map(|at| at.1)))?;
        (chart.configure_mesh())
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.1))
            .label_style(("sans-serif", 16))
            .x_desc(x_name)
            .y_desc(y_name)
            .x_label_formatter(&|&position| x_scale.label(position))
            .y_label_formatter(&|&position| y_scale.label(position))
            .draw()?;

        // Earlier series matter more, so they are drawn last and on top.
        for ((series, line), colour) in self.series.iter().zip(&lines).zip(COLOURS).rev() {
            let (stroke, marker) =
                (colour.stroke_width(2), 3 * u32::from(line.len() <= MAX_MARKERS));
            chart
                .draw_series(LineSeries::new(line.clone(), stroke.filled()).point_size(marker))?
                .label(series.name)
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], stroke));
        }
        if self.series.len() > 1 {
            (chart.configure_series_labels())
                .position(SeriesLabelPosition::UpperLeft)
                .label_font(("sans-serif", 16))
                .background_style(WHITE.mix(0.8))
                .draw()?;
        }
        Ok(area.present()?)
    }
}

/// An axis that holds all the positions with a margin, and is never of zero length.
fn extent(positions: impl Iterator<Item = f64> + Clone) -> Range<f64> {
    let low = positions.clone().reduce(f64::min).unwrap_or(0.0);
    let high = positions.reduce(f64::max).unwrap_or(0.0);
    let margin = ((high - low) * 0.04).max(high.abs() * 1e-4);
    let margin = if margin > 1e-100 { margin } else { 0.5 };
    low - margin..high + margin
}
