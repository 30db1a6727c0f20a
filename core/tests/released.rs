//! A program written against release 0.1.0, which names every public item that it had. It must build and pass for ever:
//! add to it when there is a new release, and change nothing.
//!
//! Each type is spelt out, so that a changed signature fails to build.

use eciton_core::factoring::{
    self, Bounds, MAX_DIFFERENCES_EXPONENT, MAX_FACTOR_BITS, Prospect, Search, Stage1, Stage2, divisors_by_differences,
};
use eciton_core::primality::proof::{self, Host, Statement, Transcript};
use eciton_core::primality::{self, Event, Fault, Jacobi, LucasLehmer, Schedule, Snapshot, Squarings};
use eciton_core::{
    Affine, Backend, Error, Executor, Hardware, Length, Machine, Modulus, Plan, Radices, Register, Residue,
    SingleThread,
};
use num_bigint::BigUint;
use std::fmt::{Debug, Display};

/// Threads that start afresh for each task.
struct Threads(usize);

impl Executor for Threads {
    fn workers(&self) -> usize {
        self.0
    }

    fn run(&self, task: &(dyn Fn(usize) + Sync)) {
        std::thread::scope(|scope| (0..self.0).for_each(|worker| drop(scope.spawn(move || task(worker)))));
    }
}

/// Registers in a big-integer library.
struct Plain(Modulus, Vec<BigUint>);

impl Plain {
    fn new(modulus: Modulus, registers: usize) -> Self {
        Self(modulus, vec![BigUint::ZERO; registers])
    }

    fn set(&mut self, x: Register, value: BigUint) {
        self.1[x] = value % number(self.0);
    }

    fn minus(&self, a: Register, b: Register) -> BigUint {
        &self.1[a] + number(self.0) - &self.1[b]
    }
}

#[rustfmt::skip]
impl Machine for Plain {
    fn modulus(&self) -> Modulus { self.0 }
    fn resize(&mut self, registers: usize) -> Result<(), Error> {
        self.1.resize(registers, BigUint::ZERO);
        Ok(())
    }
    fn load(&mut self, to: Register, value: &Residue) { self.1[to] = big(value) }
    fn store(&mut self, from: Register) -> Residue { Residue::from_le_bytes(self.0, &self.1[from].to_bytes_le()) }
    fn copy(&mut self, to: Register, from: Register) { self.1[to] = self.1[from].clone() }
    fn add(&mut self, to: Register, from: Register) { self.set(to, &self.1[to] + &self.1[from]) }
    fn subtract(&mut self, to: Register, from: Register) { self.set(to, self.minus(to, from)) }
    fn apply(&mut self, x: Register, Affine { factor, addend, bit }: Affine) {
        let signed = |small: i8| number(self.0) * 128u8 + (i16::from(small) + 128) as u8 - 128u8;
        self.set(x, &self.1[x] * signed(factor) + (signed(addend) << bit));
    }
    fn square(&mut self, x: Register, then: Affine) {
        self.set(x, self.1[x].pow(2));
        self.apply(x, then);
    }
    fn square_with_sum_check(&mut self, x: Register, then: Affine) -> bool {
        self.square(x, then);
        true
    }
    fn prepare(&mut self, _: Register) {}
    fn multiply(&mut self, to: Register, by: Register) { self.set(to, &self.1[to] * &self.1[by]) }
    fn multiply_by_difference(&mut self, to: Register, a: Register, b: Register) {
        self.set(to, &self.1[to] * self.minus(a, b));
    }
    fn take_roundoff(&mut self) -> f64 { 0.0 }
}

/// Euler's criterion, which gives the symbol modulo a prime.
struct Euler;

impl Jacobi for Euler {
    type Error = ();

    fn symbol(&mut self, value: Residue) -> Result<i8, ()> {
        let prime: BigUint = number(value.modulus());
        Ok(if big(&value).modpow(&(&prime >> 1u8), &prime) == 1u8.into() { 1 } else { -1 })
    }
}

