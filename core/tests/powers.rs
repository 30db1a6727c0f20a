//! Any power of any base under Li's form of the Gerbicz check, against num-bigint, with bits flipped at random.

use eciton_core::primality::Squarings;
use eciton_core::{Affine, Hardware, Modulus, Plan, Residue, SingleThread};
use num_bigint::BigUint;

#[test]
fn any_power_comes_out_right_whatever_bit_flips() {
    let mut random = fastrand::Rng::with_seed(1);
    let power_of_2 = BigUint::from(1u8) << 256;
    for (modulus, number) in
        [(Modulus::Mersenne(257), &power_of_2 * 2u8 - 1u8), (Modulus::Fermat(8), &power_of_2 + 1u8)]
    {
        let mut caught = 0;
        for base in [3, 5, u32::MAX - 4].into_iter().cycle().take(60) {
            let machine = &mut *Plan::new(modulus, &Hardware::default()).unwrap().build(4, &SingleThread).unwrap();
            let bytes: Vec<u8> = (0..random.usize(16..32)).map(|_| random.u8(1..)).collect();
            let (exponent, bits) = (BigUint::from_bytes_le(&bytes), Residue::from_le_bytes(modulus, &bytes));
            let (total, start) = (exponent.bits() as u32 - 1, Residue::from_u64(modulus, base.into()));
            let mut run =
                Squarings::start(machine, 0, &start, random.u32(..), total).times_power(machine, base, bits.clone());
            let (flip_at, resume_at) = (random.u32(..total), random.u32(..total + 20));
            for step in 0.. {
                if run.is_finished() {
                    break;
                } else if step == resume_at {
                    let snapshot = run.snapshot(machine).unwrap();
                    run = Squarings::resume(machine, snapshot, total).unwrap().times_power(machine, base, bits.clone());
                }
                if step == flip_at {
                    machine.apply(random.usize(..2), Affine::plus(1, random.u32(..256)));
                }
                if run.step(machine).is_err() {
                    caught += 1;
                    run.go_back(machine).unwrap();
                }
            }
            let value = BigUint::from_bytes_le(&run.checked_value().unwrap().to_le_bytes());
            assert_eq!(value, BigUint::from(base).modpow(&exponent, &number));
        }
        assert_eq!(caught, 60);
    }
}
