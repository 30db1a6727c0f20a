#!/usr/bin/env python3
"""The largest round-off in a long run at the very top of each length. It is what the exponent limits rest on."""

import argparse
import math
from typing import Any

import harness


def is_prime(n: int) -> bool:
    return all(n % divisor for divisor in range(2, math.isqrt(n) + 1))


def top_exponent(words: int) -> int:
    """The largest prime that `Plan::checked` gives the length."""
    octave: float = math.log2(words)
    bits: float = 25.41 - 0.352 * octave + 0.0016 * octave**2 - 0.04 * max(0, 10 - octave) + 0.15
    return next(n for n in range(int(words * bits) - 1, 1, -1) if is_prime(n))


def main() -> None:
    parser: argparse.ArgumentParser = harness.parser(__doc__)
    parser.add_argument("lengths", nargs="+", help="such as 240w or 256K")
    parser.add_argument("--words", type=float, default=1e10, help="output words a length, unless its test is shorter")
    parser.add_argument("--simd", default="auto")
    options: argparse.Namespace = parser.parse_args()
    for length in options.lengths:
        words: int = int(length[:-1]) * (1024 if length.upper().endswith("K") else 1)
        exponent: int = top_exponent(words)
        iterations: int = min(exponent - 2, int(options.words / words))
        arguments: str = f"ll {exponent} --fft {length} --iterations {iterations} --simd {options.simd}"
        run: dict[str, Any] = harness.eciton(options.eciton, f"{arguments} --cpus {options.cpu}")
        largest: str = f"{run['roundoff']:.3f}" if run["fft-length"] == words else "above 0.5"
        print(f"{length:>7}  M{exponent}  {iterations:9} iterations  round-off {largest}", flush=True)


if __name__ == "__main__":
    main()
