"""One module for each reconstructor."""

from projcal.exporters.plan import Target
from projcal.exporters.targets import astra, cil, leap, matrices, mbirjax, odl, plain, rtk, tigre, tomosipo

BY_NAME: dict[str, Target] = {
    "astra": astra.TARGET,
    "tomosipo": tomosipo.TARGET,
    "rtk": rtk.TARGET,
    "tigre": tigre.TARGET,
    "leap": leap.TARGET,
    "cil": cil.TARGET,
    "odl": odl.TARGET,
    "mbirjax": mbirjax.TARGET,
    "matrices": matrices.TARGET,
    "plain": plain.TARGET,
}
