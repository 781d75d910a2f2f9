//! The page. Users' text reaches it only through `escape`, or as JSON that cannot end its script.

use std::fmt;

use super::{MOST_CHANNELS, Plots};

/// The page can load nothing, whatever is in it.
const POLICY: &str = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'";

/// The look and the plotting, which the live page has too.
pub const STYLE: &str = include_str!("page.css");
pub const PLOT_SCRIPT: &str = concat!("\"use strict\";\n", include_str!("plot.js"));

/// A table for the page or the terminal. Its first column holds names.
#[derive(Clone)]
pub struct Table {
    pub title: &'static str,
    pub about: &'static str,
    pub headings: &'static [&'static str],
    pub rows: Vec<Vec<String>>,
}

impl Table {
    fn html(&self) -> String {
        let row = |cells: &Vec<String>| tag("tr", &each("td", cells));
        let rows: String = self.rows.iter().map(row).collect();
        format!(
            "<section><h2>{}</h2><p>{}</p><div class=\"scroll\"><table class=\"numbers\">\
             <tr>{}</tr>{rows}</table></div></section>\n",
            self.title,
            self.about,
            each("th", self.headings)
        )
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let headings: Vec<_> = self.headings.iter().map(|&heading| heading.to_owned()).collect();
        let rows = || std::iter::once(&headings).chain(&self.rows);
        let width =
            |column: usize| rows().map(|row| row[column].chars().count()).max().unwrap_or(0);
        let widths: Vec<_> = (0..headings.len()).map(width).collect();
        for row in rows() {
            write!(f, "{:1$}", row[0], widths[0])?;
            for (cell, width) in row.iter().zip(&widths).skip(1) {
                write!(f, "  {cell:>width$}")?;
            }
            writeln!(f)?;
        }
        Ok(())
    }
}

/// Everything on the page but the plots.
pub struct Page {
    pub title: String,
    pub summary: String,
    pub advice: Vec<String>,
    pub notes: Vec<String>,
    /// Above the plots.
    pub scores: Option<Table>,
    /// Below them.
    pub channels: Table,
    /// Side by side, at the end.
    pub settings: Vec<Table>,
}

impl Page {
    /// `triggers` are sample indices, if the pulses' times are known.
    pub fn render(mut self, plots: &Plots, triggers: &[f64]) -> String {
        if plots.channels > MOST_CHANNELS {
            self.notes.push(format!(
                "The first {MOST_CHANNELS} channels are plotted; --channel picks others."
            ));
        }
        let data = plots.to_json(triggers).to_string().replace('<', "\\u003c");
        let settings = self.settings.iter().filter(|table| !table.rows.is_empty());
        let body = [
            list("advice", "Needs attention", &self.advice),
            self.scores.iter().map(Table::html).collect(),
            include_str!("plots.html").into(),
            self.channels.html(),
            list("notes", "Notes", &self.notes),
            format!("<div class=\"pair\">{}</div>", settings.map(Table::html).collect::<String>()),
            format!("\n<script type=\"application/json\" id=\"data\">{data}</script>\n"),
            tag("script", &[PLOT_SCRIPT, include_str!("page.js")].concat()),
        ];
        document(&self.title, &self.summary, &body.concat())
    }
}

/// A page without a script: one picture, which is SVG, and one table.
pub fn still_page(
    title: &str,
    summary: &str,
    advice: &[String],
    table: &Table,
    svg: &str,
    notes: &[String],
) -> String {
    let body = [
        list("advice", "Needs attention", advice),
        format!("<section class=\"picture\">{svg}</section>\n"),
        table.html(),
        list("notes", "Notes", notes),
    ];
    document(title, summary, &body.concat())
}

/// A whole page around `body`, which is HTML.
fn document(title: &str, summary: &str, body: &str) -> String {
    format!(
        include_str!("page.html"),
        policy = POLICY,
        title = escape(title),
        summary = escape(summary),
        version = env!("CARGO_PKG_VERSION"),
        style = STYLE,
        body = body,
    )
}

fn list(class: &str, title: &str, items: &[String]) -> String {
    if items.is_empty() {
        return String::new();
    }
    format!("<section class=\"{class}\"><h2>{title}</h2><ul>{}</ul></section>\n", each("li", items))
}

fn each(name: &str, texts: &[impl AsRef<str>]) -> String {
    texts.iter().map(|text| tag(name, &escape(text.as_ref()))).collect()
}

fn tag(name: &str, html: &str) -> String {
    format!("<{name}>{html}</{name}>")
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}
