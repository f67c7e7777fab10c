from . import procedures as procedures
from .circumstances import check_circumstances as check_circumstances
from .recommendation import Recommendation as Recommendation
from .recommendation import advise as advise
from .steps import number as number
