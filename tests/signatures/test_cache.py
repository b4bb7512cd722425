import numpy as np

from detector_core.signatures.cache import SizedCache


def test_the_least_recently_used_results_go_once_the_bytes_run_out():
    made = []
    cache = SizedCache(lambda name: made.append(name) or np.zeros(10_000), most_bytes=200_000)
    for name in "abacab":
        cache(name)
    assert made == list("abcb")