struct Ticks(u32);

impl Host for Ticks {
    type Error = Fault;

    fn tick(&mut self) -> Result<(), Fault> {
        self.0 += 1;
        Ok(())
    }
}

fn number(modulus: Modulus) -> BigUint {
    match modulus {
        Modulus::Mersenne(p) => (BigUint::from(1u8) << p) - 1u8,
        Modulus::Fermat(m) => (BigUint::from(1u8) << (1u32 << m)) + 1u8,
    }
}

fn big(value: &Residue) -> BigUint {
    BigUint::from_bytes_le(&value.to_le_bytes())
}

/// 3^(2^squarings).
fn power_of_three(modulus: Modulus, squarings: u32) -> Residue {
    let power: BigUint = BigUint::from(3u8).modpow(&(BigUint::from(1u8) << squarings), &number(modulus));
    Residue::from_le_bytes(modulus, &power.to_bytes_le())
}

/// The crate's machine and the program's own.
fn machines(modulus: Modulus, registers: usize) -> [Box<dyn Machine>; 2] {
    let plan: Plan = Plan::new(modulus, &Hardware::default()).unwrap();
    [plan.build(registers, &SingleThread).unwrap(), Box::new(Plain::new(modulus, registers))]
}

/// Builds only if each type has those traits.
macro_rules! implement {
    ($traits:tt: $($type:ty),*) => { $(implement!(@ $traits $type);)* };
    (@ [$($traits:tt)*] $type:ty) => {
        const _: () = {
            const fn has<T: $($traits)*>() {}
            has::<$type>();
        };
    };
}
implement!([Copy + Debug + Send + Sync + Eq]: Affine, Backend, Bounds, Error, Hardware, Length, Modulus, Schedule);
implement!([Copy + Debug + Send + Sync + PartialEq]: Event, Fault, Prospect);
implement!([Copy + Debug + Send + Sync]: LucasLehmer, SingleThread);
implement!([Clone + Debug + Send + Sync + Eq]: Plan, Radices, Residue);
implement!([Clone + Debug + Send + Sync]: Snapshot, Statement, Transcript);
implement!([Send + Sync]: Search, Squarings, Stage1);
implement!([Default]: Hardware, SingleThread);
implement!([Display]: Backend, Length, Modulus, Radices);
implement!([Ord]: Length);
implement!([std::error::Error]: Error, Fault);
#[cfg(feature = "defmt")]
implement!([defmt::Format]: Backend, Bounds, Error, Event, Fault, Modulus);

