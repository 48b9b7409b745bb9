"""Jobs past the limits are refused before anything large is allocated."""

import subprocess
import sys

import pytest

PROGRAM = """
import resource
import numpy as np
from scipy import sparse
from sklearn_sae import *
from sklearn_sae.model_selection import compare

# Any of these jobs would need far more memory or processor time than this.
pages = int(open("/proc/self/statm").read().split()[0])
resource.setrlimit(resource.RLIMIT_AS, (pages * resource.getpagesize() + 2**30,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))

n = 200_000
y, area = np.random.default_rng(0).normal(size=n), np.arange(n) // 4
wide, tall = sparse.identity(n, format="csr"), sparse.csr_array((2_000_000, 900))
jobs = [
    *(lambda e=e: e.fit(wide, y, area=area) for e in [
        DirectRegressor(), FayHerriotRegressor(), PseudoEBLUPRegressor(), UnifiedRegressor(),
        CalibrationTransformer(), BootstrapMSE(UnifiedRegressor()),
    ]),
    lambda: compare({"U": UnifiedRegressor()}, wide, y, area=area),
    lambda: UnifiedRegressor().fit(np.zeros((9, 1001)), y[:9], area=area[:9]),
    lambda: UnifiedRegressor().fit(y[:, None], y, area=area, population=tall),
    lambda: BootstrapMSE(UnifiedRegressor(), n_replicates=10**5).fit(y[:, None], y, area=area),
    lambda: BootstrapMSE(UnifiedRegressor(), n_replicates=10**12).fit(y[:, None], y, area=area),
]
for job in jobs:
    try:
        job()
    except ValueError as error:
        print(error)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")
def test_refusals_under_a_cap():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert ["limit" in line for line in done.stdout.splitlines()] == [True] * 11
