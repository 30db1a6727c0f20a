//! Divides cores among those who want them. Programs that see the same demands come to the same division.

use std::collections::HashMap;

#[derive(Clone, Debug, PartialEq)]
pub struct Demand {
    /// The cores that will do, best first, each once.
    pub pool: Vec<usize>,
    /// It gets this many even if it must share them, and up to `most` as far as they are free.
    pub least: usize,
    pub most: usize,
}

/// The cores of each demand. Those with the least choice choose first.
pub fn divide(demands: &[Demand]) -> Vec<Vec<usize>> {
    let mut order: Vec<usize> = (0..demands.len()).collect();
    order.sort_by_key(|&who| demands[who].pool.len());
    let deal = |turns: &mut dyn Iterator<Item = usize>| {
        let (mut shares, mut load) = (vec![Vec::new(); demands.len()], HashMap::<usize, usize>::new());
        for who in turns {
            let (Demand { pool, least, most }, share) = (&demands[who], &mut shares[who]);
            let own = |cpu: usize| share.iter().filter(|&&it| it == cpu).count();
            let Some(&cpu) = pool.iter().min_by_key(|&&cpu| (own(cpu), load.get(&cpu).copied())) else { continue };
            if share.len() < *least || share.len() < *most && !load.contains_key(&cpu) {
                share.push(cpu);
                *load.entry(cpu).or_default() += 1;
            }
        }
        shares
    };
    // Taking turns settles how many each gets. Dealing those again in runs keeps neighbours together.
    let rounds = demands.iter().map(|demand| demand.most).max().unwrap_or(0);
    let firm = order.iter().flat_map(|&who| std::iter::repeat_n(who, demands[who].least));
    let fair = deal(&mut firm.chain((0..rounds).flat_map(|_| order.iter().copied())));
    let tidy = deal(&mut order.iter().flat_map(|&who| std::iter::repeat_n(who, fair[who].len())));
    if demands.iter().all(|demand| demand.pool == demands[0].pool) { tidy } else { fair }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn divided(demands: &[(&[usize], usize, usize)]) -> Vec<Vec<usize>> {
        divide(
            &demands.iter().map(|&(pool, least, most)| Demand { pool: pool.into(), least, most }).collect::<Vec<_>>(),
        )
    }

    #[test]
    fn no_core_idles_and_none_is_shared_without_need() {
        let four = &[0, 1, 2, 3][..];
        assert_eq!(divided(&[(four, 1, 4)]), [four]);
        assert_eq!(divided(&[(four, 1, 4); 3]), [&[0, 1][..], &[2], &[3]]);
        assert_eq!(divided(&[(four, 1, 1), (four, 1, 4)]), [&[0][..], &[1, 2, 3]]);
        assert_eq!(divided(&[(four, 1, 4), (four, 3, 3)]), [&[0][..], &[1, 2, 3]]);
        assert_eq!(divided(&[(four, 1, 4), (&[0, 2], 2, 2)]), [[1, 3], [0, 2]]);
        assert_eq!(divided(&[(&[0, 1], 1, 2); 3].map(|(pool, least, most)| (&pool[..], least, most))), [[0], [1], [0]]);
        assert_eq!(divided(&[(&[4, 5], 3, 3)]), [[4, 5, 4]]);
    }
}
