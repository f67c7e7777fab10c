import mse_lib.engine as _engine

from .age import Abundance as Abundance
from .age import AgeStructuredStock as AgeStructuredStock
from .age import Fleet as Fleet
from .biomass import BiomassStock as BiomassStock
from .catch_lengths import with_mean_length as with_mean_length
from .continuous import Continuous as Continuous
from .length import LengthStructuredStock as LengthStructuredStock
from .recruitment import Recruitment as Recruitment

# The engine's names, which `aliases.BORROWED` supplies.
AgeSample = _engine.AgeSample
Implementation = _engine.Implementation
Index = _engine.Index
Scenario = _engine.Scenario
Step = _engine.Step
Trend = _engine.Trend
