from .kalman import fit_kalman as fit_kalman
from .production import fit_production as fit_production
from .standardisation import standardise_cpue as standardise_cpue
from .state_space import fit_state_space as fit_state_space
