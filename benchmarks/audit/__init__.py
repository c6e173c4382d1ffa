"""Every kind of verdict against independent truth, on generated models."""

import math
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks.audit import scoring
from benchmarks.audit.asking import audit
from benchmarks.audit.families import FAMILIES


def model_names(share=1.0, first_seed=0):
    return [
        f"{family}/{first_seed + seed}"
        for family, (_, models) in FAMILIES.items()
        for seed in range(math.ceil(share * models))
    ]


def _timed(name, seconds):
    start = time.process_time()
    return audit(name, seconds), time.process_time() - start


def run(options):
    names = model_names(options.share, options.first_seed)
    if options.only:
        names = [name for name in names if name.split("/")[0] in options.only]
        names += [name for name in options.only if "/" in name]
    with ProcessPoolExecutor(options.jobs) as pool:
        found, spent = zip(*pool.map(partial(_timed, seconds=options.seconds), names), strict=True)
    findings = [finding for each in found for finding in each]
    scoring.print_claims(findings)
    scoring.print_families(findings)
    scoring.print_failures(findings)
    if options.verbose:
        scoring.print_unanswered(findings)
    verdict = "passes" if scoring.passes(findings) else "fails"
    print(f"\nThe audit {verdict}: {len(names)} models in {sum(spent):.0f} s of CPU time.")
