"""`gridlasso estimate`: bus voltages for each snapshot of a file."""

import math
import sys

from detector_core.errors import GridlassoError, abridged

from ..inputs import CaseOption, MetersOption, Reader, SnapshotFile, with_reader
from ..terminal import say

_POOR_CHI2 = 9.0  # per degree of freedom: as if every reading were three sigmas out


@with_reader
def command(case: CaseOption, meters: MetersOption, file: SnapshotFile, reader: Reader) -> None:
    """Estimate the bus voltages of each snapshot, as CSV on stdout.

    A bus that is switched off has empty cells. A snapshot that is unobservable or does not
    converge has no rows; it is named on stderr, and the exit status is then 1.
    """
    import numpy as np

    from detector_core.estimation.estimator import Estimator
    from detector_core.snapshot import format_timestamp

    network, meter_list = reader.grid(case, meters)
    estimator = Estimator(network, meter_list)
    numbers = network.buses.number.tolist()
    failed = poor = count = 0
    snapshots = reader.snapshots(file, meter_list, hold=True, label="Estimating")
    for count, snapshot in enumerate(snapshots, 1):
        if count == 1:
            print("timestamp,bus,vm_pu,va_deg")
        time = format_timestamp(snapshot.timestamp)
        estimate = estimator.estimate(snapshot.values)
        if len(estimate.unobservable):
            buses = abridged(network.buses.number[estimate.unobservable].tolist(), 50)
            say(f"{time}: unobservable: the readings do not determine the voltage at bus {buses}")
        elif not estimate.converged:
            say(f"{time}: not converged; gridlasso check looks for wrong units and signs")
        else:
            poor += estimate.chi2 > _POOR_CHI2 * max(estimate.dof, 1)
            vm_pu = estimate.vm_pu.tolist()
            va_deg = np.degrees(estimate.va_rad).tolist()
            sys.stdout.writelines(
                f"{time},{bus},,\n" if math.isnan(vm) else f"{time},{bus},{vm:.9f},{va:z.9f}\n"
                for bus, vm, va in zip(numbers, vm_pu, va_deg, strict=True)
            )
            continue
        failed += 1
    if poor:
        say(f"{poor} of {count} snapshot(s) fit their readings badly; gridlasso check says why")
    if failed:
        raise GridlassoError(f"{failed} of {count} snapshot(s) could not be estimated")
