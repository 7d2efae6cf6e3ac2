"""Times the steps of whichever windobs it finds, once for each line on its standard input."""

import sys
import time

import numpy as np

import windobs
from windobs.signals import INPUTS

PLAIN = ("rotor_speed", "generator_speed", "generator_torque", "pitch")


def main(path: str) -> None:
    signals, observer = dict(np.load(path)), windobs.Observer()
    times = signals.pop("time")
    columns = (signals.get(name, times)[:10_000].tolist() for name in PLAIN)
    rows = list(zip(*columns, strict=True))
    observer.run(times, **signals)
    absent = np.full(len(times), np.nan)
    samples = np.column_stack([signals.get(name, absent) for name in INPUTS]).tolist()
    shortest = np.full(len(times), np.inf)
    for _ in sys.stdin:
        observer.reset()
        started = time.process_time()
        observer.run(times, **signals)
        over_arrays = (time.process_time() - started) / len(times)
        observer.reset()
        started = time.process_time()
        for rotor, generator, torque, pitch in rows:
            observer.step(
                rotor_speed=rotor, generator_speed=generator, generator_torque=torque, pitch=pitch
            )
        from_python = (time.process_time() - started) / len(rows)
        np.minimum(shortest, _each_call(observer, times.tolist(), samples), out=shortest)
        # What a call from Python adds is the same for each step.
        print(over_arrays, shortest.max() - shortest.mean() + over_arrays, from_python, flush=True)


def _each_call(
    observer: windobs.Observer, times: list[float], samples: list[list[float]]
) -> np.ndarray:
    observer.reset()
    taken = np.zeros(len(times))
    for k, (when, sample) in enumerate(zip(times, samples, strict=True)):
        started = time.perf_counter()
        observer.feed(when, sample)
        taken[k] = time.perf_counter() - started
    return taken


if __name__ == "__main__":
    main(sys.argv[1])
