import mse_lib.engine.parameters as _parameters

from .butterworth_mori import ButterworthMori as ButterworthMori
from .composite import Composite as Composite
from .cpue import CpueAgeTrend as CpueAgeTrend
from .cpue import CpueTrend as CpueTrend
from .cpue import MeanCpue as MeanCpue
from .fixed import ConstantCatch as ConstantCatch
from .fixed import SteadyChange as SteadyChange
from .fox import Fox as Fox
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
