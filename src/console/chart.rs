//! A bar chart of daily counts.

use askama::Template;
use serde_json::Value;

use super::cell::{Tone, items, text};
use crate::primitives::time::{DAY, Time};

pub const DAYS: u32 = 30;
const HEIGHT: i64 = 60;

#[derive(Template)]
#[template(path = "chart.html")]
pub struct Chart {
    title: &'static str,
    tone: Tone,
    detail: String,
    pub total: i64,
    bars: Vec<Bar>,
}

struct Bar {
    date: String,
    count: i64,
    height: i64,
}

impl Chart {
    /// Days that are missing from `by_day` count as zero.
    pub fn new(title: &'static str, tone: Tone, by_day: &Value, field: &str) -> Self {
        let count_on = |date: &str| items(by_day).iter().find(|day| text(&day["date"]) == date)?[field].as_i64();
        let dates = (0..DAYS).rev().map(|ago| (Time::now() - DAY * ago).date());
        let counts: Vec<(i64, String)> = dates.map(|date| (count_on(&date).unwrap_or(0), date)).collect();
        let highest = counts.iter().map(|(count, _)| *count).max().unwrap_or(0).max(1);
        let bar = |(count, date): (i64, String)| Bar {
            date,
            count,
            height: 1 + count.signum() + count * (HEIGHT - 2) / highest,
        };
        Self {
            title,
            tone,
            detail: String::new(),
            total: counts.iter().map(|(count, _)| count).sum(),
            bars: counts.into_iter().map(bar).collect(),
        }
    }

    pub fn with_detail(self, detail: String) -> Self {
        Self { detail, ..self }
    }
}
