//! The arithmetic of a spend cap, with no queries.

use crate::primitives::string_enum::string_enum;
use crate::primitives::time::Time;

/// The percentages of a cap at which the admins are notified.
const ALERT_PERCENTS: [i64; 2] = [80, 100];

string_enum! {
    /// Periods start at midnight UTC.
    pub enum Period {
        Day = "day",
        Month = "month",
    }
}

/// A key's spending. The total, daily and monthly counts are all kept, so that the cap's period can change at any time.
#[derive(Debug, sqlx::FromRow)]
pub struct Meter {
    pub(super) spent_total: i64,
    pub(super) day_start: Time,
    pub(super) spent_in_day: i64,
    pub(super) month_start: Time,
    pub(super) spent_in_month: i64,
    alerted_percent: i64,
    alerted_for: Option<String>,
}

impl Meter {
    pub fn spent(&self, period: Option<Period>, now: Time) -> i64 {
        match period {
            None => self.spent_total,
            // Compare with `>=`, so that a node whose clock lags cannot reopen a period that has ended.
            Some(Period::Day) if self.day_start >= now.start_of_day() => self.spent_in_day,
            Some(Period::Month) if self.month_start >= now.start_of_month() => self.spent_in_month,
            Some(_) => 0,
        }
    }

    pub(super) fn allows(&self, credits: i64, cap: i64, period: Option<Period>, now: Time) -> bool {
        self.spent(period, now) + credits <= cap
    }

    pub(super) fn after_spending(self, credits: i64, now: Time) -> Self {
        Self {
            spent_total: self.spent_total + credits,
            day_start: self.day_start.max(now.start_of_day()),
            spent_in_day: self.spent(Some(Period::Day), now) + credits,
            month_start: self.month_start.max(now.start_of_month()),
            spent_in_month: self.spent(Some(Period::Month), now) + credits,
            ..self
        }
    }

    /// The thresholds that `spent` has reached and that have had no alert yet for this cap and period.
    pub(super) fn alerts_due(&self, spent: i64, cap: i64, cap_and_period: &str) -> Vec<i64> {
        let alerted = if self.alerted_for.as_deref() == Some(cap_and_period) { self.alerted_percent } else { 0 };
        ALERT_PERCENTS.into_iter().filter(|percent| *percent > alerted && spent * 100 >= cap * percent).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn time(text: &str) -> Time {
        text.parse().unwrap()
    }

    /// A meter that has spent these credits at these times.
    fn meter(spending: &[(i64, &str)]) -> Meter {
        let start = time("2030-01-01T00:00:00Z");
        let unused = Meter {
            spent_total: 0,
            day_start: start,
            spent_in_day: 0,
            month_start: start,
            spent_in_month: 0,
            alerted_percent: 0,
            alerted_for: None,
        };
        spending.iter().fold(unused, |meter, (credits, at)| meter.after_spending(*credits, time(at)))
    }

    /// The spending that counts against a total, a monthly and a daily cap.
    fn counts(meter: &Meter, at: &str) -> [i64; 3] {
        [None, Some(Period::Month), Some(Period::Day)].map(|period| meter.spent(period, time(at)))
    }

    #[test]
    fn a_call_may_reach_the_cap_exactly_but_not_pass_it() {
        let (meter, now) = (meter(&[(7, "2030-01-01T12:00:00Z")]), time("2030-01-01T13:00:00Z"));
        assert!(meter.allows(3, 10, None, now));
        assert!(!meter.allows(4, 10, None, now));
        assert!(!meter.allows(0, 6, None, now), "a cap that was lowered below the spending stops even a free call");
    }

    #[test]
    fn days_and_months_restart_at_midnight_utc_and_the_total_never_does() {
        let meter = meter(&[(1, "2030-01-30T12:00:00Z"), (2, "2030-01-31T00:00:00Z")]);
        assert_eq!(counts(&meter, "2030-01-31T23:59:59.999Z"), [3, 3, 2]);
        assert_eq!(counts(&meter, "2030-02-01T00:00:00Z"), [3, 0, 0]);
        let meter = meter.after_spending(4, time("2030-02-01T00:00:00Z"));
        assert_eq!(counts(&meter, "2030-02-02T00:00:00Z"), [7, 4, 0]);
    }

    #[test]
    fn a_node_whose_clock_lags_spends_in_the_newer_period() {
        let meter = meter(&[(5, "2030-02-01T00:00:01Z"), (1, "2030-01-31T23:59:59Z")]);
        assert_eq!(counts(&meter, "2030-01-31T23:59:59Z"), [6, 6, 6]);
        assert_eq!(counts(&meter, "2030-02-01T00:00:02Z"), [6, 6, 6]);
    }

    #[test]
    fn each_alert_is_due_once_for_a_cap_and_period() {
        let fresh = meter(&[]);
        assert_eq!([79, 80, 100].map(|spent| fresh.alerts_due(spent, 100, "100")), [vec![], vec![80], vec![80, 100]]);
        let alerted = Meter { alerted_percent: 80, alerted_for: Some("100".to_owned()), ..fresh };
        assert_eq!([90, 100].map(|spent| alerted.alerts_due(spent, 100, "100")), [vec![], vec![100]]);
        assert_eq!(alerted.alerts_due(90, 110, "110"), [80], "a new cap resets the alerts");
    }
}