#[test]
fn numbers_and_plans() {
    let (mersenne, fermat): (Modulus, Modulus) = (Modulus::Mersenne(127), Modulus::Fermat(5));
    assert_eq!(
        (mersenne.bits(), fermat.residue_bytes(), format!("{mersenne} {fermat}")),
        (127u32, 5usize, "M127 F5".into())
    );
    assert!(Modulus::Mersenne(Modulus::MAX_EXPONENT).is_supported());
    assert!(!Modulus::Fermat(Modulus::MAX_FERMAT_INDEX + 1).is_supported());
    let value: Residue = Residue::from_u64(mersenne, 5).shifted(126);
    let words: &[u64] = value.words();
    assert_eq!((words, value.res64(), value.remainder(7), value.modulus()), (&[2, 1 << 62][..], 2u64, 3u64, mersenne));

    let named: [Backend; 4] = [Backend::Scalar, Backend::Neon, Backend::Avx2, Backend::Avx512];
    let names: [&'static str; 4] = named.map(Backend::name);
    assert_eq!(names, ["scalar", "neon", "avx2", "avx512"]);
    assert!(named.iter().all(|backend| Backend::ALL.contains(backend)) && Backend::best().is_available());

    let length: Length = Length::from_words(4096 << 10).unwrap();
    assert_eq!((length.to_string(), length.next().map(Length::words)), ("4096K".into(), Some(4608u32 << 10)));
    assert!(Length::all().any(|each| each == length) && length.max_exponent() > 77_232_917u32);
    assert!(length.max_exponent_on(Backend::Scalar) <= length.max_exponent());
    let hardware: Hardware = Hardware { backend: Backend::Scalar, cache_bytes: 1usize << 20 };
    let sets: Vec<Radices> = Radices::candidates(length, &hardware);
    assert!(!sets.is_empty() && sets.iter().all(|set| set.length() == length));
    let radices: Radices = "8,8,8/8,8/s16p1".parse().unwrap();
    assert_eq!((radices.length(), radices.to_string()), (length, "8,8,8/8,8/s16p1".into()));

    let with = |p: u32| Plan::with_radices(Modulus::Mersenne(p), Backend::Scalar, radices.clone());
    let plan: Plan = with(77_232_917).unwrap();
    assert_eq!((plan.modulus().bits(), plan.backend(), plan.radices()), (77_232_917, Backend::Scalar, Some(&radices)));
    assert!(plan.memory_bytes(2usize, 1usize) >= 64u64 << 20);
    let lacking: Backend = named.into_iter().find(|backend| !backend.is_available()).unwrap();
    assert_eq!(Plan::new(mersenne, &Hardware { backend: lacking, ..hardware }), Err(Error::UnavailableBackend));
    assert_eq!(Plan::new(Modulus::Mersenne(1), &hardware), Err(Error::UnsupportedModulus));
    assert_eq!((with(200_000_033), with(127)), (Err(Error::LengthTooShort), Err(Error::LengthTooLong)));
    assert_eq!("8".parse::<Radices>(), Err(Error::InvalidRadices));
    assert!(Error::OutOfMemory.to_string().contains("memory"));
}

/// The number is long enough for the workers to share.
#[test]
fn a_machine_on_borrowed_threads_agrees_with_big_integers() {
    let (modulus, threads): (Modulus, Threads) = (Modulus::Mersenne(400_009), Threads(3));
    let plan: Plan = Plan::new(modulus, &Hardware::default()).unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    let seed: Residue = Residue::from_le_bytes(modulus, &(0..50_001).map(|_| random.u8(..)).collect::<Vec<u8>>());
    let compute = |machine: &mut dyn Machine| {
        machine.resize(3).unwrap();
        machine.load(0, &seed);
        machine.copy(1, 0);
        machine.square(1, Affine::times(3));
        machine.add(1, 0);
        machine.copy(2, 1);
        assert!(machine.square_with_sum_check(2, Affine::plus(-2, 70)));
        machine.subtract(2, 0);
        machine.apply(2, Affine { factor: -1i8, addend: 5i8, bit: 3u32 });
        machine.prepare(1);
        machine.prepare(2);
        machine.multiply(0, 1);
        machine.multiply_by_difference(0, 1, 2);
        assert!(primality::take_roundoff(machine).unwrap() <= primality::MAX_ROUNDOFF);
        machine.store(0)
    };
    assert!(compute(&mut *plan.build(1, &threads).unwrap()) == compute(&mut Plain::new(modulus, 1)));
    assert_eq!(SingleThread.workers(), 1);
}

#[test]
fn lucas_lehmer() {
    for mut machine in machines(Modulus::Mersenne(11), 1) {
        let (mut squared, mut verdict): (u32, Option<(Modulus, bool, u64)>) = (0, None);
        let last: Result<Residue, Fault> = primality::lucas_lehmer(&mut *machine, 3, |event| match event {
            Event::Squared { iteration, roundoff } if roundoff < 0.4f64 => squared = iteration,
            Event::Finished { modulus, is_prime, res64 } => verdict = Some((modulus, is_prime, res64)),
            _ => {}
        });
        assert_eq!((last.unwrap().res64(), squared, verdict), (1736, 9, Some((Modulus::Mersenne(11), false, 1736))));
    }
    for mut machine in machines(Modulus::Mersenne(2203), 1) {
        let machine: &mut dyn Machine = &mut *machine;
        let mut test: LucasLehmer = LucasLehmer::start(machine, 5);
        let _: [f64; 2] = [test.step(machine).unwrap(), test.step_with_sum_check(machine).unwrap()];
        let value: Residue = test.residue(machine).unwrap();
        assert_eq!((value.res64(), test.iteration(), test.shift()), (194, 2u32, 20u32));
        assert_eq!(primality::shift_after(machine.modulus(), 5, 2), 20u32);
        assert_eq!(primality::unshift(machine.store(0), 20), value);
        assert_eq!(LucasLehmer::passes_jacobi(&value, &mut Euler), Ok(true));
        test.inject_fault(machine);
        assert_eq!(test.residue(machine).unwrap().res64(), 195);
        test = LucasLehmer::resume(machine, 2200, &Residue::from_u64(value.modulus(), 1).shifted(1102), 7);
        test.step(machine).unwrap();
        assert!(test.is_finished() && big(&test.residue(machine).unwrap()) == BigUint::ZERO);
    }
    let faults = [Fault::Roundoff(0.5f64), Fault::Sum, Fault::Impossible, Fault::Jacobi, Fault::Gerbicz, Fault::Memory];
    assert!(faults.iter().all(|fault| !fault.to_string().is_empty()));
}

#[test]
fn a_probable_prime_test_that_recovers() {
    let modulus: Modulus = Modulus::Mersenne(521);
    for mut machine in machines(modulus, Squarings::REGISTERS) {
        let machine: &mut dyn Machine = &mut *machine;
        let mut test: Squarings = Squarings::start(machine, 0, &power_of_three(modulus, 0), 9, 521);
        (0..30).for_each(|_| assert!(matches!(test.step(machine), Ok(Event::Squared { .. }))));
        let Snapshot { iteration, schedule, residues } = test.snapshot(machine).unwrap();
        let Schedule { start, end, block, shift } = schedule;
        assert_eq!((iteration, start, shift, &residues[0]), (30u32, 0u32, 9u32, &power_of_three(modulus, 30)));
        let saved: Snapshot = Snapshot { iteration, schedule: Schedule { start, end, block, shift }, residues };
        test = Squarings::resume(machine, saved, 521).unwrap();
        assert_eq!((test.iteration(), test.value(machine)), (30u32, power_of_three(modulus, 30)));
        assert_eq!(test.shift(), primality::shift_after(modulus, 9, 30));
        test.inject_fault(machine);
        test.check_soon();
        assert!((0..1000).any(|_| test.step(machine).is_err()) && test.last_checked() == 0u32);
        test.go_back(machine).unwrap();
        let events: Vec<Event> =
            std::iter::from_fn(|| (!test.is_finished()).then(|| test.step(machine).unwrap())).collect();
        assert!(events.contains(&Event::Checking) && events.contains(&Event::Checked { iteration: 521 }));
        assert_eq!(primality::prp_residue(&test.checked_value().unwrap(), 3u16), Some(Residue::from_u64(modulus, 1)));
    }
    assert!(primality::is_minus_one(&power_of_three(Modulus::Fermat(4), 15)));
    assert!(!primality::is_minus_one(&power_of_three(Modulus::Fermat(5), 31)));
    // The SHA3-256 of one zero byte begins 5d53469f.
    let hash: [u8; 32] = primality::cert_hash(&Residue::from_u64(Modulus::Mersenne(7), 0));
    assert_eq!(hash[28..], [0x9F, 0x46, 0x53, 0x5D]);
}

#[test]
fn a_proof() {
    let modulus: Modulus = Modulus::Mersenne(127);
    for mut machine in machines(modulus, proof::REGISTERS) {
        let (start, end): (Residue, Residue) = (power_of_three(modulus, 0), power_of_three(modulus, 127));
        let (mut transcript, mut host): (Transcript, Ticks) = (Transcript::new(&end, 64u8), Ticks(0));
        let mut statement: Statement = Statement { start, end, squarings: 127u32 };
        for _ in 0..proof::MAX_POWER.min(3u8) {
            let read = |iteration: u32| Ok(power_of_three(modulus, iteration));
            let middle: Residue = transcript.next_middle(&mut *machine, &mut host, 127, &read).unwrap();
            let h: u64 = transcript.add(&middle);
            statement = statement.fold(&mut *machine, &mut host, &middle, h).unwrap();
        }
        assert_eq!(big(&statement.start).modpow(&(1u32 << 16).into(), &number(modulus)), big(&statement.end));
        assert!(statement.squarings == 16 && host.0 > 0);
    }
    assert_eq!(proof::points(127, 1u8), [32u32, 96]);
}

#[test]
fn trial_factoring() {
    let search: Search = Search::new(29u32, 1..u128::from(Search::MAX_LENGTH.min(40)), Backend::best());
    let mut divisors: Vec<u128> = (0..search.parts()).flat_map(|part: usize| search.divisors(part)).collect();
    divisors.sort();
    assert_eq!(divisors, [233, 1103, 2089]);
    assert_eq!(factoring::screen(&[11u32, 13], 1..5u32, Backend::Scalar), [(11u32, 23u128), (11, 89)]);
    assert_eq!(divisors_by_differences(11u32, 1..2u128), [23u128, 89]);
    assert!(MAX_FACTOR_BITS.min(MAX_DIFFERENCES_EXPONENT) >= 96u32);
    let primes: Box<dyn Iterator<Item = u64> + Send> = Box::new(factoring::primes(8..=13u64));
    assert!(primes.eq([11, 13]) && factoring::is_prime(8191u64) && !factoring::is_prime(2047));
}

/// 3391 = 2·15·113 + 1 falls in stage 1, and 23279 = 2·103·113 + 1 in stage 2.
#[test]
fn p_minus_1() {
    let modulus: Modulus = Modulus::Mersenne(113);
    let registers: usize = Stage2::registers(10u64, 110u64, 2 * Stage2::MIN_REGISTERS);
    for mut machine in machines(modulus, registers) {
        let (machine, one): (&mut dyn Machine, Residue) = (&mut *machine, Residue::from_u64(modulus, 1));
        let mut first: Stage1 = Stage1::new(vec![Stage1::terms(113u32, 10u64).product::<u64>()]);
        first.resume(machine, 0u64, &one);
        while first.done() < first.total() {
            first.step(machine);
        }
        let x: Residue = machine.store(0);
        assert!(x.remainder(3391) == 1 && x.remainder(23279) != 1);
        let mut second: Stage2 = Stage2::new(machine, registers, &x, one, 10u64, 110u64);
        while second.covered() < 110u64 {
            second.step(machine);
        }
        let product: Option<Residue> = second.product(machine);
        assert!(
            product.is_some_and(|product| product.remainder(23279) == 0 && product.remainder(1066818132868207) != 0)
        );
    }
}

#[test]
fn odds() {
    let prospect: Prospect = Prospect { exponent: 86_000_009u32, factored_bits: 70u32, tests_saved: 1.0f64 };
    assert!((prospect.trial_chance(71u32) - 1.0 / 71.0f64).abs() < 1e-9);
    assert!((1e-6..2e-6f64).contains(&prospect.prime_chance()) && prospect.trial_depth(1e-8f64) > 70u32);
    let Bounds { b1, b2 } = prospect.pm1_bounds(Some(500_000u64), None, 100usize);
    let bounds: Bounds = Bounds { b1, b2 };
    let (chance, cost): (f64, f64) = (prospect.pm1_chance(bounds), prospect.pm1_cost(bounds, 100usize));
    assert!(b1 == 500_000u64 && b2 > b1 && (0.02..0.1).contains(&chance) && cost > 720_000.0);
    assert!((prospect.pm1_gain(bounds, 100usize) - (chance * 86_000_009.0 - cost)).abs() < 1.0f64);
}
