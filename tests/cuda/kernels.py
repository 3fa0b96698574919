"""Build the CUDA kernels without a GPU, and check eager searches on fake CUDA tensors.

Run it with `make kernels`, or `make kernels ONLY=default`.
"""

import argparse
import math
import multiprocessing
import sys
import time
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

import a100
import torch
from configurations import CONFIGURATIONS, RUNS, sphere
from copies import copies_in_a_generation
from scipy.optimize import LinearConstraint, NonlinearConstraint

import torch_rcga as rcga
from torch_rcga._algorithms import _NAMES, _NAMES_FOR_FRONTS

MOST_LAUNCHES = {"default": 12}
MOST_WORKERS = 4


def searched(name, **options):
    arguments = {"runs": RUNS, "seed": 0, "progress": False} | CONFIGURATIONS[name]()
    search = rcga.pareto if "directions" in arguments else rcga.minimize
    return search(**arguments, device="cuda", **options)


def checked(name, keep):
    """Return a configuration's line of the report, and its faults."""
    start = time.process_time()
    try:
        code = a100.emitted_code(lambda: searched(name, compile=True))
    except Exception:
        return f"{name}: does not compile", [traceback.format_exc(limit=-12)]
    if keep is not None:
        keep.mkdir(parents=True, exist_ok=True)
        (keep / f"{name}.py").write_text(code)
    generated, own = a100.launches(code)
    count, faults = len(generated) + len(own), a100.build_errors(code)
    if count > MOST_LAUNCHES.get(name, count):
        faults.append(f"more than {MOST_LAUNCHES[name]} launches")
    calls = ", ".join(f"{times} {call}" for call, times in Counter(own).items()) or "none"
    line = f"{name:<20}{count:>4} launches: {len(generated)} generated; of torch's own, {calls}"
    return f"{line} ({time.process_time() - start:.0f} s)", faults


def control():
    """Return a line and the faults, if the build lets a kernel through that is known to be bad."""

    def wide_start(keys):  # Inductor prints it into 32-bit arithmetic
        return keys + torch.arange(1 << 40, (1 << 40) + 64, device=keys.device)

    code = a100.emitted_code(
        lambda: torch.compile(wide_start)(torch.zeros(RUNS, 1, dtype=torch.int64, device="cuda"))
    )
    refused = any("out of range" in error for error in a100.build_errors(code))
    return f"{'control':<20}an arange from 2**40 must not build", ["it does"] * (not refused)


def copies(names):
    """Return a line, and a fault for each copy from the host in an eager generation."""
    faults = [
        f"{name} copies at {line}"
        for name in names
        for line in copies_in_a_generation(lambda name=name: searched(name))
    ]
    own_copy = sphere(objective=lambda x: x.sum(-1) * x.new_tensor([2.0]), device="cuda")
    if not copies_in_a_generation(lambda: rcga.minimize(**own_copy)):
        faults.append("an objective's own copy was not counted")
    return f"{'copies':<20}none from the host in a generation of {len(names)} searches", faults


def mixed_constraints():
    """Return a line, and a fault if values on the host and on the GPU cannot be joined."""
    of_one_vector = NonlinearConstraint(lambda x: math.hypot(*x), 0, 9)
    options = sphere(3, constraints=[LinearConstraint([[1] * 3], -2, 3), of_one_vector])
    faults = []
    try:
        copies_in_a_generation(lambda: rcga.minimize(**options, device="cuda"))
    except Exception:
        faults.append(traceback.format_exc(limit=-6))
    return f"{'mixed constraints':<20}a LinearConstraint beside a function of one vector", faults


def coverage():
    """Return a line, and a fault for each algorithm or operator that no configuration has."""
    used = repr([make().get("algorithm", "abx-wm") for make in CONFIGURATIONS.values()])
    classes = [each for name in rcga.__all__ if isinstance(each := getattr(rcga, name), type)]
    wanted = [f"{each.__name__}(" for each in classes if "._operators." in each.__module__]
    wanted += map(repr, _NAMES | _NAMES_FOR_FRONTS)
    missing = [f"no configuration has {name.rstrip('(')}" for name in wanted if name not in used]
    return f"{'coverage':<20}{len(wanted)} algorithms and operators", missing


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(CONFIGURATIONS))
    parser.add_argument("--workers", type=int, default=multiprocessing.cpu_count())
    parser.add_argument("--keep", type=Path, metavar="DIR", help="save the generated code here")
    args = parser.parse_args()
    names = args.names or list(CONFIGURATIONS)
    if unknown := set(names) - set(CONFIGURATIONS):
        parser.error(f"there is no {', '.join(unknown)}; choose among {', '.join(CONFIGURATIONS)}")
    workers, failed = min(args.workers, MOST_WORKERS, len(names)), 0
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), a100.pretend) as pool:
        jobs = [pool.submit(checked, name, args.keep) for name in names]
        jobs += [pool.submit(copies, names)]
        jobs += [pool.submit(check) for check in (mixed_constraints, control, coverage)]
        for job in as_completed(jobs):
            line, faults = job.result()
            print(line, *(f"  FAILED {fault}" for fault in faults), sep="\n", flush=True)
            failed += bool(faults)
    print(f"kernels: {len(jobs) - failed} passed, {failed} failed")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
