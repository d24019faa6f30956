"""The protocol's values by recursion in rationals, without a model checker: PACKETS SPARE DOUBT."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

ONSET, FADING = Fraction("0.1"), Fraction("0.3")
LOSS = {False: Fraction("0.05"), True: Fraction("0.4")}


@dataclass(frozen=True)
class Payoff:
    """What each event earns."""

    confirmed: int = 0
    flat_but_stored: int = 0
    send: int = 0
    pause: int = 0


def value(
    packets: int, spare: int, doubt: Fraction, nature: Callable[..., Fraction], payoff: Payoff
) -> Fraction:
    """Return the expected payoff when `nature`, min or max, picks an end of every interval."""

    def toss(rate: Fraction, hit: Fraction, miss: Fraction) -> Fraction:
        return nature(p * hit + (1 - p) * miss for p in (rate - doubt, rate + doubt))

    @cache
    def ready(left: int, spare: int, noisy: bool, is_stored: bool) -> Fraction:
        if left == 0:
            return Fraction(payoff.confirmed)
        if spare < 0:
            return Fraction(payoff.flat_but_stored if left == 1 and is_stored else 0)
        if noisy:
            waiting = nature(payoff.pause / p for p in (FADING - doubt, FADING + doubt))
            return waiting + ready(left, spare, False, is_stored)
        burst, calm = (exchange(left, spare, noise, is_stored) for noise in (True, False))
        return payoff.send + toss(ONSET, burst, calm)

    def exchange(left: int, spare: int, noisy: bool, is_stored: bool) -> Fraction:
        confirmed = ready(left - 1, spare, noisy, False)
        heard = toss(LOSS[noisy], ready(left, spare - 1, noisy, True), confirmed)
        return toss(LOSS[noisy], ready(left, spare - 1, noisy, is_stored), heard)

    return ready(packets, spare, False, False)


if __name__ == "__main__":
    setting = int(sys.argv[1]), int(sys.argv[2]), Fraction(sys.argv[3])
    for name, nature, payoff in (
        ("worst_upload", min, Payoff(confirmed=1)),
        ("best_upload", max, Payoff(confirmed=1)),
        ("false_alarm", max, Payoff(flat_but_stored=1)),
        ("most_transmissions", max, Payoff(send=1)),
        ("fewest_slots", min, Payoff(send=1, pause=1)),
    ):
        print(f"{name}: {float(value(*setting, nature, payoff)):.12g}")
