//! Converts between credits and money, at the rate that an organization's owner has set.

use serde::Deserialize;

/// Symbols that people write for a currency, with the currencies that each can stand for.
const SYMBOLS: [(&str, &[&str]); 5] = [
    ("$", &["USD", "CAD", "AUD", "NZD", "SGD", "HKD", "MXN"]),
    ("€", &["EUR"]),
    ("£", &["GBP"]),
    ("¥", &["JPY", "CNY"]),
    ("₹", &["INR"]),
];
const MAX_DECIMALS: usize = 9;
const SCALE: i128 = 10_i128.pow(MAX_DECIMALS as u32);

/// What credits are worth. It reads from a plan that has a currency.
#[derive(Clone, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct CreditValue {
    pub currency: String,
    pub credits_per_unit: i64,
}

impl CreditValue {
    /// For display, such as `5.00 USD` or `0.0031 USD`. Rounded to the decimals that one credit needs.
    pub fn format(&self, credits: i64) -> String {
        let decimals = (self.credits_per_unit.max(100) - 1).ilog10() + 1;
        let step = 10_i128.pow(MAX_DECIMALS as u32 - decimals.min(MAX_DECIMALS as u32));
        let scaled = i128::from(credits) * SCALE / i128::from(self.credits_per_unit);
        format!("{} {}", decimal((scaled + step / 2) / step * step), self.currency)
    }

    /// For an input field: text that [`Self::parse`] reads back as exactly these credits.
    pub fn editable(&self, credits: i64) -> String {
        let (scaled, rate) = (i128::from(credits) * SCALE, i128::from(self.credits_per_unit));
        if scaled % rate == 0 { decimal(scaled / rate) } else { format!("{credits} credits") }
    }

    /// Reads an amount such as `5`, `$1,200.50`, `0,50 EUR` or `300 credits`, and returns it in credits. The error
    /// message is written to follow a field's name.
    pub fn parse(&self, text: &str) -> Result<i64, String> {
        let invalid = || {
            format!("must be an amount such as `5.00 {}` or `1200`, or a number followed by `credits`", self.currency)
        };
        let is_unit = |character: char| !(character.is_ascii_digit() || matches!(character, '.' | ',' | '-'));
        let number = text.trim_matches(is_unit);
        let unit = text.replacen(number, "", 1).trim().to_uppercase();
        let scaled = scaled_number(number).ok_or_else(invalid)?;
        let symbols = SYMBOLS.iter().filter(|(_, currencies)| currencies.contains(&self.currency.as_str()));
        let rest = symbols.fold(unit.replacen(&self.currency, "", 1), |rest, (symbol, _)| rest.replacen(symbol, "", 1));
        let credits = match unit.as_str() {
            "CREDIT" | "CREDITS" => scaled,
            _ if rest.trim().is_empty() => scaled * i128::from(self.credits_per_unit),
            _ => return Err(invalid()),
        };
        if credits % SCALE != 0 {
            return Err(format!(
                "must be a whole number of credits, and one credit is {} at the plan's rate",
                self.format(1)
            ));
        }
        (credits / SCALE).try_into().map_err(|_| "is too large".to_owned())
    }
}

/// Writes a scaled amount with at least two decimals.
fn decimal(scaled: i128) -> String {
    let fraction = format!("{:0MAX_DECIMALS$}", scaled % SCALE);
    format!("{}.{:0<2}", scaled / SCALE, fraction.trim_end_matches('0'))
}

/// Reads a decimal number, multiplied by `SCALE`. `1,200` is refused, because it is 1.2 in much of the world.
fn scaled_number(text: &str) -> Option<i128> {
    let (whole, fraction) = match (text.split_once('.'), text.split_once(',')) {
        (Some(parts), _) => parts,
        (None, Some((_, rest))) if rest.contains(',') => (text, ""),
        (None, Some((whole, rest))) if rest.len() == 3 && whole != "0" => return None,
        (None, comma) => comma.unwrap_or((text, "")),
    };
    let groups: Vec<&str> = whole.split([',', ' ', '\u{a0}', '\u{202f}']).collect();
    let digits = format!("{}{fraction:0<MAX_DECIMALS$}", groups.concat());
    let is_valid = groups[1..].iter().all(|group| group.len() == 3)
        && fraction.len() <= MAX_DECIMALS
        && digits.len() <= 25
        && text.bytes().any(|byte| byte.is_ascii_digit())
        && digits.bytes().all(|byte| byte.is_ascii_digit());
    digits.parse().ok().filter(|_| is_valid)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::primitives::proptest_support::for_all;

    fn dollars(credits_per_unit: i64) -> CreditValue {
        CreditValue { currency: "USD".to_owned(), credits_per_unit }
    }

    #[test]
    fn an_amount_is_read_as_people_write_it() {
        for typed in
            ["1200.5", " $1,200.50 ", "1200,50", "1 200,5 usd", "USD 1200.50", "$1200.50 USD", "120050 credits"]
        {
            assert_eq!(dollars(100).parse(typed), Ok(120_050), "{typed}");
        }
        assert_eq!(dollars(1000).parse("0,075"), Ok(75));
        assert_eq!(dollars(100).parse(".5"), Ok(50));
    }

    #[test]
    fn an_ambiguous_or_foreign_amount_is_refused() {
        for typed in [
            "",
            "$",
            ".",
            "five",
            "-5",
            "5 EUR",
            "€5",
            "1,200",
            "1.200,50",
            "1,20.5",
            "5k",
            "1e3",
            "0.001",
            "1.5 credits",
        ] {
            assert!(dollars(100).parse(typed).is_err(), "{typed}");
        }
    }

    #[test]
    fn money_is_shown_with_the_decimals_that_one_credit_needs() {
        let shown =
            [(10_000, 50_000), (10_000, 31), (1, 7), (3, 2)].map(|(rate, credits)| dollars(rate).format(credits));
        assert_eq!(shown, ["5.00 USD", "0.0031 USD", "7.00 USD", "0.67 USD"]);
    }

    #[test]
    fn what_a_field_shows_reads_back_as_the_same_credits() {
        for_all((1..=1_000_000_i64, 0..6_u32, 0..=1_000_000_000_000_i64), |(any_rate, zeros, credits)| {
            for value in [dollars(any_rate), dollars(10_i64.pow(zeros))] {
                assert_eq!(value.parse(&value.editable(credits)), Ok(credits));
            }
        });
    }
}
