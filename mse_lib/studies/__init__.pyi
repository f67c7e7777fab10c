import mse_lib.conditioning as _conditioning

from . import csiro_2003 as csiro_2003
from . import paua as paua
from . import sbt as sbt
from . import sbt_2003 as sbt_2003
from . import sbt_2003_august as sbt_2003_august
from . import sbt_2010 as sbt_2010

own_fishery = _conditioning
