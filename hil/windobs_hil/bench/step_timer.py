"""Times the steps of whichever windobs it finds, once for each line on its standard input."""

import sys
import time

import numpy as np

import windobs

PLAIN = ("rotor_speed", "generator_speed", "generator_torque", "pitch")


def main(path: str) -> None:
    signals, observer = dict(np.load(path)), windobs.Observer()
    times = signals.pop("time")
    columns = (signals.get(name, times)[:10_000].tolist() for name in PLAIN)
    rows = list(zip(*columns, strict=True))
    observer.run(times, **signals)
    for _ in sys.stdin:
        observer.reset()
        started = time.perf_counter()
        observer.run(times, **signals)
        over_arrays = (time.perf_counter() - started) / len(times)
        observer.reset()
        started = time.perf_counter()
        for rotor, generator, torque, pitch in rows:
            observer.step(
                rotor_speed=rotor, generator_speed=generator, generator_torque=torque, pitch=pitch
            )
        print(over_arrays, (time.perf_counter() - started) / len(rows), flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
