//! What a model call costs, in credits.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

pub const MAX_PRICE_PER_CALL: i64 = 1_000_000;
pub const MAX_PRICE_PER_MILLION: i64 = 10_000_000_000;
/// No real call has more tokens. The limit keeps a false report from overflowing the meters.
const MAX_REPORTED_TOKENS: i64 = 100_000_000;
const MILLION: i128 = 1_000_000;

/// The tokens that a provider reported.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema, sqlx::FromRow)]
#[serde(rename_all = "camelCase")]
pub struct Usage {
    /// Includes `cachedTokens`.
    #[schemars(extend("x-detail" = true))]
    pub input_tokens: i64,
    /// Includes reasoning.
    #[schemars(extend("x-detail" = true))]
    pub output_tokens: i64,
    /// The input tokens that the provider read from its prompt cache.
    #[schemars(extend("x-detail" = true))]
    pub cached_tokens: i64,
    /// The input tokens that the provider wrote to its prompt cache. They are priced but not stored.
    #[serde(skip)]
    #[sqlx(skip)]
    pub cache_write_tokens: i64,
}

impl Usage {
    /// Builds a usage whose cached and written tokens are within its input tokens.
    pub(super) fn new(input: i64, output: i64, cached: Option<i64>, written: Option<i64>) -> Self {
        let cached_tokens = cached.unwrap_or(0).min(input);
        let cache_write_tokens = written.unwrap_or(0).min(input - cached_tokens);
        Self { input_tokens: input, output_tokens: output, cached_tokens, cache_write_tokens }
    }

    pub fn is_zero(&self) -> bool {
        *self == Self::default()
    }
}

impl std::iter::Sum for Usage {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        all.fold(Self::default(), |total, more| Self {
            input_tokens: total.input_tokens + more.input_tokens,
            output_tokens: total.output_tokens + more.output_tokens,
            cached_tokens: total.cached_tokens + more.cached_tokens,
            cache_write_tokens: total.cache_write_tokens + more.cache_write_tokens,
        })
    }
}

/// Reads a count of tokens. Returns `None` unless it is a plausible whole number.
pub(super) fn token_count(value: &Value) -> Option<i64> {
    let whole = value.as_f64().filter(|count| count.fract() == 0.0)? as i64;
    (0..=MAX_REPORTED_TOKENS).contains(&whole).then_some(whole)
}

#[derive(Debug, Clone, Copy, Default, Serialize, JsonSchema, sqlx::FromRow)]
#[serde(rename_all = "camelCase")]
pub struct Price {
    /// The price of one call, before its tokens.
    pub credits_per_call: i64,
    #[schemars(extend("x-detail" = true))]
    pub credits_per_million_input_tokens: Option<i64>,
    #[schemars(extend("x-detail" = true))]
    pub credits_per_million_output_tokens: Option<i64>,
    /// Null means the input price.
    #[schemars(extend("x-detail" = true))]
    pub credits_per_million_cached_tokens: Option<i64>,
    /// Null means the input price, or 1.25 times that at OpenAI's and Anthropic's own APIs.
    #[schemars(extend("x-detail" = true))]
    pub credits_per_million_cache_write_tokens: Option<i64>,
}

impl Price {
    pub fn per_call(credits_per_call: i64) -> Self {
        Self { credits_per_call, ..Self::default() }
    }

    /// The prices of plain, cached and cache-write input tokens.
    fn input_rates(&self) -> [i128; 3] {
        let plain = self.credits_per_million_input_tokens;
        [plain, self.credits_per_million_cached_tokens, self.credits_per_million_cache_write_tokens]
            .map(|rate| rate.or(plain).unwrap_or(0).into())
    }

    fn highest_input_rate(&self) -> i128 {
        self.input_rates().into_iter().max().unwrap_or(0)
    }

    fn output_rate(&self) -> i128 {
        self.credits_per_million_output_tokens.unwrap_or(0).into()
    }

    pub fn has_token_price(&self) -> bool {
        self.highest_input_rate() + self.output_rate() > 0
    }

    pub fn cost(&self, usage: &Usage) -> i64 {
        let plain = usage.input_tokens - usage.cached_tokens - usage.cache_write_tokens;
        let tokens = [plain, usage.cached_tokens, usage.cache_write_tokens];
        let input: i128 =
            self.input_rates().into_iter().zip(tokens).map(|(rate, count)| rate * i128::from(count)).sum();
        self.total(input, usage.output_tokens)
    }

    /// The most that a call can cost with at most this many input and output tokens.
    pub fn worst_case(&self, input_tokens: i64, output_tokens: i64) -> i64 {
        self.total(self.highest_input_rate() * i128::from(input_tokens), output_tokens)
    }

    /// The highest output limit whose worst case is within `credits`.
    pub fn output_within(&self, credits: i64, input_tokens: i64) -> i64 {
        let left = i128::from(credits - self.credits_per_call) * MILLION
            - self.highest_input_rate() * i128::from(input_tokens);
        left.checked_div(self.output_rate()).and_then(|tokens| tokens.try_into().ok()).unwrap_or(i64::MAX)
    }

    /// Adds the output and the price of the call to the input's cost, which is in millionths of a credit. Rounds up.
    fn total(&self, input_cost: i128, output_tokens: i64) -> i64 {
        let millionths = input_cost + self.output_rate() * i128::from(output_tokens);
        self.credits_per_call.saturating_add(((millionths + MILLION - 1) / MILLION).try_into().unwrap_or(i64::MAX))
    }
}

#[cfg(test)]
mod tests {
    use proptest::option::of;
    use serde_json::json;

    use super::*;
    use crate::primitives::proptest_support::for_all;

    fn price(per_call: i64, [input, output, cached, written]: [Option<i64>; 4]) -> Price {
        Price {
            credits_per_call: per_call,
            credits_per_million_input_tokens: input,
            credits_per_million_output_tokens: output,
            credits_per_million_cached_tokens: cached,
            credits_per_million_cache_write_tokens: written,
        }
    }

    #[test]
    fn each_kind_of_token_has_its_price_and_the_sum_is_rounded_up_once() {
        let usage = Usage::new(1000, 100, Some(600), Some(300));
        assert_eq!(price(2, [Some(10_000), Some(50_000), Some(1000), Some(12_500)]).cost(&usage), 2 + 11);
        assert_eq!(price(0, [Some(10_000), Some(50_000), None, None]).cost(&usage), 15);
        assert_eq!(price(0, [Some(1), Some(1), None, None]).cost(&usage), 1);
        assert_eq!(Price::per_call(3).cost(&usage), 3);
    }

    #[test]
    fn a_call_that_keeps_to_the_limit_bought_with_some_credits_costs_no_more() {
        let rate = || of(0..=MAX_PRICE_PER_MILLION);
        let cases = (0..100_i64, [rate(), rate(), rate(), rate()], 0..500_000_i64, 0..9000_i64, 0..500_000_i64);
        for_all(cases, |(per_call, rates, input, output, cached)| {
            let price = price(per_call, rates);
            let credits = price.worst_case(input, output);
            let limit = price.output_within(credits, input).min(MAX_REPORTED_TOKENS);
            assert!(limit >= output);
            assert!(price.cost(&Usage::new(input, limit, Some(cached), Some(cached / 2))) <= credits);
        });
    }

    #[test]
    fn an_implausible_count_is_no_count() {
        let counts = [json!(7), json!(7.0), json!(-1), json!(0.5), json!("7"), json!(1e18), Value::Null];
        assert_eq!(counts.map(|count| token_count(&count)), [Some(7), Some(7), None, None, None, None, None]);
    }
}
