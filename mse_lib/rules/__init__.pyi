import mse_lib.engine.parameters as _parameters

from .butterworth_mori import ButterworthMori as ButterworthMori
from .composite import Composite as Composite
from .cpue import CpueAgeTrend as CpueAgeTrend
from .cpue import CpueTrend as CpueTrend
from .cpue import MeanCpue as MeanCpue
from .data_limited import GbSlope as GbSlope
from .data_limited import Iratio as Iratio
from .data_limited import Islope as Islope
from .data_limited import Itarget as Itarget
from .fixed import ConstantCatch as ConstantCatch
from .fixed import SteadyChange as SteadyChange
from .fox import Fox as Fox
from .ices import Chr as Chr
from .ices import Rb as Rb
from .ices import Rfb as Rfb
from .index_steps import IndexSteps as IndexSteps
from .kaltac import Kaltac as Kaltac
from .limits import Limited as Limited
from .plateau import Plateau as Plateau
from .sakai_kurota import SakaiKurota as SakaiKurota
from .stinky import Stinky as Stinky
from .trends import log_slope as log_slope
from .trends import mean_of as mean_of

# The engine's names, which `aliases.BORROWED` supplies.
CheckedRule = _parameters.CheckedRule
control = _parameters.control
grid = _parameters.grid
parameters_of = _parameters.parameters_of
with_parameters = _parameters.with_parameters
