//! Shows credits, with money beside them when the plan has a currency, and tokens.

use serde_json::Value;

use super::cell::{Cell, Tone};
use super::chart::Chart;
use crate::primitives::money::CreditValue;

#[derive(Clone, Default)]
pub struct Currency(pub Option<CreditValue>);

impl Currency {
    /// Empty if the plan has no currency, or if there is no amount.
    pub fn money(&self, credits: &Value) -> String {
        self.0.as_ref().zip(credits.as_i64()).map(|(value, credits)| value.format(credits)).unwrap_or_default()
    }

    pub fn cell(&self, credits: &Value) -> Cell {
        Cell::from(credits).with_detail(self.money(credits))
    }

    /// The money if the plan has a currency, and otherwise the credits. Empty if there is no amount.
    pub fn amount(&self, credits: &Value) -> String {
        match (credits.as_i64(), &self.0) {
            (None, _) => String::new(),
            (Some(1), None) => "1 credit".to_owned(),
            (Some(credits), None) => format!("{credits} credits"),
            (Some(credits), Some(value)) => value.format(credits),
        }
    }

    pub fn chart(&self, by_day: &Value) -> Chart {
        let chart = Chart::new("Credits", Tone::Warning, by_day, "credits");
        let money = self.money(&chart.total.into());
        chart.with_detail(money)
    }
}

pub fn tokens(usage: &Value) -> Cell {
    let count = |name: &str| usage[name].as_i64().unwrap_or(0);
    match (count("inputTokens"), count("outputTokens"), count("cachedTokens")) {
        (0, 0, _) => Cell::default(),
        (input, output, 0) => Cell::of(format!("{input} in, {output} out")),
        (input, output, cached) => {
            Cell::of(format!("{input} in, {output} out")).with_detail(format!("{cached} cached"))
        }
    }
}
