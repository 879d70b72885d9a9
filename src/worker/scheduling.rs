//! Chooses which due jobs of one kind a node starts, so that a destination that hangs delays only its own jobs.
//!
//! Up to the kind's soft limit, any job may start. A running job is never interrupted, so one destination may hold all
//! of those slots. Past the soft limit, the others can therefore still start jobs up to their fair share: the limit is
//! divided equally between the organizations that have work, and then between each one's destinations.

use std::collections::{HashMap, HashSet, VecDeque};

use crate::primitives::id::OrganizationId;
use crate::primitives::limits::{JOBS_HARD_LIMIT, JOBS_PAST_SOFT_LIMIT_PER_ORGANIZATION};
use crate::services::jobs::Job;

#[derive(Default)]
struct Destination<'a> {
    running: usize,
    /// Each job with its position in the list of due jobs.
    due: VecDeque<(usize, &'a Job)>,
}

/// Returns the jobs to start. `due` is in the order of age.
pub fn choose<'a>(soft_limit: usize, running: &[&Job], due: &'a [Job]) -> Vec<&'a Job> {
    let mut destinations: HashMap<(OrganizationId, &str), Destination> = HashMap::new();
    let mut running_of: HashMap<OrganizationId, usize> = HashMap::new();
    for job in running {
        destinations.entry((job.organization_id, &job.destination)).or_default().running += 1;
        *running_of.entry(job.organization_id).or_default() += 1;
    }
    let mut seen: HashSet<_> = running.iter().map(|job| job.id).collect();
    for (position, job) in due.iter().enumerate().filter(|(_, job)| seen.insert(job.id)) {
        destinations.entry((job.organization_id, &job.destination)).or_default().due.push_back((position, job));
    }
    let mut destination_counts: HashMap<OrganizationId, usize> = HashMap::new();
    for (organization, _) in destinations.keys() {
        *destination_counts.entry(*organization).or_default() += 1;
    }

    let mut chosen = Vec::new();
    loop {
        let total = running.len() + chosen.len();
        let candidates = destinations.iter_mut().filter_map(|((organization, _), destination)| {
            let of_organization = running_of.get(organization).copied().unwrap_or_default();
            let fair_share = (soft_limit / destination_counts.len() / destination_counts.get(organization)?).max(1);
            let has_room =
                total < JOBS_HARD_LIMIT && of_organization < soft_limit + JOBS_PAST_SOFT_LIMIT_PER_ORGANIZATION;
            let may_start =
                total < soft_limit || (has_room && destination.running < fair_share) || of_organization == 0;
            let (position, _) = destination.due.front().filter(|_| may_start)?;
            Some(((of_organization, destination.running, *position), destination))
        });
        let Some((_, destination)) = candidates.min_by_key(|(rank, _)| *rank) else { return chosen };
        destination.running += 1;
        if let Some((_, job)) = destination.due.pop_front() {
            *running_of.entry(job.organization_id).or_default() += 1;
            chosen.push(job);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::primitives::id::{Id, JobId};
    use crate::services::jobs::JobKind;

    /// Jobs from a list of their organization's number, their destination and how many there are.
    fn jobs(groups: &[(u128, &str, usize)]) -> Vec<Job> {
        let job = |organization: u128, destination: &str| Job {
            id: JobId::generate(),
            organization_id: OrganizationId::from_ulid(organization.into()),
            agent_id: None,
            kind: JobKind::Deliver,
            subject_id: String::new(),
            destination: destination.to_owned(),
            attempts: 0,
        };
        groups.iter().flat_map(|(organization, name, count)| (0..*count).map(|_| job(*organization, name))).collect()
    }

    /// How many of the chosen jobs go to the destinations `a`, `b` and `c`.
    fn started(running: &[Job], due: &[Job]) -> [usize; 3] {
        let chosen = choose(16, &running.iter().collect::<Vec<_>>(), due);
        ["a", "b", "c"].map(|name| chosen.iter().filter(|job| job.destination == name).count())
    }

    #[test]
    fn one_destination_alone_gets_the_whole_soft_limit_and_no_more() {
        assert_eq!(started(&[], &jobs(&[(1, "a", 100)])), [16, 0, 0]);
        assert_eq!(started(&jobs(&[(1, "a", 16)]), &jobs(&[(1, "a", 100)])), [0, 0, 0]);
    }

    #[test]
    fn free_slots_are_shared_between_organizations_and_then_destinations_whatever_the_jobs_age() {
        assert_eq!(started(&[], &jobs(&[(1, "a", 100), (1, "b", 100), (2, "c", 100)])), [4, 4, 8]);
    }

    #[test]
    fn others_get_their_share_while_one_destination_holds_every_slot() {
        let due = jobs(&[(1, "a", 100), (1, "b", 100), (2, "c", 100)]);
        assert_eq!(started(&jobs(&[(1, "a", 16)]), &due), [0, 4, 8]);
    }

    #[test]
    fn an_organization_with_many_destinations_cannot_take_the_hard_limit() {
        let names: Vec<String> = (0..2000).map(|number| number.to_string()).collect();
        let due = jobs(&names.iter().map(|name| (1, name.as_str(), 1)).collect::<Vec<_>>());
        assert_eq!(choose(16, &[], &due).len(), 16 + JOBS_PAST_SOFT_LIMIT_PER_ORGANIZATION);
    }

    #[test]
    fn at_the_hard_limit_only_an_organization_with_nothing_running_starts_a_job() {
        let running = jobs(&[(1, "a", JOBS_HARD_LIMIT - 1), (2, "b", 1)]);
        assert_eq!(started(&running, &jobs(&[(2, "b", 9), (3, "c", 9)])), [0, 0, 1]);
    }
}
