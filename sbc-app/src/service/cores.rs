//! Shares the service's cores among the jobs in hand, again whenever one starts, ends or needs only one.

use crate::board::{Demand, Roster, divide};
use crate::job::Settings;

/// The cores of each job, given the most that each can use. Other programs get what these jobs leave.
pub fn share(settings: &Settings, roster: &mut Roster, wants: &[usize]) -> Vec<Vec<usize>> {
    let most = wants.iter().sum::<usize>().min(settings.cpus.len());
    let least = settings.least_threads.max(wants.len()).min(most);
    among(&roster.cpus(Demand { pool: settings.pool.clone(), least, most }), wants)
}

/// A core that is named twice counts twice.
pub fn among(cpus: &[usize], wants: &[usize]) -> Vec<Vec<usize>> {
    let demands: Vec<_> =
        wants.iter().map(|&most| Demand { pool: (0..cpus.len()).collect(), least: 1, most }).collect();
    divide(&demands).iter().map(|places| places.iter().map(|&place| cpus[place]).collect()).collect()
}
