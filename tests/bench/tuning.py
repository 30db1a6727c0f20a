#!/usr/bin/env python3
"""How the radix set that eciton guesses compares with the one that its self-test finds."""

import argparse
import functools
import tempfile

import harness

EXPONENTS: list[int] = [5_000_011, 19_800_083, 39_003_229, 48_000_013, 66_999_997, 77_232_917, 82_589_933, 140_000_041]


def main() -> None:
    parser: argparse.ArgumentParser = harness.parser(__doc__)
    parser.add_argument("--simd", default="auto")
    options: argparse.Namespace = parser.parse_args()
    common: str = f"--cpus {options.cpu} --simd {options.simd}"
    for exponent in EXPONENTS:
        timing: str = f"ll {exponent} --iterations {2_000_000_000 // exponent + 20} {common}"
        length: int = harness.eciton(options.eciton, timing)["fft-length"] // 1024
        with tempfile.TemporaryDirectory() as tuned:
            harness.eciton(options.eciton, f"self-test --fft {length} --time-budget 6s {common}", tuned)
            ms: dict[str, float] = harness.interleave(
                {
                    "guess": functools.partial(harness.milliseconds, options.eciton, timing, None),
                    "tuned": functools.partial(harness.milliseconds, options.eciton, timing, tuned),
                },
                options.rounds,
            )
        print(f"{length:5}K: the guess takes {ms['guess'] / ms['tuned']:.3f} times as long", flush=True)


if __name__ == "__main__":
    main()
