//! Timestamps: RFC 3339 in UTC in the API, and Unix milliseconds in the database.

use std::borrow::Cow;
use std::fmt;
use std::ops::{Add, Sub};
use std::str::FromStr;
use std::time::Duration;

use jiff::civil::{Date, DateTime};
use jiff::tz::Offset;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::sql_value::{Argument, Bind};

pub const DAY: Duration = Duration::from_secs(24 * 60 * 60);
const DAY_MILLIS: i64 = 24 * 60 * 60 * 1000;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, sqlx::Type)]
#[sqlx(transparent)]
pub struct Time(i64);

impl Time {
    pub fn now() -> Self {
        Self(jiff::Timestamp::now().as_millisecond())
    }

    pub(super) fn from_unix_millis(millis: i64) -> Self {
        Self(millis)
    }

    pub fn unix_seconds(self) -> i64 {
        self.0.div_euclid(1000)
    }

    pub fn unix_millis(self) -> i64 {
        self.0
    }

    /// How long it is until `later`, or zero if that has passed.
    pub fn until(self, later: Self) -> Duration {
        Duration::from_millis(u64::try_from(later.0 - self.0).unwrap_or_default())
    }

    pub fn to_the_second(self) -> String {
        format!("{:.0}", self.instant())
    }

    pub fn start_of_day(self) -> Self {
        Self(self.0 - self.0.rem_euclid(DAY_MILLIS))
    }

    pub fn start_of_month(self) -> Self {
        let days_into_month = Offset::UTC.to_datetime(self.instant()).day() - 1;
        Self(self.start_of_day().0 - i64::from(days_into_month) * DAY_MILLIS)
    }

    /// The day in UTC, as in `2030-01-31`.
    pub fn date(self) -> String {
        Offset::UTC.to_datetime(self.instant()).date().to_string()
    }

    fn instant(self) -> jiff::Timestamp {
        jiff::Timestamp::from_millisecond(self.0).unwrap_or(jiff::Timestamp::MAX)
    }
}

fn millis(duration: Duration) -> i64 {
    i64::try_from(duration.as_millis()).unwrap_or(i64::MAX)
}

impl Add<Duration> for Time {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(millis(duration)))
    }
}

impl Sub<Duration> for Time {
    type Output = Self;

    fn sub(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(millis(duration)))
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.3}", self.instant())
    }
}

impl FromStr for Time {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        // In a query string, the `+` of an unescaped offset arrives as a space.
        let with_plus = || text.rsplit_once(' ').map(|(time, offset)| format!("{time}+{offset}"));
        let midnight = || {
            let date: Date = (text.len() == "2030-01-31".len()).then(|| text.parse().ok())??;
            Offset::UTC.to_timestamp(date.into()).ok()
        };
        let instant = text.parse().ok().or_else(|| with_plus()?.parse().ok()).or_else(midnight);
        match instant {
            Some(instant) => Ok(Self(jiff::Timestamp::as_millisecond(instant))),
            None if text.parse::<DateTime>().is_ok() => {
                Err(format!("`{text}` has no time zone; add `Z` or an offset such as `+02:00`"))
            }
            None => Err(format!("`{text}` is not a time such as 2030-01-31T09:00:00Z or a date such as 2030-01-31")),
        }
    }
}

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        String::deserialize(from)?.parse().map_err(serde::de::Error::custom)
    }
}

impl JsonSchema for Time {
    fn schema_name() -> Cow<'static, str> {
        "Time".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        // Input may also be a date without a time, which the `date-time` format would reject.
        if generator.contract().is_serialize() {
            json_schema!({ "type": "string", "format": "date-time" })
        } else {
            json_schema!({ "type": "string" })
        }
    }
}

impl Bind for Time {
    const NULL: Argument = Argument::Integer(None);

    fn into_argument(self) -> Argument {
        self.0.into_argument()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn periods_start_at_midnight_utc() {
        let time: Time = "2028-03-01T01:30:00+02:00".parse().unwrap();
        assert_eq!(time.start_of_day().to_string(), "2028-02-29T00:00:00.000Z");
        assert_eq!(time.start_of_month().to_string(), "2028-02-01T00:00:00.000Z");
    }

    #[test]
    fn a_time_without_a_zone_is_rejected() {
        assert!("2030-01-31T09:00:00".parse::<Time>().unwrap_err().contains("no time zone"));
        assert!("2030-01-31 09:00".parse::<Time>().unwrap_err().contains("no time zone"));
    }
}
