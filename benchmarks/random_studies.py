"""Whole studies, searches and sequences of calls, drawn over all public options.

python -m benchmarks.random_studies [--studies N] [--sequences N] [--searches N] [--first SEED]
"""

import argparse
import sys
import traceback
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from tests.random_studies.properties import check_sequence, check_study
from tests.random_studies.searches import check_search


def attempt(check, seed):
    """How many calls ran, and what went wrong."""
    try:
        return int(check(seed)), ""
    except Exception as error:
        where = [f"{f.name}:{f.lineno}" for f in traceback.extract_tb(error.__traceback__)]
        said = " ".join(f"{type(error).__name__}: {error}".split())[:400]
        return 0, f"{check.__name__}({seed}) at {where[1]}, {where[-1]}: {said}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("studies", 2000), ("sequences", 300), ("searches", 200), ("first", 0)):
        parser.add_argument(f"--{name}", type=int, default=default)
    given, failed = parser.parse_args(), 0
    with ProcessPoolExecutor() as pool:
        counts = given.studies, given.sequences, given.searches
        for check, count in zip((check_study, check_sequence, check_search), counts, strict=True):
            ran = wrong = 0
            seeds = range(given.first, given.first + count)
            for calls, problem in pool.map(partial(attempt, check), seeds, chunksize=4):
                ran, wrong = ran + calls, wrong + bool(problem)
                if problem:
                    print(problem, flush=True)
            print(f"{check.__name__}: {wrong} of {count} failed; {ran} calls were not refused.")
            failed += wrong
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
