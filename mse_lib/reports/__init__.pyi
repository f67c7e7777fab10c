from . import scoring as scoring
from .publishing import Claim as Claim
from .publishing import Report as Report
from .publishing import write_csv as write_csv
